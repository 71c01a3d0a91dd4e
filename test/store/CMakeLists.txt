add_library(store-bench STATIC "${CMAKE_CURRENT_LIST_DIR}/bench.c"
  "${CMAKE_CURRENT_LIST_DIR}/user.c")
target_link_libraries(store-bench PUBLIC holdfast-support holdfast-tool)
target_compile_definitions(store-bench PRIVATE FILTER_LIBRARY="$<TARGET_FILE:filter>")
add_dependencies(store-bench filter)

# An object library, so that its functions always take the place of the C library's.
add_library(store-faults OBJECT "${CMAKE_CURRENT_LIST_DIR}/fault_injection.c")
target_link_libraries(store-faults PUBLIC store-bench)

file(GLOB store_tests RELATIVE "${CMAKE_CURRENT_LIST_DIR}" "${CMAKE_CURRENT_LIST_DIR}/*_test.c")
list(TRANSFORM store_tests REPLACE "^(.*)\\.c$" "store_\\1")
foreach(target IN LISTS store_tests)
  target_link_libraries(${target} PRIVATE store-bench)
  if(target MATCHES "^store_(crash_.*)_test$")
    target_link_libraries(${target} PRIVATE store-faults)
    # These fork hundreds of times, and AddressSanitizer's usual quarantine makes each fork slow.
    set_tests_properties("store/${CMAKE_MATCH_1}" PROPERTIES
      TIMEOUT 1800 ENVIRONMENT ASAN_OPTIONS=quarantine_size_mb=4)
  endif()
endforeach()

# `store-freeze FOLDER` makes a fixture such as format-1/.
add_executable(store-freeze "${CMAKE_CURRENT_LIST_DIR}/freeze.c")
target_link_libraries(store-freeze PRIVATE holdfast-isolation holdfast-cryptoki store-bench)
add_dependencies(store-freeze holdfast)
