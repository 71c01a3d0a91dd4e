#!/bin/bash
# TSS2 key files, to and from tpm2-openssl.
# shellcheck source-path=SCRIPTDIR/../support source=../support/clients.sh
source "$(dirname "$0")/../support/clients.sh"
# shellcheck source=../support/other_tools.sh
source "$(dirname "$0")/../support/other_tools.sh"

prepare() {
    start_resource_manager
    make_token
    echo "a long passphrase" >passphrase
}

# export_key LABEL [FLAG...]
export_key() {
    holdfast export "$@" --format tss2 --pin-file pin --passphrase-file passphrase
}

# import_key LABEL [FLAG...] takes LABEL.pem, and leaves LABEL.pub.
import_key() {
    holdfast import "$1.pem" --label "$@" --pin-file pin >/dev/null || return
    holdfast pubkey "$1" >"$1.pub"
}

# openssl_sign FILE PASSPHRASE
openssl_sign() {
    tpm2_openssl pkeyutl -sign -inkey "$1" -passin "pass:$2" -rawin -digest sha256 -in pin \
        -out signature
}

# assert_openssl_signs FILE LABEL
assert_openssl_signs() {
    openssl_sign "$1" "$(<passphrase)"
    holdfast pubkey "$2" --format pem >public.pem
    openssl dgst -sha256 -verify public.pem -signature signature pin
}

test_tpm2_openssl_signs_with_an_exported_key() {
    prepare
    local type
    for type in ecdsa-p256 ecdsa-p384 rsa-2048; do
        make_key "$type" --type "$type"
        export_key "$type" >"$type.pem"
        assert_openssl_signs "$type.pem" "$type"
    done
    export_key ecdsa-p256 --output private.pem
    assert_equal "$(stat -c %a private.pem)" 600
    assert_openssl_signs private.pem ecdsa-p256
    assert_fails export_key ecdsa-p256 --output private.pem
    assert_contains "$errors" "exists already; choose another name"
}

test_an_export_takes_the_pin_and_leaves_the_token_as_it_was() {
    prepare
    make_key key
    sha256sum "$HOLDFAST_STORE"/* >sums
    export_key key >key.pem
    sha256sum -c sums
    assert_fails openssl_sign key.pem "$pin"
    assert_fails openssl_sign key.pem ""
    assert_fails holdfast export key --pin-file so-pin --passphrase-file passphrase
    assert_equal "$status:$output" 4:
    start_agent
    add_to_agent
    assert_agent_signs key
}

test_a_passphrase_that_is_guessable_or_too_long_for_the_tpm_is_refused() {
    prepare
    make_key key
    local size
    for size in 0 11 33; do
        head -c "$size" /dev/zero | tr '\0' x >passphrase
        assert_fails export_key key
        assert_contains "$errors" "12 to 32 bytes"
        assert_equal "$output" ""
    done
    printf %032d 1 >passphrase
    export_key key >key.pem
    assert_openssl_signs key.pem key
}

test_a_key_whose_rules_a_file_would_lift_is_not_exported() {
    prepare
    make_key asks --always-authenticate
    assert_fails export_key asks
    assert_contains "$errors" "needs the PIN at each use"
    assert_equal "$output" ""
    client pkcs11-tool --module "$module" -l -p "$pin" -k --key-type EC:prime256v1 \
        --label narrow --allowed-mechanisms ECDSA-SHA256
    assert_fails export_key narrow
    assert_contains "$errors" "limited to certain mechanisms"
    assert_fails holdfast export narrow --format pem
    assert_equal "$status" 2
}

test_keys_from_tpm2_openssl_import_and_work_through_the_agent() {
    prepare
    tpm2_openssl genpkey -algorithm RSA -out rsa.pem
    tpm2_openssl genpkey -algorithm EC -pkeyopt group:P-256 -out ec.pem \
        -pkeyopt "user-auth:$(<passphrase)"
    tpm2_openssl genpkey -algorithm EC -pkeyopt group:P-384 -pkeyopt parent:0x81000001 -out srk.pem
    import_key rsa --passphrase-file passphrase
    import_key ec --passphrase-file passphrase
    import_key srk
    assert_openssl_signs ec.pem ec
    start_agent
    add_to_agent
    local label
    for label in rsa ec srk; do
        assert_agent_signs "$label"
    done
    export_key rsa >again.pem
    assert_openssl_signs again.pem rsa
}

# tpm2_key NAME ALGORITHM ATTRIBUTES [FLAG...] makes NAME.pem with tpm2-tools.
tpm2_key() {
    tpm2_create -Q -C 0x81000001 -G "$2" -a "fixedtpm|fixedparent|sensitivedataorigin|$3" \
        -u "$1.public" -r "$1.private" "${@:4}"
    wrap_blob "$1"
}

# wrap_blob NAME [TYPE [FIELD]]
wrap_blob() {
    cat >asn1.conf <<END
asn1 = SEQUENCE:key
[key]
type = OID:2.23.133.10.1.${2:-3}
empty = EXPLICIT:0,BOOLEAN:TRUE
${3:-}
parent = INTEGER:0x81000001
public = FORMAT:HEX,OCTETSTRING:$(od -An -v -tx1 "$1.public" | tr -d ' \n')
private = FORMAT:HEX,OCTETSTRING:$(od -An -v -tx1 "$1.private" | tr -d ' \n')
[nothing]
END
    openssl asn1parse -genconf asn1.conf -noout -out "$1.der"
    printf -- '-----BEGIN TSS2 PRIVATE KEY-----\n%s\n-----END TSS2 PRIVATE KEY-----\n' \
        "$(base64 -w 64 "$1.der")" >"$1.pem"
}

test_keys_with_one_use_or_one_scheme_import() {
    prepare
    tpm2_key signer rsa2048 "userwithauth|sign"
    tpm2_key tied ecc256:ecdsa-sha256 "userwithauth|sign"
    tpm2_key agreer ecc256 "userwithauth|decrypt"
    tpm2_key pss rsa2048:rsapss-sha256:null "userwithauth|sign"
    local label
    for label in signer tied agreer pss; do
        import_key "$label"
    done
    start_agent
    add_to_agent
    assert_agent_signs signer
    assert_agent_signs tied
    assert_equal "$(holdfast usage signer) $(holdfast usage agreer)" 'sign derive'
    assert_fails holdfast usage tied sign,derive --pin-file pin
    assert_contains "$errors" "the TPM cannot derive with 'tied'"
}

test_the_store_does_not_hold_a_blob_that_works_without_the_pin() {
    prepare
    tpm2_key open ecc256 "userwithauth|sign"
    import_key open
    local store
    store=$(od -An -v -tx1 "$HOLDFAST_STORE"/*.* | tr -d ' \n')
    [[ $store == *"$(od -An -v -tx1 open.public | tr -d ' \n')"* ]]
    [[ $store != *"$(od -An -v -tx1 open.private | tr -d ' \n')"* ]]
}

test_a_wrong_passphrase_is_tried_once() {
    prepare
    tpm2_openssl genpkey -algorithm EC -pkeyopt group:P-256 -pkeyopt user-auth:right -out ec.pem
    assert_fails import_key ec --passphrase-file passphrase
    assert_contains "$errors" "passphrase is wrong"
    assert_contains "$(tpm2_getcap properties-variable)" "TPM2_PT_LOCKOUT_COUNTER: 0x1"
    assert_fails holdfast pubkey ec
}

assert_refused() {
    assert_fails import_key "$1"
    assert_contains "$errors" "$2"
    assert_fails holdfast pubkey "$1"
}

test_a_file_that_cannot_work_is_refused_with_the_cause() {
    prepare
    head -c 32 /dev/zero >policy
    tpm2_key key ecc256 sign -L policy
    assert_refused key "has a TPM policy"
    tpm2_key key ecc256:ecdsa-sha256:null "userwithauth|sign|restricted"
    assert_refused key restricted
    tpm2_key key ecc256 "userwithauth|adminwithpolicy|sign"
    assert_refused key "the PIN would not protect it"
    tpm2_key key aes128 "userwithauth|sign|decrypt"
    assert_refused key "not an RSA or EC key"
    tpm2_key key ecc256 "userwithauth|sign"
    wrap_blob key 5
    assert_refused key "sealed data"
    wrap_blob key 4
    assert_refused key "wrapped for import"
    wrap_blob key 3 "policy = EXPLICIT:1,SEQUENCE:nothing"
    assert_refused key "has a TPM policy"
    truncate -s 40 key.public
    wrap_blob key
    assert_refused key "public area is damaged"
    sed -i 3d key.pem
    assert_refused key damaged

    tpm2_openssl genpkey -algorithm EC -pkeyopt group:P-256 -out elsewhere.pem
    tpm_clear
    export HOLDFAST_STORE=$work/other-store
    make_token
    assert_refused elsewhere "another TPM"
}

test_the_manual_exports_the_readmes_key_and_imports_another() {
    start_resource_manager
    make_key work
    OPENSSL_MODULES=$(echo "$(unpack tpm2-openssl)"/usr/lib/*/ossl-modules)
    export OPENSSL_MODULES TPM2OPENSSL_TCTI=$TPM2TOOLS_TCTI
    follow tss2 Export
    assert_equal "$(openssl req -in work.csr -verify -noout -pubkey)" \
        "$(holdfast pubkey work --format pem)"
    follow tss2 Import
    holdfast pubkey web >web.pub
    start_agent
    add_to_agent
    assert_agent_signs web
}

run_cases "$@"
