#!/bin/bash
# Each way of going wrong gets a message with its cause and its remedy, and changes nothing stored.
# shellcheck source=../support/lib.sh
source "$(dirname "$0")/../support/lib.sh"

prepare() {
    make_token
    make_key first
    wrapper=(env)
}

# refused_with PART...: each verb that needs the PIN says all of these, and leaves the store alone.
refused_with() {
    local part verb before
    before=$(sha256sum store/*)
    for verb in 'keygen second --pin-file pin' 'pin change --pin-file pin --new-pin-file so-pin' \
        'pin reset --so-pin-file so-pin --new-pin-file pin'; do
        # shellcheck disable=SC2086 # the verb and its flags are separate words
        assert_fails "${wrapper[@]}" holdfast $verb
        assert_equal "$output" ''
        assert_equal "$(grep -c '^holdfast: ' <<<"$errors")" 1
        assert_lacks "$errors" ERROR
        assert_lacks "${errors,,}" 'wrong pin'
        for part; do
            assert_contains "$errors" "$part"
        done
    done
    assert_equal "$(sha256sum store/*)" "$before"
}

test_a_wrong_pin_says_how_many_tries_are_left() {
    prepare
    assert_fails holdfast keygen second --pin-file so-pin
    assert_contains "$errors" 'PIN'
    assert_contains "$errors" '9 tries'
    assert_equal "$(holdfast pubkey first)" "$(<first.pub)"
    assert_lacks "$(holdfast list)" second
}

test_a_locked_pin_points_to_the_reset() {
    make_token --tries 1
    assert_fails holdfast keygen first --pin-file so-pin
    assert_fails holdfast keygen first --pin-file pin
    assert_contains "$errors" locked
    assert_contains "$errors" 'holdfast pin reset'
}

test_a_missing_device_is_named() {
    prepare
    HOLDFAST_TCTI=device:$work/missing refused_with "$work/missing" firmware
}

test_a_tpm_that_does_not_answer_is_named() {
    prepare
    tpm_stop
    refused_with "$bare_tcti"
}

test_a_forbidden_device_names_the_group_and_the_command() {
    prepare
    install -m 0 /dev/null forbidden
    ((EUID != 0)) || wrapper=(setpriv '--bounding-set=-dac_override,-dac_read_search')
    HOLDFAST_TCTI=device:$work/forbidden refused_with "$work/forbidden" tss usermod
}

test_a_cleared_tpm_is_no_wrong_pin_and_takes_a_new_token() {
    prepare
    tpm_clear
    refused_with cleared 'holdfast init'
    holdfast init --label new --pin-file pin --so-pin-file so-pin
    make_key second --token new
    assert_equal "$(holdfast pubkey first --token test)" "$(<first.pub)"
}

test_another_tpm_is_no_wrong_pin() {
    prepare
    tpm_start
    HOLDFAST_STORE=$work/other make_token
    refused_with another
}

test_a_damaged_store_points_to_the_backup() {
    prepare
    local file=(store/*.*)
    echo 'this is no longer a database' | dd of="${file[0]}" conv=notrunc status=none
    refused_with "$work/store" damaged restore
}

test_with_no_tpm_nothing_is_made() {
    HOLDFAST_TCTI=device:$work/missing assert_fails holdfast keygen first --pin-file pin
    assert_contains "$errors" "$work/missing"
    [[ ! -e store ]] || fail "a store was made"
}

test_the_error_log_has_faults_and_not_the_failures_of_probing() {
    export HOLDFAST_LOG=error
    local tool=(client pkcs11-tool --module "$module")
    {
        make_token
        make_key first --type rsa-2048
        holdfast pin reset --so-pin-file so-pin --new-pin-file pin
        holdfast delete --token test --whole-token --yes
        "${tool[@]}" --init-token --label second --so-pin "$so_pin"
        "${tool[@]}" --init-pin --login --so-pin "$so_pin" --new-pin "$pin"
        "${tool[@]}" --login --pin "$pin" --keypairgen --key-type EC:prime256v1
    } 2>log
    assert_lacks "$(tr '[:upper:]' '[:lower:]' <log)" error

    assert_fails "${tool[@]}" --login --pin wrong-pin -O
    assert_equal "$(grep -c '^holdfast: error: wrong PIN' <<<"$errors")" 1
    assert_fails holdfast keygen key --pin-file so-pin
    assert_equal "$(grep -c '^holdfast: error: wrong PIN' <<<"$errors")" 1
}

run_cases "$@"
