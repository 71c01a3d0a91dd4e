# Programs that look behind the module: at the TPM, the bus, the store and a process's memory.
add_library(holdfast-behind STATIC security/direct.c security/secrets.c)
target_include_directories(holdfast-behind PUBLIC .)
target_link_libraries(holdfast-behind PUBLIC holdfast-tap)

file(GLOB programs CONFIGURE_DEPENDS RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}/security" security/*_test.c)
foreach(program IN LISTS programs)
  string(REGEX REPLACE "_test\\.c$" "" name "${program}")
  add_executable(security_${name}_test security/${name}_test.c)
  target_link_libraries(security_${name}_test PRIVATE
    holdfast-isolation holdfast-cryptoki holdfast-behind holdfast-core)
  add_test(NAME integration/security/${name} COMMAND security_${name}_test)
  set_tests_properties(integration/security/${name} PROPERTIES TIMEOUT 600)
  label_test(integration/security/${name} security/${name}_test.c integration quick)
endforeach()
target_link_options(security_pin_window_test PRIVATE LINKER:--wrap=clock_gettime)
target_link_options(security_secrecy_test PRIVATE LINKER:--wrap=session_derive_key)
