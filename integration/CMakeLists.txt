# The scripts test what `cmake --install` gives, placed under the build folder.
set(stage "${PROJECT_BINARY_DIR}/stage")
add_custom_target(stage ALL
  COMMAND "${CMAKE_COMMAND}" -E env "DESTDIR=${stage}"
          "${CMAKE_COMMAND}" --install "${PROJECT_BINARY_DIR}" > stage.log
  COMMENT "Installing into ${stage}")
add_dependencies(stage holdfast-pkcs11)
if(TARGET holdfast)
  add_dependencies(stage holdfast)
endif()

# A client that loads a sanitized module needs the sanitizer's runtime loaded first.
set(runtime "")
add_library(sanitizer-first MODULE EXCLUDE_FROM_ALL support/sanitizer_first.c)
target_link_options(sanitizer-first PRIVATE LINKER:-z,initfirst)
if(HOLDFAST_SANITIZE MATCHES "address")
  execute_process(COMMAND "${CMAKE_C_COMPILER}" -print-file-name=libasan.so
    OUTPUT_VARIABLE runtime OUTPUT_STRIP_TRAILING_WHITESPACE)
  string(APPEND runtime ":${CMAKE_CURRENT_BINARY_DIR}/libsanitizer-first.so")
  add_dependencies(stage sanitizer-first)
endif()

file(CONFIGURE OUTPUT settings.sh CONTENT [[
stage="@stage@"
bin_folder="@stage@@CMAKE_INSTALL_FULL_BINDIR@"
module="@stage@@CMAKE_INSTALL_FULL_LIBDIR@/pkcs11/holdfast-pkcs11.so"
unpacked="@HOLDFAST_UNPACKED@"
sanitizer_runtime="@runtime@"
]] @ONLY)

# integration/clients/ssh_test.sh becomes the test integration/clients/ssh.
file(GLOB_RECURSE scripts CONFIGURE_DEPENDS RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}" *_test.sh)
foreach(script IN LISTS scripts)
  string(REGEX REPLACE "^(.*)_test\\.sh$" "integration/\\1" name "${script}")
  add_test(NAME "${name}" COMMAND bash "${CMAKE_CURRENT_SOURCE_DIR}/${script}")
  set_tests_properties("${name}" PROPERTIES LABELS integration TIMEOUT 900 SKIP_RETURN_CODE 77
    ENVIRONMENT "HOLDFAST_BUILD=${PROJECT_BINARY_DIR}")
  label_test("${name}" "${script}")
endforeach()

file(GLOB additions CONFIGURE_DEPENDS *.cmake)
foreach(addition IN LISTS additions)
  include("${addition}")
endforeach()
