# Tests run again on imitated chips, as chips/CHIP/NAME. test/tcti/traits.c has the profiles.
set(filter "HOLDFAST_TEST_TCTI_PREFIX=$<TARGET_FILE:filter>")
set(provision "HOLDFAST_TEST_PROVISION=${PROJECT_SOURCE_DIR}/test/tcti/provision")
set(clients "${CMAKE_CURRENT_LIST_DIR}/clients")

function(add_chip_test chip name)
  add_test(NAME "chips/${chip}/${name}" COMMAND ${ARGN})
  set_tests_properties("chips/${chip}/${name}" PROPERTIES
    LABELS "chips;once" TIMEOUT 900 SKIP_RETURN_CODE 77
    ENVIRONMENT "HOLDFAST_BUILD=${PROJECT_BINARY_DIR};${chip_${chip}}")
endfunction()

# Most of the surveyed machines are as Windows leaves them.
foreach(chip IN ITEMS intel-ptt-11 intel-ptt-600 amd-ftpm-3 pluton slb9670-7.40 slb9670-7.85
    npct75x st33 cr50)
  set(chip_${chip} "${filter}:${chip}:;${provision}-windows")
  add_chip_test(${chip} main_job bash "${CMAKE_CURRENT_LIST_DIR}/chips/main_job.sh")
endforeach()

set(chip_minimal "${filter}:minimal:")
set(chip_busy "${filter}:intel-ptt-600,busy,slow:")
set(chip_owned "${filter}:intel-ptt-600:;${provision}-owned")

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
      bash "${clients}/${client}_test.sh" ${cases})
  endforeach()
  foreach(target IN LISTS mechanism_tests)
    string(REGEX REPLACE "^mechanisms_(.*)_test$" "mechanisms/\\1" name ${target})
    # mechanisms/advertised_on_minimal_chip is that one.
    if(NOT "${chip}/${name}" STREQUAL "minimal/mechanisms/advertised")
      add_chip_test(${chip} ${name} ${target})
    endif()
  endforeach()
endforeach()

# Pluton pads RSA itself.
add_chip_test(pluton tls bash "${clients}/tls_test.sh" ${cases_tls})

# This opens a bound token by PCR values and by a PCR key, with a PIN and without.
foreach(chip IN ITEMS minimal busy owned pluton)
  add_chip_test(${chip} bind bash "${CMAKE_CURRENT_LIST_DIR}/tool/bind_test.sh"
    the_how_to an_agent_asks_for_no_pin_in_a_wrong_state)
endforeach()

# A recovered RSA key is tried with SHA-512, so here the chip with no raw RSA cannot be Pluton.
set(chip_fips "${filter}:fips-host:;${provision}-windows")
foreach(chip IN ITEMS minimal busy owned fips)
  add_chip_test(${chip} escrow bash "${CMAKE_CURRENT_LIST_DIR}/tool/escrow_test.sh"
    keys_of_every_origin_come_back_and_can_be_recovered_again)
endforeach()
