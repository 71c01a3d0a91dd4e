target_sources(holdfast-tap PRIVATE "${CMAKE_CURRENT_LIST_DIR}/bench.c")
