# NAME_fuzz.c becomes the program fuzz/NAME where -DHOLDFAST_SANITIZE has fuzzer-no-link, as under
# tools/fuzz. Other builds only compile it.
file(GLOB fuzz_sources CONFIGURE_DEPENDS "${CMAKE_CURRENT_LIST_DIR}/*_fuzz.c")
file(GLOB fuzz_helpers CONFIGURE_DEPENDS "${CMAKE_CURRENT_LIST_DIR}/*.c")
list(REMOVE_ITEM fuzz_helpers ${fuzz_sources})
add_library(fuzz-helpers STATIC ${fuzz_helpers})
target_link_libraries(fuzz-helpers PUBLIC holdfast-samples store-bench)

if(NOT HOLDFAST_SANITIZE MATCHES "fuzzer")
  add_library(fuzzers OBJECT ${fuzz_sources})
  target_link_libraries(fuzzers PRIVATE fuzz-helpers)
  return()
endif()

set(wrapped_in_escrow_record aes_cfb)
set(wrapped_in_store_rows crc64)
set(wrapped_in_tpm_replies
  Tss2_TctiLdr_Initialize Tss2_TctiLdr_Finalize session_hmac session_crypt nanosleep)

add_custom_target(fuzzers)
foreach(source IN LISTS fuzz_sources)
  string(REGEX REPLACE "^.*/(.*)_fuzz\\.c$" "\\1" name "${source}")
  add_executable(${name}_fuzz "${source}")
  target_link_libraries(${name}_fuzz PRIVATE holdfast-isolation holdfast-cryptoki fuzz-helpers)
  target_link_options(${name}_fuzz PRIVATE -fsanitize=fuzzer)
  foreach(function IN LISTS wrapped_in_${name})
    target_link_options(${name}_fuzz PRIVATE "LINKER:--wrap=${function}")
  endforeach()
  set_target_properties(${name}_fuzz PROPERTIES
    OUTPUT_NAME ${name} RUNTIME_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/fuzz")
  add_dependencies(fuzzers ${name}_fuzz)
endforeach()
