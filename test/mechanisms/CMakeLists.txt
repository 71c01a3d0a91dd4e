file(GLOB mechanism_checks CONFIGURE_DEPENDS "${CMAKE_CURRENT_LIST_DIR}/check_*.c")
target_sources(mechanisms_advertised_test PRIVATE ${mechanism_checks})
target_sources(holdfast-support PRIVATE "${CMAKE_CURRENT_LIST_DIR}/calls.c")
target_link_libraries(mechanisms_commands_test PRIVATE holdfast-tap)
