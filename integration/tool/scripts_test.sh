#!/bin/bash
# What a script needs of init, keygen and import: --json and --if-missing.
# shellcheck source=../support/tool.sh
source "$(dirname "$0")/../support/tool.sh"

field() {
    jq -c -r "$1" <<<"$output"
}

assert_code_resets_pin() {
    field .recovery_code >code
    holdfast pin reset --so-pin-file code --new-pin-file pin
}

test_init_gives_the_recovery_code_as_a_field_and_keeps_it_out_of_a_log() {
    run holdfast init --json --label 'a "b"' --pin-file pin --tries 5
    assert_equal "$(field '[.created, .token.label, .token.tries_left]')" '[true,"a \"b\"",5]'
    assert_equal "$(field .token)" \
        "$(holdfast list --json | jq -c '.tokens[0] | del(.keys, .other_objects)')"
    assert_lacks "$errors" "$(field .recovery_code)"
    assert_code_resets_pin
    run make_token --json
    assert_equal "$(field '[.recovery_code, .created]')" '[null,true]'
}

test_a_person_sees_the_code_that_a_filter_drops() {
    converse -- bash -c 'holdfast keygen key --json --pin-file pin | jq -r .public_key'
    errors=$output recovery_code >code
    holdfast pin reset --so-pin-file code --new-pin-file pin
}

test_no_token_is_made_if_its_code_cannot_be_printed() {
    assert_fails bash -c 'holdfast init --json --pin-file pin >/dev/full'
    assert_contains "$errors" 'cannot print the recovery code'
    assert_equal "$(holdfast list --json | jq -c .tokens) $(nv_indices)" '[] 0'
}

test_the_code_is_printed_even_if_the_first_key_then_fails() {
    # It is another TPM's key, which shows only when it is loaded.
    make_token
    make_key key
    echo twelve-bytes-long >passphrase
    holdfast export key --pin-file pin --passphrase-file passphrase --output key.tss2
    tpm_start
    rm -r store
    assert_fails holdfast import key.tss2 --label key --json --pin-file pin \
        --passphrase-file passphrase
    assert_equal "$(field keys)" '["recovery_code"]'
    assert_code_resets_pin
}

test_keygen_and_import_print_the_key_as_list_does() {
    run holdfast keygen key --json --pin-file pin
    assert_equal "$(field .public_key)" "$(holdfast pubkey key)"
    assert_equal "$(field .key)" "$(listed key tojson)"
    assert_code_resets_pin

    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=old \
        -keyout old.pem -out old.crt
    run holdfast import old.crt --label alone --json
    assert_equal "$(field '[.created, .key, .public_key, .token.label]')" '[true,null,null,"holdfast"]'
    holdfast delete alone --yes
    run holdfast import old.pem --label old --json --pin-file pin
    assert_equal "$(field '[.recovery_code, .created, .key.born_in_tpm]')" '[null,true,false]'
    assert_equal "$(field .public_key)" "$(holdfast pubkey old)"
    run holdfast import old.crt --json
    assert_equal "$(field '[.created, .key.certificate.subject]')" '[true,"CN=old"]'
    run holdfast import old.crt --json
    assert_equal "$(field .created)" false
}

test_init_if_missing_takes_only_a_matching_token() {
    local init=(init --label test --if-missing) before
    ssh-keygen -q -N '' -t ecdsa -f escrow
    make_token --if-missing --tries 5
    before=$(holdfast list --json)
    run holdfast "${init[@]}" --tries 5 --json
    assert_equal "$status $(field '[.recovery_code, .created]')" '0 [null,false]'
    refused 1 'it has a PIN' "${init[@]}" --no-pin
    refused 1 'another limit of tries' "${init[@]}" --tries 6
    refused 1 'not bound like that' "${init[@]}" --pcrs 7
    refused 1 'with no escrow' "${init[@]}" --escrow escrow.pub
    assert_equal "$(holdfast list --json)" "$before"

    init=(init --label host --if-missing --no-pin)
    holdfast "${init[@]}" --escrow escrow.pub
    holdfast "${init[@]}" --escrow escrow.pub
    refused 1 'with escrow key SHA256:' "${init[@]}"
    refused 1 'it has no PIN' init --label host --if-missing --escrow escrow.pub
    tpm_clear
    refused 8 cleared "${init[@]}" --escrow escrow.pub
}

test_keygen_if_missing_takes_only_a_matching_key_and_needs_no_pin_for_it() {
    local keygen=(keygen key --if-missing --pin-window 15m)
    make_key key --if-missing --pin-window 15m --usage sign
    assert_equal "$(setsid -w holdfast "${keygen[@]}")" "$(<key.pub)"
    run holdfast "${keygen[@]}" --usage sign --json
    assert_equal "$(field '[.created, .key.pin_window]')" '[false,900]'
    refused 1 'another type' "${keygen[@]}" --type ecdsa-p384
    refused 1 'another usage' "${keygen[@]}" --usage sign,derive
    refused 1 'another rule for the PIN' keygen key --if-missing
    refused 1 'another rule for the PIN' keygen key --if-missing --pin-window 1h
    make_key second --if-missing
    refused 1 'another rule for the PIN' keygen second --if-missing --always-authenticate
    assert_equal "$(labels)" key,second
    pkcs11_tool --keypairgen --key-type EC:prime256v1 --label loose --extractable
    refused 1 'copy outside the TPM' keygen loose --if-missing
    tpm_clear
    refused 8 cleared "${keygen[@]}"
}

test_list_gives_the_tries_left() {
    make_token --tries 2
    holdfast init --label open --no-pin
    local left
    for left in 2 1 0; do
        assert_equal "$(holdfast list --json | jq -c '[.tokens[].tries_left]')" "[$left,null]"
        assert_fails holdfast keygen key --token test --pin-file so-pin
    done
}

test_a_short_rsa_key_is_imported_with_a_warning() {
    make_token
    openssl genrsa -out short 1024
    run holdfast import short --label short --pin-file pin
    assert_equal "$status" 0
    assert_contains "$errors" 'RSA key of 1024 bits is too weak'
    openssl genrsa -out usual 2048
    run holdfast import usual --label usual --pin-file pin
    assert_equal "$status" 0
    assert_lacks "$errors" weak
}

run_cases "$@"
