#!/bin/bash
# NSS's modutil and certutil.
# shellcheck source=../support/clients.sh
source "$(dirname "$0")/../support/clients.sh"

add_module() {
    follow_readme
    follow nss 'Add the module'
    assert_contains "$output" 'Token Name: holdfast'
}

certutil_here() {
    at_terminal certutil -d "sql:$HOME/.pki/nssdb" "$@"
}

assert_request_is_signed() {
    follow nss 'Request a certificate with certutil'
    assert_contains "$(openssl req -in mail.csr -noout -verify 2>&1)" 'verify OK'
    assert_equal "$(openssl req -in mail.csr -noout -pubkey)" "$(holdfast pubkey mail --format pem)"
}

assert_certificate_is_self_signed() {
    certutil_here -L -n holdfast:mail -a -o mail.pem
    openssl verify -check_ss_sig -trusted mail.pem mail.pem
}

assert_only_the_first_key_is_left() {
    assert_equal "$(holdfast list --json |
        jq -c '[.tokens[] | .keys[], .other_objects[] | .label]')" '["work"]'
}

# use_own_key [KEYGEN-FLAG...]
use_own_key() {
    add_module
    make_key mail "$@"
    follow nss 'Show NSS a key that you have'
    grep -E '^holdfast:mail +u,u,u' <<<"$output"
    assert_request_is_signed
}

test_nss_pairs_a_key_with_its_certificate_and_signs() {
    use_own_key --type rsa-2048
    assert_lines typed 1
    certutil_here -C -c holdfast:mail -a -i mail.csr -o issued.pem
    holdfast pubkey mail --format pem | diff - <(openssl x509 -in issued.pem -noout -pubkey)
}

test_nss_does_the_context_login() {
    use_own_key --always-authenticate
    assert_lines typed 2
}

test_certutil_makes_and_deletes_an_ec_key() {
    add_module
    follow nss 'Make a key with certutil'
    assert_certificate_is_self_signed
    assert_request_is_signed
    follow nss 'Delete a key with certutil'
    assert_only_the_first_key_is_left
}

test_certutil_deletes_the_tools_key_and_makes_another_of_its_name() {
    add_module
    follow nss 'Make a key with holdfast'
    follow nss 'Show NSS a key that you have'
    assert_request_is_signed
    follow nss 'Delete a key with certutil'
    assert_only_the_first_key_is_left
    follow nss 'Make a key with certutil'
    assert_certificate_is_self_signed
}

test_certutil_makes_an_rsa_key() {
    add_module
    certutil_here -S -h holdfast -n mail -s CN=mail -x -t ,, -z so-pin -k rsa -g 2048
    assert_certificate_is_self_signed
    assert_request_is_signed
}

run_cases "$@"
