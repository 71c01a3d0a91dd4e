#!/bin/bash
# What the tool's keys may be used for, judged by OpenSSL and pkcs11-tool.
# shellcheck source=../support/tool.sh
source "$(dirname "$0")/../support/tool.sh"

usage_of() {
    listed "$1" '.usage | join(",")'
}

# make_archive TYPE KEYUSAGE leaves TYPE.pem, TYPE.crt, and both in TYPE.p12.
make_archive() {
    [[ -e $1.pem ]] || case $1 in
    rsa) openssl genpkey -quiet -algorithm RSA -out rsa.pem ;;
    ec) openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256 -out ec.pem ;;
    esac
    openssl req -x509 -key "$1.pem" -subj "/CN=$1" -addext "keyUsage=$2" -out "$1.crt"
    openssl pkcs12 -export -inkey "$1.pem" -in "$1.crt" -passout pass: -out "$1.p12"
}

opens_mail() {
    holdfast cert "$1" --show >recipient
    echo 'Dear reader' | openssl cms -encrypt -binary -aes256 -out mail recipient
    [[ $(PKCS11_MODULE_PATH=$module client openssl cms -decrypt -in mail -recip recipient \
        -engine pkcs11 -keyform engine -inkey "pkcs11:object=$1;pin-value=$pin") == 'Dear reader' ]]
}

# agrees LABEL: ECDH in the token gives the secret that OpenSSL computes at the other end.
agrees() {
    openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256 -out peer.pem
    openssl pkey -in peer.pem -pubout -outform DER -out peer.der
    holdfast pubkey "$1" --format pem >ours.pem
    pkcs11_tool --derive -m ECDH1-DERIVE --id "$(listed "$1" .id)" -i peer.der -o secret &&
        openssl pkeyutl -derive -inkey peer.pem -peerkey ours.pem | cmp - secret
}

test_a_default_ec_key_derives() {
    make_key made
    make_archive ec keyAgreement
    holdfast import ec.pem --label imported --pin-file pin
    local label
    for label in made imported; do
        assert_equal "$(usage_of "$label")" sign,derive
        agrees "$label"
    done
    holdfast list | grep -E '^  made .* SHA256:[^ ]+  sign,derive$'
}

test_a_restricted_key_can_be_widened_and_narrowed() {
    make_key key --usage sign
    assert_equal "$(holdfast usage key)" sign
    assert_fails agrees key
    assert_contains "$errors" CKR_KEY_FUNCTION_NOT_PERMITTED

    refused 2 --pin-file usage key sign,derive
    run holdfast usage key 'Derive, sign' --pin-file pin
    assert_contains "$errors" 'is now sign,derive. It was sign.'
    agrees key
    assert_key_signs key
    assert_equal "$(pkcs11_tool -O | sed -n 's/^ *Usage: *//p' | sort | xargs)" \
        'sign, derive verify, derive'

    holdfast usage key derive --pin-file pin
    refused 1 'may not sign' csr key --pin-file pin
    agrees key
}

test_a_use_that_does_not_suit_the_key_is_refused_before_anything_is_made() {
    refused 2 'it needs derive to decrypt' keygen key --usage sign,decrypt
    refused 2 "are sign,decrypt,unwrap,decapsulate, not 'derive'" \
        keygen key --type rsa-2048 --usage derive
    refused 2 "not 'sing'" keygen key --usage sing
    refused 2 "not ''" keygen key --usage ,
    make_archive ec digitalSignature
    refused 2 "not 'unwrap'" import ec.p12 --label key --usage unwrap
    refused 2 'do not go together' import ec.p12 --label key --usage sign --strict-key-usage
    refused 2 'is for a key' import ec.crt --usage sign
    [[ ! -e store ]]
}

test_the_key_of_a_mail_certificate_opens_mail() {
    make_token
    make_archive rsa digitalSignature,keyEncipherment
    run holdfast import rsa.p12 --label mail --pin-file pin
    assert_lacks "$errors" 'rules out'
    assert_contains "$errors" 'The key works in the TPM. rsa.p12 still holds it: remove'
    opens_mail mail

    make_archive ec digitalSignature,keyEncipherment
    holdfast import ec.p12 --label ec --pin-file pin
    agrees ec
}

test_import_says_what_it_has_ruled_out() {
    make_token
    make_archive rsa digitalSignature,keyEncipherment
    run holdfast import rsa.p12 --label strict --strict-key-usage --pin-file pin
    assert_contains "$errors" "keyUsage rules out decrypt. 'holdfast usage' can"
    assert_fails opens_mail strict
    holdfast usage strict sign,decrypt --pin-file pin
    opens_mail strict

    make_archive ec keyAgreement
    run holdfast import ec.p12 --label agrees --pin-file pin
    assert_contains "$errors" 'keyUsage rules out sign.'
    run holdfast import ec.p12 --label signs --usage sign --pin-file pin
    assert_contains "$errors" '--usage rules out derive.'
    assert_equal "$(usage_of agrees) $(usage_of signs)" 'derive,decapsulate sign'

    make_archive ec decipherOnly
    run holdfast import ec.p12 --label useless --pin-file pin
    assert_contains "$errors" 'Keep it'
    assert_equal "$(holdfast usage useless)" none
}

# without CODE COMMAND... runs a command on a TPM that fails every command with this code.
without() {
    cat >relay <<'END'
import socket, sys
while header := sys.stdin.buffer.read(10):
    command = header + sys.stdin.buffer.read(int.from_bytes(header[2:6], "big") - 10)
    reply = bytes.fromhex("8001 0000000a 00000143")  # TPM_RC_COMMAND_CODE
    if int.from_bytes(header[6:], "big") != int(sys.argv[1], 16):
        with socket.socket(socket.AF_UNIX) as tpm:
            tpm.connect("tpm/socket")
            tpm.sendall(command)
            reply = tpm.recv(4096)
    sys.stdout.buffer.write(reply)
    sys.stdout.buffer.flush()
END
    HOLDFAST_TCTI="cmd:python3 relay $1" "${@:2}"
}

test_a_key_that_does_not_work_in_the_tpm_is_not_imported() {
    local sign=15d ecdh_zgen=154 rsa_decrypt=159
    make_token
    make_archive ec digitalSignature,keyAgreement
    make_archive rsa keyEncipherment
    without $sign refused 1 'does not sign in the TPM' import ec.p12 --label key --pin-file pin
    assert_lacks "$errors" remove
    without $ecdh_zgen refused 1 'does not derive' import ec.p12 --label key --pin-file pin
    without $rsa_decrypt refused 1 'does not decrypt' \
        import rsa.p12 --label key --strict-key-usage --pin-file pin
    assert_equal "$(labels)" ''
    without $ecdh_zgen holdfast import ec.p12 --label key --usage sign --pin-file pin
}

test_a_reauthenticating_key_is_tried_with_the_pin_that_was_given_once() {
    make_archive ec digitalSignature,keyAgreement
    run holdfast import ec.p12 --label first --always-authenticate --pin-file - <pin
    assert_contains "$errors" 'The key works'
    run holdfast import ec.p12 --label second --always-authenticate --pin-file - <pin
    assert_contains "$errors" 'The key works'
}

run_cases "$@"
