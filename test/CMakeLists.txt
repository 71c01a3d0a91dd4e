pkg_check_modules(CMOCKA REQUIRED IMPORTED_TARGET cmocka)
find_program(SWTPM swtpm REQUIRED)
include(Labels.cmake)

set(HOLDFAST_UNPACKED "${PROJECT_BINARY_DIR}/unpacked" CACHE PATH
  "Where tools/unpack puts the packages that tests use but never install")

file(GLOB support_sources CONFIGURE_DEPENDS support/*.c)
list(FILTER support_sources EXCLUDE REGEX "(_test|/isolation)\\.c$")
add_library(holdfast-support STATIC ${support_sources})
target_include_directories(holdfast-support PUBLIC .)
target_compile_definitions(holdfast-support PUBLIC
  SOURCE_FOLDER="${PROJECT_SOURCE_DIR}"
  BUILD_FOLDER="${PROJECT_BINARY_DIR}"
  UNPACKED_FOLDER="${HOLDFAST_UNPACKED}")
target_link_libraries(holdfast-support PUBLIC holdfast-tool-only PkgConfig::CMOCKA ${CMAKE_DL_LIBS})

# An object library, so that it is in every program whether or not the program refers to it.
add_library(holdfast-isolation OBJECT support/isolation.c)

# test/store/search_test.c becomes the target store_search_test and the test store/search. A name
# with "thread" in it gets the label "threads", which tools/check runs under ThreadSanitizer.
add_custom_target(thread-tests)
file(GLOB_RECURSE test_sources CONFIGURE_DEPENDS RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}" *_test.c)
foreach(source IN LISTS test_sources)
  string(REGEX REPLACE "_test\\.c$" "" name "${source}")
  string(REPLACE "/" "_" target "${name}_test")
  add_executable(${target} "${source}")
  target_link_libraries(${target} PRIVATE
    holdfast-isolation holdfast-cryptoki holdfast-support holdfast-core)
  add_test(NAME "${name}" COMMAND ${target})
  set_tests_properties("${name}" PROPERTIES TIMEOUT 600)
  label_test("${name}" "${source}" quick)
  if(name MATCHES "thread")
    set_property(TEST "${name}" APPEND PROPERTY LABELS threads)
    add_dependencies(thread-tests ${target})
  endif()
endforeach()

# These come last and share this scope, so that they can add to the targets and tests above. They
# name their own files by CMAKE_CURRENT_LIST_DIR.
file(GLOB additions CONFIGURE_DEPENDS */CMakeLists.txt)
foreach(addition IN LISTS additions)
  include("${addition}")
endforeach()
