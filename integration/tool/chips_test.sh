#!/bin/bash
# The tool on chips that fall short of swtpm, each played by the filter TCTI.
# shellcheck source=../support/tool.sh
source "$(dirname "$0")/../support/tool.sh"

# play TRAITS
play() {
    export HOLDFAST_TCTI=$build/test/libfilter.so:$1:$bare_tcti
}

# findings CHECK STATUS
findings() {
    { holdfast doctor --json || true; } | jq -r --arg check "$1" --arg status "$2" \
        '.checks[] | select(.check == $check and .status == $status) | .finding'
}

test_with_no_raw_rsa_keys_sign_and_doctor_tells() {
    make_token
    make_key old --type rsa-2048
    assert_equal "$(findings chip warning)" ''
    play fips-host
    assert_key_signs old
    assert_contains "$(findings chip warning)" 'no raw RSA'
    assert_contains "$(findings chip warning)" 'lists more'

    export HOLDFAST_STORE=$work/second
    assert_contains "$(findings chip warning)" 'without SHA-1'
    make_token
    assert_lacks "$(findings chip warning)" 'lists more'
    ssh-keygen -q -t rsa -b 2048 -N '' -f imported
    holdfast import imported --label imported --pin-file pin
    assert_key_signs imported
    assert_lacks "$(pkcs11_tool --list-mechanisms)" RSA-X-509
}

test_with_no_raw_rsa_a_tss2_key_is_adopted() {
    make_token
    make_key key --type rsa-2048
    holdfast export key --pin-file pin --passphrase-file pin >key.pem
    play fips-host
    export HOLDFAST_STORE=$work/second
    make_token
    holdfast import key.pem --label key --pin-file pin --passphrase-file pin
    assert_key_signs key
}

test_a_chip_with_oaep_alone_imports_a_key_that_decrypts() {
    play no-raw-rsa,no-rsaes
    make_token
    openssl genrsa -out key.pem 2048
    holdfast import key.pem --label key --pin-file pin
    openssl pkeyutl -encrypt -inkey key.pem -in pin -out sent -pkeyopt rsa_padding_mode:oaep
    pkcs11_tool --decrypt -m RSA-PKCS-OAEP --hash-algorithm SHA-1 -i sent -o received
    cmp pin received
}

# assert_decrypts LABEL
assert_decrypts() {
    holdfast pubkey "$1" --format pem >public.pem
    openssl pkeyutl -encrypt -pubin -inkey public.pem -in pin -out sent
    pkcs11_tool --decrypt --id "$(listed "$1" .id)" -m RSA-PKCS -i sent -o received
    cmp pin received
}

usage_of() {
    listed "$1" '.usage | join(",")'
}

test_where_a_key_has_one_use_it_gets_the_one_that_was_asked_for() {
    play no-dual-use,no-raw-rsa
    make_token
    assert_contains "$(findings chip warning)" 'not both'
    run make_key both
    assert_contains "$errors" "'--usage derive'"
    assert_key_signs both
    assert_lacks "$(pkcs11_tool --list-objects)" derive

    make_key agrees --usage derive
    openssl genpkey -algorithm EC -pkeyopt group:P-256 -out peer.pem
    openssl pkey -in peer.pem -pubout -outform der -out peer.der
    holdfast pubkey agrees --format pem >agrees.pem
    pkcs11_tool --derive -m ECDH1-DERIVE --id "$(listed agrees .id)" -i peer.der -o shared
    openssl pkeyutl -derive -inkey peer.pem -peerkey agrees.pem | cmp - shared

    # This template leaves CKA_SIGN to its default.
    pkcs11_tool --keypairgen --key-type EC:prime256v1 --usage-derive --label named
    assert_equal "$(usage_of named)" derive

    openssl genrsa -out rsa.pem 2048
    run holdfast import rsa.pem --label signs --pin-file pin
    assert_contains "$errors" 'cannot decrypt'
    assert_equal "$(usage_of signs)" sign
    make_key opens --type rsa-2048 --usage decrypt
    assert_decrypts opens
}

test_with_raw_rsa_a_key_of_one_use_does_both() {
    play no-dual-use
    make_token
    make_key rsa --type rsa-2048
    assert_equal "$(usage_of rsa)" sign,decrypt
    assert_key_signs rsa
    assert_decrypts rsa
}

# The token's record says nothing of the lacks, as in one from before they were looked for.
test_an_older_token_on_a_chip_of_one_use_makes_keys_that_sign() {
    make_token
    play no-dual-use,no-raw-rsa
    make_key rsa --type rsa-2048
    assert_key_signs rsa
}

test_a_wrong_pin_that_was_not_counted_is_told() {
    make_token
    echo not-the-pin >wrong
    refused 4 '9 tries left' keygen key --pin-file wrong
    assert_lacks "$errors" 'did not count'
    make_key key
    play stuck-count
    refused 4 'did not count' keygen other --pin-file wrong
    assert_lacks "$errors" 'tries left'
}

test_a_storage_key_that_refuses_sessions_is_passed_over_and_kept() {
    "$source_folder/test/tcti/provision-windows"
    tpm2_readpublic -c 0x81000001 >before
    play no-salt
    assert_contains "$(findings parent warning)" 'refuses encrypted sessions'
    make_token
    make_key key
    assert_key_signs key
    assert_contains "$(findings parent ok)" 0x81008466
    tpm2_readpublic -c 0x81000001 | cmp - before
}

test_with_an_owner_password_too_the_message_has_the_way_out() {
    "$source_folder/test/tcti/provision-windows"
    tpm2_changeauth -c owner secret
    play no-salt
    assert_fails make_token
    assert_contains "$errors" 'refuses encrypted sessions'
    assert_contains "$errors" 0x81008466
    tpm2_createprimary -Q -P secret -c spare.ctx
    tpm2_evictcontrol -Q -P secret -c spare.ctx 0x81008466
    tpm2_flushcontext -t
    make_token
    make_key key
}

test_a_storage_key_that_refuses_sessions_later_fails_doctor() {
    make_token
    play no-salt
    assert_contains "$(findings parent failed)" 'refuses encrypted sessions'
}

run_cases "$@"
