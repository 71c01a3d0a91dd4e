# The tests of clients and of mechanisms, again on each lesser chip, as chips/CHIP/NAME.
set(filter "HOLDFAST_TEST_TCTI_PREFIX=$<TARGET_FILE:filter>")
set(chip_minimal "${filter}:minimal:")
set(chip_busy "${filter}:busy,slow:")
set(chip_windows "HOLDFAST_TEST_PROVISION=${PROJECT_SOURCE_DIR}/test/tcti/provision-windows")
set(chip_owned "HOLDFAST_TEST_PROVISION=${PROJECT_SOURCE_DIR}/test/tcti/provision-owned")
set(chip_fips "${filter}:fips-host:")

function(add_chip_test chip name)
  add_test(NAME "chips/${chip}/${name}" COMMAND ${ARGN})
  set_tests_properties("chips/${chip}/${name}" PROPERTIES
    LABELS "chips;once" TIMEOUT 900 SKIP_RETURN_CODE 77
    ENVIRONMENT "HOLDFAST_BUILD=${PROJECT_BINARY_DIR};${chip_${chip}}")
endfunction()

get_directory_property(mechanism_tests DIRECTORY "${PROJECT_SOURCE_DIR}/test" BUILDSYSTEM_TARGETS)
list(FILTER mechanism_tests INCLUDE REGEX "^mechanisms_.*_test$")
# These choose their own chips.
list(REMOVE_ITEM mechanism_tests mechanisms_commands_test mechanisms_padded_by_the_chip_test
  mechanisms_residence_test)

# The minimal chip changes what a client can do, so it gets every case. The others change only how
# the TPM is reached, so each client runs the cases that send it the most kinds of command.
set(cases_ssh each_key_type_logs_in_directly_and_through_the_agent)
set(cases_ssh_reauthentication a_wrong_pin_refuses_that_signature_alone)
set(cases_ssh_signing sshd_has_its_host_key_in_a_token_with_no_pin)
set(cases_tls each_client_does_the_context_login_for_pss)
set(cases_pkcs11_tools
  pkcs11_tool_makes_a_token_and_a_key_and_signs the_self_test_ends_with_no_error)
set(cases_nss certutil_makes_and_deletes_an_ec_key)
set(cases_java keytool_makes_an_ec_key_and_java_signs_with_it)

foreach(chip IN ITEMS minimal busy owned)
  foreach(client IN ITEMS ssh ssh_reauthentication ssh_signing tls pkcs11_tools nss java)
    set(cases "")
    if(NOT chip STREQUAL "minimal")
      set(cases ${cases_${client}})
    endif()
    add_chip_test(${chip} ${client}
      bash "${CMAKE_CURRENT_LIST_DIR}/clients/${client}_test.sh" ${cases})
  endforeach()
  foreach(target IN LISTS mechanism_tests)
    string(REGEX REPLACE "^mechanisms_(.*)_test$" "mechanisms/\\1" name ${target})
    add_chip_test(${chip} ${name} ${target})
  endforeach()
endforeach()

# These differ from another chip in one respect, so they run what that touches.
set(clients "${CMAKE_CURRENT_LIST_DIR}/clients")
add_chip_test(windows ssh_reauthentication
  bash "${clients}/ssh_reauthentication_test.sh" ${cases_ssh_reauthentication})
add_chip_test(fips ssh bash "${clients}/ssh_test.sh" ${cases_ssh})
add_chip_test(fips tls bash "${clients}/tls_test.sh" ${cases_tls})

# These open a bound token by PCR values and by a PCR key, with a PIN and without, and recover keys.
foreach(chip IN ITEMS minimal busy owned windows fips)
  add_chip_test(${chip} bind bash "${CMAKE_CURRENT_LIST_DIR}/tool/bind_test.sh"
    the_how_to an_agent_asks_for_no_pin_in_a_wrong_state)
  add_chip_test(${chip} escrow bash "${CMAKE_CURRENT_LIST_DIR}/tool/escrow_test.sh"
    keys_of_every_origin_come_back_and_can_be_recovered_again)
endforeach()

set_property(TEST integration/system/kernel integration/system/boot APPEND PROPERTY LABELS once)
