#!/bin/bash
# Java's keytool, and a signature through SunPKCS11.
# shellcheck source=../support/clients.sh
source "$(dirname "$0")/../support/clients.sh"

configure_java() {
    # A quicker start, and nothing left in /tmp.
    export JAVA_TOOL_OPTIONS='-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -XX:-UsePerfData'
    # The JVM handles its own segmentation faults.
    [[ -z $sanitizer_runtime ]] || as_client[-1]+=:handle_segv=0
    follow_readme
    follow java 'Configure the provider'
}

# assert_signed_by LABEL
assert_signed_by() {
    holdfast pubkey "$1" --format pem >public.pem
    openssl dgst -sha256 -verify public.pem -signature report.sig report.txt
}

assert_java_signs() {
    excerpt java 'Sign from a program' java >Sign.java
    follow java 'Sign from a program'
    assert_signed_by signer
}

test_keytool_lists_an_rsa_key_and_java_signs_with_it() {
    configure_java
    make_key signer --type rsa-2048
    follow java 'Show Java a key that you have'
    assert_contains "$output" 'signer, PrivateKeyEntry'
    assert_java_signs
}

test_keytool_makes_an_ec_key_and_java_signs_with_it() {
    configure_java
    follow java 'Make a key with holdfast'
    follow java 'Show Java a key that you have'
    follow java 'Make a key with keytool'
    assert_java_signs
    at_terminal java Sign.java release report.txt report.sig
    assert_signed_by release
}

test_the_module_asks_for_the_pin_where_java_will_not() {
    configure_java
    make_key signer --always-authenticate
    follow java 'Show Java a key that you have'
    make_askpass
    HOLDFAST_PROMPT=always assert_java_signs
    assert_lines prompts 1
}

run_cases "$@"
