add_library(filter SHARED "${CMAKE_CURRENT_LIST_DIR}/filter.c" "${CMAKE_CURRENT_LIST_DIR}/traits.c")
target_include_directories(filter PRIVATE "${PROJECT_SOURCE_DIR}/src" "${PROJECT_SOURCE_DIR}/test")
target_link_libraries(filter PRIVATE PkgConfig::TSS2)

add_library(holdfast-tap STATIC "${CMAKE_CURRENT_LIST_DIR}/tap.c")
target_compile_definitions(holdfast-tap PRIVATE FILTER_LIBRARY="$<TARGET_FILE:filter>")
target_link_libraries(holdfast-tap PUBLIC filter holdfast-support)

get_directory_property(tapped BUILDSYSTEM_TARGETS)
list(FILTER tapped INCLUDE REGEX "^(tcti|tpm)_.*_test$")
foreach(target IN LISTS tapped)
  target_link_libraries(${target} PRIVATE holdfast-tap)
endforeach()

target_link_libraries(tcti_counts_test PRIVATE holdfast-scenes)
target_link_libraries(tcti_hangs_test PRIVATE holdfast-scenes)
target_link_options(tcti_hangs_test PRIVATE LINKER:--wrap=poll,--wrap=clock_gettime)
add_dependencies(tcti_hangs_test holdfast-pkcs11)
target_link_libraries(mechanisms_padded_by_the_chip_test PRIVATE holdfast-tap)
