#!/bin/bash
# What the tool advises and does when the whole TPM is in lockout.
# Labels: quick
# shellcheck source=../support/tool.sh
source "$(dirname "$0")/../support/tool.sh"

# allow_one_try SECONDS-TO-FORGIVE-IT
allow_one_try() {
    tpm2_dictionarylockout --setup-parameters --max-tries 1 --recovery-time "$1" \
        --lockout-recovery-time 86400
    echo wrong-so-pin >wrong
}

reset_pin=(pin reset --new-pin-file pin --so-pin-file)

test_with_no_lockout_password_the_advice_ends_the_lockout() {
    make_token
    allow_one_try 1000
    refused 4 'up to 17 minutes' "${reset_pin[@]}" wrong
    refused 5 'holdfast lockout reset' "${reset_pin[@]}" so-pin
    assert_contains "$(holdfast doctor)" 'holdfast lockout reset'
    assert_contains "$(HOLDFAST_STORE=$work/none holdfast doctor)" 'up to 17 minutes'
    holdfast lockout reset
    holdfast "${reset_pin[@]}" so-pin
}

test_a_lockout_password_is_never_tried_or_advised() {
    make_token
    allow_one_try 7200
    tpm2_changeauth -c lockout set-by-windows
    refused 7 'not in lockout' lockout reset
    refused 4 'up to 2 hours' "${reset_pin[@]}" wrong
    refused 5 'Do not guess it' "${reset_pin[@]}" so-pin
    assert_lacks "$errors" 'lockout reset'
    run holdfast doctor
    assert_contains "$output" 'Do not guess it'
    assert_lacks "$output" 'lockout reset'
    refused 7 'up to 2 hours' lockout reset
    tpm2_dictionarylockout --clear-lockout --auth set-by-windows
    holdfast "${reset_pin[@]}" so-pin
}

test_a_reset_gives_no_more_tries_at_a_tokens_own_pin() {
    make_token --tries 1
    assert_fails holdfast keygen key --pin-file so-pin
    holdfast lockout reset
    refused 5 'holdfast pin reset' keygen key --pin-file pin
}

run_cases "$@"
