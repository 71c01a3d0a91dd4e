#!/bin/bash
# OpenSSL with pkcs11-provider, as a client and as a server. Where the provider is not installed,
# it comes from Debian 13, with that release's openssl and curl. HOLDFAST_TEST_PROVIDER_FOLDER names
# the folder of another pkcs11.so, for the openssl on the PATH.
# The provider loads modules with RTLD_DEEPBIND, which AddressSanitizer refuses.
# Labels: once
# shellcheck source=../support/tls.sh
source "$(dirname "$0")/../support/tls.sh"
register_module "$@"

provider=(-provider default -provider pkcs11)

find_provider() {
    export OPENSSL_MODULES=${HOLDFAST_TEST_PROVIDER_FOLDER:-$(openssl info -modulesdir)}
    if [[ -z ${HOLDFAST_TEST_PROVIDER_FOLDER:-} && ! -e $OPENSSL_MODULES/pkcs11.so ]]; then
        use_debian_13 openssl openssl pkcs11-provider curl
        use_debian_13 curl curl
        OPENSSL_MODULES=$debian_13_libraries/ossl-modules
    fi
    [[ -e $OPENSSL_MODULES/pkcs11.so ]] || fail "$OPENSSL_MODULES has no pkcs11.so"
}

# assert_client_connects SIGNATURE-TYPE QUESTIONS [KEYGEN-FLAG...]
assert_client_connects() {
    find_provider
    enrol "${@:3}"
    request_with_openssl "${provider[@]}"
    assert_connects "Connect with OpenSSL's provider" "$1" "$2"
}

test_an_ecdsa_key_authenticates() {
    assert_client_connects ECDSA 1
}

test_an_rsa_key_authenticates_with_pss() {
    assert_client_connects RSA-PSS 1 --type rsa-2048
}

test_the_provider_does_the_context_login() {
    assert_client_connects ECDSA 2 --always-authenticate
}

test_curl_authenticates_with_no_engine() {
    find_provider
    printf '%s\n' 'curl 8.12' "$(curl --version | sed -n 1p)" | sort --check=quiet --version-sort ||
        skip "this curl takes no key from a provider"
    export OPENSSL_ENGINES=$work/no-engines
    enrol
    assert_connects 'Connect with curl' ECDSA 1
}

# certify_server PUBLIC-KEY
certify_server() {
    make_authority
    client openssl x509 -new "${provider[@]}" -force_pubkey "$1" -subj /CN=server \
        -CA ca.pem -CAkey ca.key -out server.pem
}

serve_from_token() {
    serve "${provider[@]}" -cert server.pem \
        -key "pkcs11:token=test;object=server;type=private?pin-source=$work/pin" "$@"
}

# fetch OPTION... prints the server's page, with no help from the provider.
fetch() {
    OPENSSL_CONF=/dev/null openssl s_client -quiet -connect "$host:$port" -CAfile ca.pem \
        -verify_return_error "$@" <<<'GET / HTTP/1.0'
}

test_a_server_that_prefers_the_provider_connects_again_and_again() {
    local suite
    find_provider
    make_token
    make_key server
    holdfast pubkey server --format pem >public.pem
    certify_server public.pem
    # Before 3.5 OpenSSL gets no ciphers from the provider, and needs no file.
    if [[ $(openssl version) != 'OpenSSL 3.'[0-4].* ]]; then
        excerpt clients "OpenSSL's provider" ini >openssl.cnf
        export OPENSSL_CONF=$work/openssl.cnf
    fi
    serve_from_token -propquery '?provider=pkcs11' -groups P-256
    for suite in TLS_AES_256_GCM_SHA384 TLS_AES_128_GCM_SHA256 TLS_CHACHA20_POLY1305_SHA256; do
        # A handshake that breaks off leaves its digest unfinished.
        assert_fails fetch -tls1_3 -verify_hostname elsewhere
        assert_contains "$errors" 'hostname mismatch'
        assert_contains "$(fetch -tls1_3 -ciphersuites "$suite")" "New, TLSv1.3, Cipher is $suite"
        assert_contains "$(fetch -tls1_2)" 'New, TLSv1.2'
    done
}

test_a_pair_for_pss_alone_gets_a_certificate_that_it_can_serve_with() {
    find_provider
    make_token
    client pkcs11-tool --module "$module" --pin "$pin" --keypairgen --key-type rsa:2048 \
        --label server --allowed-mechanisms RSA-PKCS-PSS,SHA256-RSA-PKCS-PSS
    certify_server 'pkcs11:token=test;object=server;type=public'
    run openssl x509 -in server.pem -noout -text
    assert_contains "$output" 'Public Key Algorithm: rsassaPss'
    serve_from_token
    [[ $output == *'No PSS parameter restrictions'* ]] ||
        skip "this provider ties a PSS certificate to SHA-1, which TLS 1.3 does not take"
    assert_contains "$(fetch -tls1_3)" 'New, TLSv1.3'
}

run_cases "$@"
