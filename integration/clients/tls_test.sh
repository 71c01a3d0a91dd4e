#!/bin/bash
# OpenSSL with the libp11 engine as its default, curl and GnuTLS authenticate to a TLS 1.3 server.
# shellcheck source=../support/clients.sh
source "$(dirname "$0")/../support/clients.sh"
register_module "$@"

# The server is its own authority, and answers with a page that describes the handshake.
start_server() {
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -keyout ca.key \
        -subj /CN=authority -addext subjectAltName=IP:127.0.0.1 -out ca.pem
    spawn server openssl s_server -accept 127.0.0.1:0 -tls1_3 -www -cert ca.pem -key ca.key \
        -Verify 1 -verify_return_error -CAfile ca.pem
    await server grep -qs '^ACCEPT' server.log
    host=127.0.0.1
    port=$(sed -n 's/^ACCEPT .*://p' server.log)
    export host port
}

# enrol [KEYGEN-FLAG...]
enrol() {
    start_server
    follow_readme
    if (($#)); then
        make_key client "$@"
    else
        follow tls 'Make a key'
    fi
    follow tls 'Request a certificate'
    assert_equal "$(openssl req -in client.csr -noout -pubkey)" "$(holdfast pubkey client --format pem)"
    # This checks the request's signature too.
    openssl x509 -req -in client.csr -CA ca.pem -CAkey ca.key -out client.pem
}

# assert_connects HEADING SIGNATURE-TYPE QUESTIONS
assert_connects() {
    follow tls "$1"
    assert_contains "$output" 'New, TLSv1.3'
    assert_contains "$output" 'Subject: CN=client'
    # Later releases of OpenSSL give the names that TLS 1.3 has.
    output=${output//ecdsa_secp256r1_sha256/ECDSA}
    assert_contains "${output//rsa_pss_rsae_/RSA-PSS }" "Peer signature type: $2"
    assert_lines typed "$3"
}

# GnuTLS keeps the PIN, and does the context login with it unasked.
assert_each_client_connects() {
    assert_connects 'Connect with OpenSSL' "$@"
    assert_connects 'Connect with curl' "$@"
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
