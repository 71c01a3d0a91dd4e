target_sources(holdfast-tap PRIVATE "${CMAKE_CURRENT_LIST_DIR}/bench.c")
target_link_options(tpm_preparation_test PRIVATE LINKER:--wrap=clock_gettime)
