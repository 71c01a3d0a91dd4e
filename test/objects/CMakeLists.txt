add_library(holdfast-samples STATIC
  "${CMAKE_CURRENT_LIST_DIR}/samples.c" "${CMAKE_CURRENT_LIST_DIR}/calls.c")
target_link_libraries(holdfast-samples PUBLIC holdfast-support)

file(GLOB object_tests RELATIVE "${CMAKE_CURRENT_LIST_DIR}" "${CMAKE_CURRENT_LIST_DIR}/*_test.c")
foreach(source IN LISTS object_tests)
  get_filename_component(name "${source}" NAME_WE)
  target_link_libraries(objects_${name} PRIVATE holdfast-samples)
endforeach()
