#!/bin/bash
# OpenSSL with the libp11 engine as its default, curl and GnuTLS authenticate to a TLS 1.3 server.
# shellcheck source=../support/tls.sh
source "$(dirname "$0")/../support/tls.sh"
register_module "$@"

# GnuTLS keeps the PIN, and does the context login with it unasked.
assert_each_client_connects() {
    request_with_openssl -engine pkcs11 -keyform engine
    assert_connects "Connect with OpenSSL's engine" "$@"
    assert_connects 'With the engine' "$@"
    assert_connects 'Connect with GnuTLS' "$1" 1
}

test_an_ecdsa_key_authenticates() {
    enrol
    assert_each_client_connects ECDSA 1
}

test_an_rsa_key_authenticates_with_pss() {
    enrol --type rsa-2048
    assert_each_client_connects RSA-PSS 1
}

test_each_client_does_the_context_login_for_ecdsa() {
    enrol --always-authenticate
    assert_each_client_connects ECDSA 2
}

test_each_client_does_the_context_login_for_pss() {
    enrol --always-authenticate --type rsa-2048
    assert_each_client_connects RSA-PSS 2
}

test_one_uri_names_a_key_and_its_certificate() {
    enrol
    assert_connects 'Keep the certificate in the token' ECDSA 1
}

run_cases "$@"
