file(GLOB mechanism_checks CONFIGURE_DEPENDS "${CMAKE_CURRENT_LIST_DIR}/check_*.c")
target_sources(mechanisms_advertised_test PRIVATE ${mechanism_checks})
target_sources(holdfast-support PRIVATE "${CMAKE_CURRENT_LIST_DIR}/calls.c")
target_link_libraries(mechanisms_commands_test PRIVATE holdfast-tap)
target_link_libraries(mechanisms_residence_test PRIVATE holdfast-tap)

# On a chip without AES, HMAC and the larger hashes, secret keys take the sealed path.
add_test(NAME mechanisms/advertised_on_minimal_chip COMMAND mechanisms_advertised_test)
set_tests_properties(mechanisms/advertised_on_minimal_chip PROPERTIES
  TIMEOUT 600 ENVIRONMENT "HOLDFAST_TEST_TCTI_PREFIX=$<TARGET_FILE:filter>:minimal:")
add_dependencies(mechanisms_advertised_test filter)
