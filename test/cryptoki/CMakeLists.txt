add_library(holdfast-scenes STATIC
  "${CMAKE_CURRENT_LIST_DIR}/scenes.c" "${CMAKE_CURRENT_LIST_DIR}/load.c")
target_link_libraries(holdfast-scenes PUBLIC holdfast-support)

get_directory_property(staged BUILDSYSTEM_TARGETS)
list(FILTER staged INCLUDE REGEX "^cryptoki_.*_test$")
foreach(target IN LISTS staged)
  target_link_libraries(${target} PRIVATE holdfast-scenes holdfast-tap)
  add_dependencies(${target} holdfast-pkcs11 holdfast)
endforeach()
