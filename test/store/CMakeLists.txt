add_library(store-bench STATIC "${CMAKE_CURRENT_LIST_DIR}/bench.c")
target_link_libraries(store-bench PUBLIC holdfast-support)

file(GLOB store_tests RELATIVE "${CMAKE_CURRENT_LIST_DIR}" "${CMAKE_CURRENT_LIST_DIR}/*_test.c")
list(TRANSFORM store_tests REPLACE "^(.*)\\.c$" "store_\\1")
foreach(target IN LISTS store_tests)
  target_link_libraries(${target} PRIVATE store-bench)
endforeach()
