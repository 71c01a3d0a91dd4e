#!/bin/bash
# holdfast csr and cert, judged by OpenSSL.
# shellcheck source=../support/tool.sh
source "$(dirname "$0")/../support/tool.sh"

subject_of_request() {
    holdfast csr key --pin-file pin "$@" | openssl req -noout -subject -nameopt RFC2253,-esc_msb
}

test_requests_and_certificates_verify_for_each_type() {
    make_token
    local type
    for type in ecdsa-p256 ecdsa-p384 ecdsa-p521 rsa-2048; do
        make_key "$type" --type "$type"
        holdfast pubkey "$type" --format pem >public
        holdfast csr "$type" --pin-file pin >request
        assert_contains "$(openssl req -in request -noout -verify 2>&1)" 'verify OK'
        openssl req -in request -noout -pubkey | cmp - public
        holdfast cert "$type" --pin-file pin >certificate
        openssl verify -check_ss_sig -CAfile certificate certificate
        openssl x509 -in certificate -noout -pubkey | cmp - public
        pkcs11_tool --read-object --type cert --id "$(listed "$type" .id)" --output-file stored
        openssl x509 -in certificate -outform DER | cmp - stored
    done
}

test_a_subject_is_written_either_way() {
    make_token
    make_key key
    assert_equal "$(subject_of_request)" subject=CN=key
    assert_equal "$(subject_of_request --subject '/C=DE/O=A, B\/C/CN=Zoë')" \
        'subject=CN=Zoë,O=A\, B/C,C=DE'
    assert_equal "$(subject_of_request --subject 'CN = Zoë, O=A\, B/C, C=DE')" \
        'subject=CN=Zoë,O=A\, B/C,C=DE'
    refused 2 'write the subject as' csr key --subject me
    refused 2 "no field 'XY'" csr key --subject XY=1
    refused 2 "subject's C is" csr key --subject C=Germany
    make_key "$(printf %065d 0)"
    refused 2 'give --subject' csr "$(printf %065d 0)"
}

# Every type, tag, byte and grouping in a request's subject.
dump_subject() {
    openssl req -noout -subject -nameopt oid,dump_all,dump_der,sep_comma_plus
}

test_a_subject_is_read_as_openssl_reads_it() {
    make_token
    make_key key
    openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256 -out theirs.pem
    local subject expected printed
    while IFS= read -r subject; do
        openssl req -new -key theirs.pem -utf8 -subj "$subject" -out request
        expected=$(dump_subject <request)
        assert_equal "$(holdfast csr key --pin-file pin --subject "$subject" | dump_subject)" \
            "$expected"
        # What OpenSSL prints in the other form must lead back to the same subject.
        printed=$(openssl req -in request -noout -subject -nameopt RFC2253)
        printed=${printed#subject=}
        assert_equal "$(holdfast csr key --pin-file pin --subject "${printed:-/}" | dump_subject)" \
            "$expected"
    done <<'END'
/CN=Me+UID=7
/DC=org/DC=example/UID=7+CN=Me+OU=x/O=last/
/CN=C\+\+ \/ \\ \41/O=a=b,c;d
/CN= spaces kept /O=#1234/OU="quoted"
/C=/ST=/CN=Zoë/emailAddress=me\+tag@example.org
/2.5.4.3=by number/commonName=by long name/serialNumber=12
/
END
    refused 2 'a backslash before a +' csr key --subject /CN=C++
    refused 2 'a backslash before a +' csr key --subject /CN=C+
    refused 2 'a backslash before a +' csr key --subject /emailAddress=me+tag@example.org/CN=me
    refused 2 'write the subject as' csr key --subject "/CN=me\\"
    refused 2 'write the subject as' csr key --subject 'CN=a\00b'
    refused 2 'not in quotes or hex' csr key --subject 'O = "A", CN = me'
    refused 2 'not in quotes or hex' csr key --subject 'CN=#0c026d65'
    assert_equal "$(subject_of_request --subject 'CN=#1')" 'subject=CN=\#1'
}

test_alternative_names_and_days_are_as_given() {
    make_token
    make_key key
    local names=(--san DNS:example.org --san IP:192.0.2.1 --san email:me@example.org)
    local shown='DNS:example.org, IP Address:192.0.2.1, email:me@example.org'
    assert_contains "$(holdfast csr key "${names[@]}" --pin-file pin | openssl req -text)" "$shown"
    holdfast cert key "${names[@]}" --days 2 --pin-file pin >certificate
    assert_contains "$(openssl x509 -in certificate -text)" "$shown"
    assert_contains "$(openssl x509 -in certificate -text)" CA:FALSE
    openssl x509 -in certificate -checkend $((47 * 3600))
    assert_fails openssl x509 -in certificate -checkend $((49 * 3600))
    refused 2 'must start with DNS:' csr key --san example.org
    refused 2 'not one valid name' csr key --san DNS:a.example,DNS:b.example
    refused 2 'not one valid name' csr key --san IP:300.1.1.1
}

test_a_certificate_is_replaced_only_by_agreement() {
    make_token
    make_key key
    refused 3 'no certificate' cert key --show
    holdfast cert key --pin-file pin >first
    refused 12 Replace cert key --pin-file pin
    echo wrong >wrong
    refused 4 PIN cert key --pin-file wrong --yes
    holdfast cert key --show | cmp - first
    holdfast cert key --pin-file pin --yes >second
    holdfast cert key --show | cmp - second
}

test_a_reauthenticating_key_signs_after_one_question() {
    make_token
    make_key key --always-authenticate
    converse PIN "$pin"$'\n' -- sh -c 'holdfast csr key >request'
    assert_contains "$(openssl req -in request -noout -verify 2>&1)" 'verify OK'
}

run_cases "$@"
