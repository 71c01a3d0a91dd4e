# shellcheck shell=bash disable=SC2154
#
# What the tests of docs/guides/tls.md share: a server, and a client's key with its certificate.

# shellcheck source=../support/clients.sh
source "$(dirname "${BASH_SOURCE[0]}")/clients.sh"

make_authority() {
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -keyout ca.key \
        -subj /CN=authority -addext subjectAltName=IP:127.0.0.1 -out ca.pem
}

# serve OPTION... starts a server that answers with a page that describes the handshake.
serve() {
    spawn server "${as_client[@]}" openssl s_server -accept 127.0.0.1:0 -www "$@"
    await server grep -qs '^ACCEPT' server.log
    host=127.0.0.1
    port=$(sed -n 's/^ACCEPT .*://p' server.log)
    export host port
}

# Certifies the request in client.csr, which checks its signature too.
certify_client() {
    assert_equal "$(openssl req -in client.csr -noout -pubkey)" "$(holdfast pubkey client --format pem)"
    openssl x509 -req -in client.csr -CA ca.pem -CAkey ca.key -out client.pem
}

# enrol [KEYGEN-FLAG...]. The server is its own authority.
enrol() {
    make_authority
    serve -tls1_3 -cert ca.pem -key ca.key -Verify 1 -verify_return_error -CAfile ca.pem
    follow_readme
    if (($#)); then
        make_key client "$@"
    else
        follow tls 'Make a key'
    fi
    follow tls 'Request a certificate'
    certify_client
}

# request_with_openssl OPTION... replaces the certificate with one that `openssl req` asked for.
request_with_openssl() {
    at_terminal openssl req -new "$@" -key "pkcs11:token=holdfast;object=client" -subj /CN=client \
        -out client.csr
    certify_client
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
