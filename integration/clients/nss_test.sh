#!/bin/bash
# NSS's modutil, certutil and pk12util.
# shellcheck source=../support/clients.sh
source "$(dirname "$0")/../support/clients.sh"

add_module() {
    follow_readme
    export db=$work/nssdb
    mkdir "$db"
    certutil -d "sql:$db" -N --empty-password
    follow nss 'Add the module'
    assert_contains "$output" 'Token Name: holdfast'
}

certutil_here() {
    at_terminal certutil -d "sql:$db" "$@"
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

# make_file REQ-FLAG... makes mail.p12, from mail.key and mail.pem.
make_file() {
    add_module
    openssl req -x509 "$@" -noenc -keyout mail.key -subj /CN=mail -out mail.pem
    openssl pkcs12 -export -in mail.pem -inkey mail.key -name mail -passout file:pin -out mail.p12
}

# import_file REQ-FLAG... has the tool import such a file.
import_file() {
    make_file "$@"
    holdfast import mail.p12 --label mail --pin-file pin --passphrase-file pin
    holdfast list --json >before.json
}

import_with_pk12util() {
    client pk12util -d "sql:$db" -h holdfast -i mail.p12 -k pin -w pin
}

# assert_mail_computes LIST: where the keys labelled mail are.
assert_mail_computes() {
    assert_equal "$(holdfast list --json |
        jq -r '[.tokens[].keys[] | select(.label == "mail").computes] | sort | join(" ")')" "$1"
}

test_pk12util_stores_an_extractable_key_and_knows_it_again() {
    make_file -newkey rsa:2048
    import_with_pk12util
    assert_mail_computes tpm+copy
    assert_request_is_signed
    holdfast list --json >before.json
    import_with_pk12util
    holdfast list --json | diff before.json -
}

test_pk12util_knows_an_ec_key_that_is_stored() {
    import_file -newkey ec -pkeyopt ec_paramgen_curve:P-256
    import_with_pk12util
    holdfast list --json | diff before.json -
}

test_pk12util_knows_a_stored_rsa_key_only_by_the_hash_of_its_modulus() {
    local id type
    import_file -newkey rsa:2048
    assert_fails import_with_pk12util
    assert_contains "$errors" -12285
    holdfast list --json | diff before.json -
    assert_fails certutil_here -R -h holdfast -k holdfast:mail -s CN=mail -o mail.csr

    id=$(openssl x509 -in mail.pem -noout -modulus | cut -d = -f 2 | basenc --base16 -d | sha1sum)
    for type in privkey pubkey cert; do
        client pkcs11-tool --module "$module" --login --pin "$pin" --type "$type" --label mail \
            --set-id "${id%% *}"
    done
    import_with_pk12util
    assert_mail_computes tpm
    certutil_here -R -h holdfast -k holdfast:mail -s CN=mail -o mail.csr
}

test_pk12util_copies_a_stored_rsa_key_that_has_no_certificate() {
    make_file -newkey rsa:2048
    holdfast import mail.key --label mail --pin-file pin
    import_with_pk12util
    assert_mail_computes 'tpm tpm+copy'
}

run_cases "$@"
