#!/bin/bash
# holdfast attest, with the certificates that swtpm_setup issues, and requests forged by tpm2-tools.
# shellcheck source-path=SCRIPTDIR/../support source=../support/clients.sh
source "$(dirname "$0")/../support/clients.sh"

# Making a CA takes most of a case's time, so all share one.
maker=$(mktemp -d)
root=$maker/swtpm-localca-rootca-cert.pem
issuer=$maker/issuer.pem

# Replaces the TPM with a new one that has endorsement certificates, and makes a token on it.
new_workstation() {
    printf '%s\n' "statedir = $maker" "signingkey = $maker/key.pem" "issuercert = $issuer" \
        "certserial = $maker/serial" >ca.conf
    printf '%s\n' "--platform-manufacturer test" "--platform-version 1" "--platform-model test" \
        >ca.options
    printf '%s\n' "create_certs_tool = $(command -v swtpm_localca)" \
        "create_certs_tool_config = $work/ca.conf" \
        "create_certs_tool_options = $work/ca.options" >setup.conf
    tpm_stop
    rm -rf tpm "$HOLDFAST_STORE"
    mkdir tpm
    swtpm_setup --tpm2 --tpmstate "$work/tpm" --config setup.conf --create-ek-cert "$@" >setup.out
    tpm_power_on
    make_token
    make_key key
}

# The verifier has no TPM and no token.
as_verifier() {
    HOLDFAST_STORE=$work/verifier HOLDFAST_TCTI=swtpm:path=$work/no-tpm "$@"
}

verifier() {
    as_verifier holdfast attest "$@"
}

# request LABEL [FLAG...]
request() {
    holdfast attest request "$@" --pin-file pin >request.pem
}

# exchange [REQUEST] leaves the answer in answer.pem.
exchange() {
    verifier challenge "${1:-request.pem}" >challenge.pem
    holdfast attest answer challenge.pem >answer.pem
}

verify() {
    verifier verify answer.pem --ca "$root" --ca "$issuer" "$@"
}

assert_accepted() {
    exchange "$@"
    assert_equal "$(verify --json | jq -r .verdict)" accepted
}

# assert_rejected REASON COMMAND...
assert_rejected() {
    assert_fails "${@:2}"
    assert_equal "$status" 13
    assert_contains "$errors" "$1"
    assert_lacks "$output" accepted
    assert_lacks "$output" CHALLENGE
}

field() {
    python3 "$source_folder/integration/tool/attest_forge.py" get "$1" <request.pem
}

# forge FIELD=FILE... makes forged.pem from request.pem.
forge() {
    python3 "$source_folder/integration/tool/attest_forge.py" set "$@" <request.pem >forged.pem
}

# Runs one of tpm2-tools, and frees the slots that it leaves taken.
tool() {
    "tpm2_$1" "${@:2}" >/dev/null
    tpm2_flushcontext -t
}

fixed="fixedtpm|fixedparent|sensitivedataorigin"

# tools_key NAME ALGORITHM ATTRIBUTES [FLAG...]
tools_key() {
    tool create -C 0x81000001 -G "$2" -a "$3" -u "$1.public" -r "$1.private" "${@:4}"
    tool load -C 0x81000001 -u "$1.public" -r "$1.private" -c "$1.ctx"
}

# forge_certified KEY ATTESTER [FIELD=FILE...]
forge_certified() {
    tool certify -c "$1.ctx" -C "$2.ctx" -g sha256 -o certified -s signature
    forge "key=$1.public" "attester=$2.public" certified=certified signature=signature "${@:3}"
}

# The attestation key that Holdfast uses, so that it will answer for a forged request.
holdfast_attester() {
    python3 -c 'import sys; sys.stdout.buffer.write(b"\x14\0Holdfast attestation".ljust(260, b"\0"))' \
        >unique
    tool createprimary -C e -G ecc256:ecdsa-sha256:null -u unique -c attester.ctx \
        -a "$fixed|userwithauth|noda|restricted|sign"
    tool readpublic -c attester.ctx -o attester.public
    field attester | cmp - attester.public
}

test_a_key_born_in_the_tpm_is_accepted_with_its_fingerprint() {
    new_workstation
    local fingerprint
    fingerprint=$(ssh-keygen -l -f key.pub | cut -d ' ' -f 2)
    request key
    exchange
    run verify --key key.pub
    assert_equal "$status" 0
    assert_contains "$output" "verdict:     accepted"
    assert_contains "$output" "$fingerprint"
    assert_contains "$output" "does not ask for the PIN"
    assert_contains "$output" "cannot tell whether a PIN guards the key"
    assert_lacks "$output" expired

    make_key rsa --type rsa-2048
    holdfast attest request rsa --pin-file pin | verifier challenge >challenge.pem
    holdfast attest answer <challenge.pem | verifier verify --ca "$issuer" --json >verdict.json
    assert_equal "$(jq -c '[.verdict, .reason, .type, .born_in_tpm, .reauthentication, .tpm.model,
        .tpm.issuer]' verdict.json)" \
        '["accepted",null,"rsa-2048",true,"none","swtpm","CN=swtpm-localca"]'
    assert_equal "$(jq -r .public_key verdict.json) rsa" "$(<rsa.pub)"
    assert_equal "$(jq -r .fingerprint verdict.json)" "$(ssh-keygen -l -f rsa.pub | cut -d ' ' -f 2)"
}

test_each_endorsement_key_works_whether_or_not_it_is_persistent() {
    new_workstation
    tpm2_nvread 0x1c00016 -o p384.der
    local round
    for round in persistent made; do
        request key
        assert_accepted
        request key --certificate p384.der
        assert_accepted
        [[ $round == made ]] || { tool evictcontrol -c 0x81010001 && tool evictcontrol -c 0x81010016; }
    done

    # swtpm_setup issues no certificate for P-256.
    tool createek -G ecc -c p256.ctx -u p256.pem -f pem
    issue p256.pem "extendedKeyUsage = 2.23.133.8.1"
    request key --certificate issued.pem
    assert_accepted

    new_workstation --rsa-keysize 3072
    tool evictcontrol -c 0x8101001c
    tpm2_nvread 0x1c0001c -o rsa3072.der
    request key --certificate rsa3072.der
    assert_contains "$(field chain | openssl x509 -inform der -noout -text)" "(3072 bit)"
    assert_accepted
}

# issue PUBLIC_KEY EXTENSIONS [FLAG...] has the maker's CA sign issued.pem.
issue() {
    openssl x509 -new -subj /CN=tpm -force_pubkey "$1" -CA "$issuer" -CAkey "$maker/key.pem" \
        -extfile <(echo "$2") -out issued.pem "${@:3}"
}

# store INDEX FILE writes a new NV index, as the chip's maker would.
store() {
    tool nvdefine "$1" -s "$(stat -c %s "$2")" -a "ownerwrite|ownerread|authread|no_da"
    tool nvwrite "$1" -C o -i "$2"
}

# certify_at INDEX certifies the key in ek.ctx, and makes that the TPM's only certificate.
certify_at() {
    local index
    for index in $(tpm2_getcap handles-nv-index | grep -iE '0x1C000(02|0a|12|14|16|18)' -o); do
        tool nvundefine "$index" -C p
    done
    tool readpublic -c ek.ctx -f pem -o ek.pem
    issue ek.pem "extendedKeyUsage = 2.23.133.8.1"
    openssl x509 -in issued.pem -outform der -out issued.der
    store "$1" issued.der
}

# The profile's PolicyB, worked out as its appendix does, from the policy index of a hash.
policy_b() {
    python3 - "$@" <<'END'
import hashlib, sys
name, algorithm, index = sys.argv[1], bytes.fromhex(sys.argv[2]), bytes.fromhex(sys.argv[3])
size = hashlib.new(name).digest_size
digest = lambda *parts: hashlib.new(name, b"".join(parts)).digest()
step = lambda code, *parts: digest(bytes(size), bytes.fromhex(code), *parts)
a = digest(step("00000151", bytes.fromhex("4000000b")))
area = (index, algorithm, bytes.fromhex("220f1008"), size.to_bytes(2, "big"), a,
        (size + 2).to_bytes(2, "big"))
sys.stdout.buffer.write(step("00000171", a, step("00000192", algorithm, digest(*area))))
END
}

endorsing="$fixed|adminwithpolicy|restricted|decrypt"

test_the_high_range_keys_are_found_with_their_certificates() {
    new_workstation
    local row algorithm hash id policy_index index
    for row in "rsa2048:aes128cfb sha256 000b 01c07f01 0x1c00012" \
        "ecc256:aes128cfb sha256 000b 01c07f01 0x1c00014" \
        "ecc521:aes256cfb sha512 000d 01c07f03 0x1c00018"; do
        read -r algorithm hash id policy_index index <<<"$row"
        policy_b "$hash" "$id" "$policy_index" >policy
        tool createprimary -C e -G "$algorithm" -g "$hash" -L policy -c ek.ctx \
            -a "$endorsing|userwithauth"
        certify_at "$index"
        request key
        field chain | cmp - issued.der
        assert_accepted
    done
}

test_the_makers_template_and_nonce_are_used() {
    new_workstation
    tool createprimary -C e -G ecc256:aes256cfb -g sha384 -c ek.ctx -a "$endorsing|userwithauth" \
        --template-data template
    certify_at 0x1c0000a
    run holdfast attest request key --pin-file pin
    assert_contains "$errors" "no template"
    echo "$output" >request.pem
    verifier challenge request.pem >challenge.pem
    assert_fails holdfast attest answer challenge.pem
    assert_contains "$errors" "no template"
    assert_lacks "$errors" "another TPM"

    store 0x1c0000c template
    request key
    assert_accepted
    { field endorsement | head -c 4 && printf '\0\4' && field endorsement | tail -c +7; } >sha1
    forge endorsement=sha1
    assert_rejected "does not use SHA-2" verifier challenge forged.pem

    # A nonce alone goes into the standard template.
    printf 'a nonce' >nonce
    store 0x1c00003 nonce
    printf '\0\1' | cat - nonce >unique
    truncate -s 258 unique
    tool createek -G rsa -c plain.ctx -u plain.public
    tail -c +13 plain.public | head -c 32 >policy
    tool createprimary -C e -G rsa2048:aes128cfb -L policy -u unique -c ek.ctx -a "$endorsing"
    certify_at 0x1c00002
    request key
    assert_equal "$(field endorsement)" ""
    assert_accepted
}

test_files_that_came_back_quoted_in_a_mail_are_read() {
    new_workstation
    request key
    { echo "On Monday you wrote:" && sed 's/^/> /; s/$/\r/' request.pem; } >reply
    verifier challenge reply >challenge.pem
    { sed 's/^/> > /' request.pem && sed 's/^/>/' challenge.pem; } | holdfast attest answer >old.pem
    sed 's/^/>> /' old.pem >answer.pem
    sed 's/^/> /' key.pub >quoted.pub
    sed 's/^/> /' "$issuer" >quoted.pem
    verifier verify answer.pem --ca quoted.pem --key quoted.pub

    # A reply below the quote of an earlier round.
    exchange
    sed 's/^/> /' old.pem | cat - answer.pem | verifier verify --ca "$issuer"
}

test_an_intermediate_certificate_in_the_tpm_is_passed_on() {
    new_workstation
    request key
    exchange
    assert_rejected "trusted CA" verifier verify answer.pem --ca "$root"
    { openssl x509 -in "$issuer" -outform der && head -c 20 /dev/zero; } >padded
    store 0x1c00100 padded
    request key
    exchange
    verifier verify answer.pem --ca "$root"
}

assert_reauthentication() {
    exchange "$1"
    assert_equal "$(verify --json | jq -r .reauthentication)" "$2"
}

test_reauthentication_is_reported_only_as_far_as_it_is_proved() {
    new_workstation
    make_key asks --always-authenticate
    request asks
    assert_reauthentication request.pem tpm
    field guard-index >index
    field guard-object >object
    forge guard-index=/dev/null guard-object=/dev/null
    assert_reauthentication forged.pem unproven
    printf '\1\200\0\1' >other-index
    forge guard-index=other-index
    assert_reauthentication forged.pem unproven

    # The very policy, on a key whose auth value is enough; and a policy that asks for nothing.
    holdfast_attester
    field key | tail -c +13 | head -c 32 >policy
    tools_key either ecc256 "$fixed|sign|userwithauth" -L policy
    forge_certified either attester
    assert_reauthentication forged.pem none
    head -c 32 /dev/zero >policy
    tools_key free ecc256 "$fixed|sign" -L policy
    forge_certified free attester
    assert_reauthentication forged.pem unproven

    request key
    forge guard-index=index guard-object=object
    assert_reauthentication forged.pem none
}

test_a_key_with_a_pin_window_cannot_pass_for_one_that_asks_each_time() {
    new_workstation
    make_key window --pin-window 5m
    request window
    assert_reauthentication request.pem window
    forge window=/dev/null
    assert_reauthentication forged.pem unproven
}

test_reauthentication_is_proved_under_the_fallback_guard() {
    new_workstation
    tool changeauth -c o owner-secret
    export HOLDFAST_STORE=$work/fallback
    make_token
    make_key asks --always-authenticate
    request asks
    assert_equal "$(field guard-index)" ""
    assert_reauthentication request.pem tpm
}

test_a_key_that_was_imported_or_can_leave_is_rejected() {
    new_workstation
    ssh-keygen -q -t ecdsa -N "" -f soft
    holdfast import soft --label soft --pin-file pin
    request soft
    assert_rejected "imported into the TPM" verifier challenge request.pem
    holdfast_attester
    tools_key movable ecc256 "sensitivedataorigin|userwithauth|sign"
    forge_certified movable attester
    assert_rejected "can leave it" verifier challenge forged.pem
    tools_key weak ecc256 "$fixed|userwithauth|sign" -g sha1
    forge_certified weak attester
    assert_rejected SHA-1 verifier challenge forged.pem
}

# escrow_token NAME makes NAME.pub, and a token and a key of that label.
escrow_token() {
    ssh-keygen -q -t ecdsa -N "" -f "$1"
    holdfast init --label "$1" --escrow "$1.pub" --pin-file pin
    holdfast keygen "$1" --token "$1" --pin-file pin "${@:2}"
}

test_a_key_with_escrow_is_accepted_only_with_its_escrow_key() {
    new_workstation
    escrow_token mail --always-authenticate
    ssh-keygen -q -t ecdsa -N "" -f other
    request mail
    exchange
    assert_rejected "escrow key $(fingerprint_of mail.pub) can recover it" verify
    assert_rejected "can recover it" verify --escrow other.pub
    run verify --escrow other.pub --escrow mail.pub
    assert_equal "$status" 0
    assert_contains "$output" "recoverable with escrow key $(fingerprint_of mail.pub)"
    assert_lacks "$output" 'cannot leave'
    exchange
    assert_equal "$(verify --escrow mail.pub --json |
        jq -c '[.born_in_tpm, .escrow_key, .reauthentication]')" \
        "[false,\"$(fingerprint_of mail.pub)\",\"tpm\"]"

    holdfast import other --label imported --token mail --pin-file pin
    request imported
    assert_rejected "imported into the TPM" verifier challenge request.pem
}

test_a_request_cannot_hide_its_escrow_or_claim_another() {
    new_workstation
    escrow_token trusted
    escrow_token thief
    local name claims=()
    request trusted
    for name in escrow-{key,parent,root,creation,certified,signature}; do
        field "$name" >"trusted.$name"
        claims+=("$name=trusted.$name")
    done
    forge escrow-root=trusted.escrow-parent
    assert_rejected "may be known outside the TPM" verifier challenge forged.pem

    request thief
    forge escrow-key=/dev/null
    assert_rejected "can leave it" verifier challenge forged.pem
    forge "${claims[0]}"
    assert_rejected "not tied to its escrow key" verifier challenge forged.pem
    forge "${claims[@]:0:2}"
    assert_rejected "does not say that it made" verifier challenge forged.pem
    forge "${claims[@]}"
    assert_rejected "not under the storage key" verifier challenge forged.pem
}

test_another_keys_statement_is_rejected() {
    new_workstation
    make_key other
    request other
    field key >other.public
    field certified >other.certified
    request key
    forge key=other.public
    assert_rejected "about another key" verifier challenge forged.pem
    forge key=other.public certified=other.certified
    assert_rejected "did not sign the statement" verifier challenge forged.pem

    exchange
    assert_rejected "about another key" verify --key other.pub
    echo "$(<other.pub) $(<key.pub)" >comment.pub
    assert_rejected "about another key" verify --key comment.pub
    cat key.pub other.pub >both.pub
    assert_fails verify --key both.pub
    verify --key key.pub
}

test_a_replay_is_rejected() {
    new_workstation
    request key
    assert_accepted
    assert_rejected "has been used" verify --json
    assert_equal "$(jq -c '[.verdict, .fingerprint]' <<<"$output")" '["rejected",null]'
    verifier challenge request.pem >challenge.pem
    assert_rejected "has been used" verify

    # Nor can another machine finish what the request began.
    new_workstation
    assert_fails holdfast attest answer challenge.pem
    assert_contains "$errors" "for another TPM"
}

test_an_attestation_key_that_could_sign_anything_is_rejected() {
    new_workstation
    request key
    tools_key subject ecc256 "$fixed|userwithauth|sign"
    tools_key unrestricted ecc256:ecdsa-sha256:null "$fixed|userwithauth|sign"
    forge_certified subject unrestricted
    assert_rejected "not a restricted signing key" verifier challenge forged.pem
    tools_key movable ecc256:ecdsa-sha256:null "sensitivedataorigin|userwithauth|sign|restricted"
    forge_certified subject movable
    assert_rejected "known outside its TPM" verifier challenge forged.pem

    # The real attestation key signs outside data that lacks the TPM's magic number.
    holdfast_attester
    { printf '\0' && field certified | tail -c +2; } >homemade
    tool sign -c attester.ctx -g sha256 -o signature homemade
    forge certified=homemade signature=signature
    assert_rejected "not one that TPM2_Certify made" verifier challenge forged.pem
}

test_an_attestation_key_from_another_tpm_cannot_be_answered_for() {
    new_workstation
    request key
    mv request.pem first.pem
    new_workstation
    request key
    field chain >second.der
    mv first.pem request.pem
    forge chain=second.der
    verifier challenge forged.pem >challenge.pem
    assert_fails holdfast attest answer challenge.pem
    assert_contains "$errors" "attestation key that is not in this TPM"

    # Nothing in the challenge, nor in what the verifier keeps, serves as the answer.
    local waiting=("$work"/verifier/challenges/*) guess
    for guess in "$(python3 -c "import base64; print(base64.b64encode(
        bytes.fromhex('${waiting[0]##*/}')).decode())")" "$(sed '/^-/d' challenge.pem)" AAAA; do
        printf -- '-----%s HOLDFAST ATTESTATION ANSWER-----\n%s\n' BEGIN "$guess" END "" >answer.pem
        assert_rejected "fits no challenge" verify
    done
}

test_an_untrusted_ca_is_rejected() {
    new_workstation
    openssl req -x509 -newkey ec -pkeyopt group:P-256 -nodes -keyout impostor.key \
        -subj /CN=swtpm-localca -out impostor.pem
    request key
    field chain >genuine.der
    request key --certificate genuine.der --certificate "$issuer" --certificate "$root"
    exchange
    SSL_CERT_FILE=$root assert_rejected "trusted CA" \
        verifier verify answer.pem --ca impostor.pem --json
    assert_equal "$(jq -c '[.verdict, .born_in_tpm, .tpm]' <<<"$output")" '["rejected",null,null]'
    assert_fails verifier verify answer.pem
    assert_equal "$status" 2
    verifier verify answer.pem --ca "$root"
}

# new_ca NAME [FLAG...] makes NAME.pem and NAME.key.
new_ca() {
    openssl req -x509 -newkey ec -pkeyopt group:P-256 -nodes -keyout "$1.key" -subj "/CN=$1" \
        -out "$1.pem" "${@:2}" 2>/dev/null
}

# Makes padded.der and padded.pem, whose serial starts with zeros, as one of ST's does.
padded_ca() {
    new_ca padded -set_serial 0x7a7a7a01
    openssl x509 -in padded.pem -outform der | LC_ALL=C sed 's/zzz\x01/\x00\x00\x00\x01/' >padded.der
    { echo -----BEGIN CERTIFICATE----- && base64 padded.der && echo -----END CERTIFICATE-----; } \
        >padded.pem
    assert_fails openssl x509 -in padded.pem
}

test_a_ca_that_cannot_be_parsed_is_named_and_skipped() {
    new_workstation
    padded_ca
    request key
    openssl x509 -in "$issuer" -outform der -out issuer.der
    { cat padded.pem && sed 3d "$root" && cat "$issuer"; } >bundle.pem
    { cat padded.der && echo && cat issuer.der && echo rubbish; } >bundle.der
    local bundle
    for bundle in "bundle.pem:certificate 2 in bundle.pem: it is damaged" "bundle.der:last 8 bytes"; do
        exchange
        run verifier verify answer.pem --ca "${bundle%%:*}"
        assert_equal "$status" 0
        assert_contains "$errors" "certificate 1 in ${bundle%%:*}, 'CN=padded'"
        assert_contains "$errors" "${bundle#*:}"
    done
    assert_fails verifier verify answer.pem --ca padded.pem
    assert_equal "$status" 10

    # Nor does one in the TPM hide those after it.
    cat padded.der issuer.der >issuers
    head -c 1000 issuers >first
    tail -c +1001 issuers >second
    store 0x1c00100 first
    store 0x1c00101 second
    request key
    exchange
    verifier verify answer.pem --ca "$root"
}

test_the_cas_may_be_in_a_folder() {
    new_workstation
    request key
    exchange
    mkdir -p makers/one/.old
    echo "0 notes" >makers/README
    mkfifo makers/pipe
    ln -s .. makers/one/loop
    cp "$issuer" makers/one/.old
    assert_fails verifier verify answer.pem --ca makers
    assert_equal "$status" 10
    assert_contains "$errors" "the folder makers holds no certificate"
    ln -s "$root" makers/root.pem
    assert_rejected "lacks 'CN=swtpm-localca'" verifier verify answer.pem --ca makers
    openssl x509 -in "$issuer" -outform der -out "makers/one/the issuer.cer"
    run verifier verify answer.pem --ca makers/
    assert_equal "$status" 0
    assert_contains "$errors" "README holds no certificate"
}

test_a_folder_of_what_others_have_sent_is_not_trusted() {
    new_workstation
    request key
    exchange
    mkdir inbox
    cat answer.pem "$issuer" >inbox/answer.pem
    assert_fails verifier verify inbox/answer.pem --ca "$root" --ca inbox
    assert_equal "$status" 2
    assert_contains "$errors" 'folder of their own'
    verify
}

# Leaves the TPM's P-256 endorsement key in ek.ctx and ek.pem.
p256_endorsement_key() {
    tool createek -G ecc -c ek.ctx -u ek.pem -f pem
}

test_a_missing_issuer_is_named_with_its_url() {
    new_workstation
    p256_endorsement_key
    new_ca other
    local urls=$'OCSP;URI:http://ocsp.invalid, caIssuers;URI:http://maker.invalid/CA 5\e.cer'
    issue ek.pem $'extendedKeyUsage = 2.23.133.8.1\n'"authorityInfoAccess = $urls"
    request key --certificate issued.pem
    exchange
    assert_rejected "lacks 'CN=swtpm-localca', which the request says is at \
http://maker.invalid/CA%205%1B.cer (" verifier verify answer.pem --ca other.pem

    # It is the last link that is named, whether or not the request brings that root along.
    local along
    for along in "$issuer" "$root"; do
        request key --certificate issued.pem --certificate "$issuer" --certificate "$along"
        exchange
        assert_rejected "lacks 'CN=swtpm-localca-rootca'; get" \
            verifier verify answer.pem --ca other.pem
    done
}

test_a_certificate_inside_an_octet_string_is_read() {
    new_workstation
    p256_endorsement_key
    certify_at 0x1c0000a
    tool nvundefine 0x1c0000a
    python3 -c 'import sys; der = sys.stdin.buffer.read()
sys.stdout.buffer.write(b"\4\x82" + len(der).to_bytes(2, "big") + der + b"\xff" * 9)' \
        <issued.der >wrapped
    store 0x1c0000a wrapped
    request key
    field chain | cmp - issued.der
    assert_accepted
    request key --certificate wrapped
    field chain | cmp - issued.der
}

test_an_expired_endorsement_certificate_is_accepted_on_request() {
    new_workstation
    p256_endorsement_key
    # Newer OpenSSL refuses the first way, and older lacks the second.
    local day past=(-days -1)
    if [[ $(openssl x509 -help 2>&1) == *-not_after* ]]; then
        past=(-not_before 20100101000000Z -not_after 20200102000000Z)
    fi
    issue ek.pem "extendedKeyUsage = 2.23.133.8.1" "${past[@]}"
    day=$(date -u +%F -d "$(openssl x509 -in issued.pem -noout -enddate | cut -d = -f 2)")
    request key --certificate issued.pem
    exchange
    assert_rejected "expired on $day; --allow-expired" verify
    run verify --allow-expired
    assert_equal "$status" 0
    assert_contains "$output" "expired:     the endorsement certificate, on $day"
    exchange
    assert_equal "$(verify --allow-expired --json | jq -r .tpm.expired)" "$day"

    # The option excuses neither an expired CA nor a wrong signature.
    openssl x509 -new -subj /CN=swtpm-localca -key "$maker/key.pem" "${past[@]}" -out old-ca.pem \
        -extfile <(echo "basicConstraints = CA:TRUE")
    issue ek.pem $'extendedKeyUsage = 2.23.133.8.1\nauthorityKeyIdentifier = none' "${past[@]}"
    request key --certificate issued.pem
    exchange
    assert_rejected "'CN=swtpm-localca': certificate has expired" \
        verifier verify answer.pem --ca old-ca.pem --allow-expired
    { field chain | head -c -4 && printf 1234; } >unsigned.der
    forge chain=unsigned.der
    exchange forged.pem
    assert_rejected "signature failure" verify --allow-expired

    request key
    exchange
    assert_equal "$(verify --allow-expired --json | jq .tpm.expired)" null
}

test_the_key_may_be_given_in_pem_or_by_its_certificate_request() {
    new_workstation
    make_key rsa --type rsa-2048
    ssh-keygen -e -m PKCS8 -f rsa.pub >info.pem
    ssh-keygen -e -m PEM -f rsa.pub >pkcs1.pem
    holdfast csr rsa --subject /CN=me --pin-file pin >csr.pem
    sed 's/CERT/NEW CERT/; s/^/> /; s/$/\r/' csr.pem | iconv -t UTF-16 >mailed.pem
    request rsa
    local file
    for file in info.pem pkcs1.pem csr.pem mailed.pem; do
        exchange
        verify --key "$file"
    done

    exchange
    ssh-keygen -e -m PKCS8 -f key.pub >other.pem
    openssl req -new -newkey ed25519 -nodes -keyout ed.key -subj /CN=me -out other.csr
    for file in other.pem other.csr; do
        assert_rejected "about another key" verify --key "$file"
    done
    cat csr.pem other.csr >two.pem
    cat info.pem key.pub >after.pem
    { head -n 1 info.pem && echo "$(<key.pub): x" && echo && tail -n +2 info.pem; } >inside.pem
    sed 3d csr.pem >holed.pem
    openssl req -in csr.pem -outform der -out csr.der
    for file in two.pem after.pem inside.pem holed.pem csr.der ed.key; do
        assert_fails verify --key "$file"
        assert_equal "$file $status" "$file 10"
    done
}

test_a_tpm_with_no_ecc_says_so_before_it_asks_for_the_pin() {
    export HOLDFAST_TCTI=$build/test/libfilter.so:no-ecc:$bare_tcti
    make_token
    make_key key --type rsa-2048
    assert_fails holdfast attest request key
    assert_equal "$status" 11
    assert_contains "$errors" "cannot attest its keys"
}

test_a_certificate_for_something_else_is_refused() {
    new_workstation --create-platform-cert
    request key
    tpm2_nvread 0x1c08000 -o platform.der
    openssl genpkey -algorithm EC -pkeyopt group:P-256 | openssl pkey -pubout -out soft.pem
    local extensions
    for extensions in "extendedKeyUsage = serverAuth" "keyUsage = keyAgreement" \
        $'extendedKeyUsage = 2.23.133.8.1\nbasicConstraints = CA:TRUE' \
        $'extendedKeyUsage = 2.23.133.8.1\nkeyUsage = digitalSignature' platform; do
        if [[ $extensions == platform ]]; then
            cp platform.der chain.der
        else
            issue soft.pem "$extensions"
            openssl x509 -in issued.pem -outform der -out chain.der
        fi
        forge chain=chain.der
        assert_fails verifier challenge forged.pem
        assert_contains "$errors" "not one for a TPM's endorsement key"
    done
}

test_bad_files_and_a_tpm_that_cannot_attest_get_a_message() {
    make_token
    make_key key
    assert_fails request key
    assert_contains "$errors" "no endorsement certificate"
    assert_contains "$errors" tpm2_getekcertificate

    new_workstation
    request key
    { echo "Here it is:" && cat request.pem; } | sed 's/$/\r/' | iconv -t UTF-16 >mailed.pem
    assert_accepted mailed.pem
    assert_fails verifier challenge challenge.pem
    assert_contains "$errors" "holds a HOLDFAST ATTESTATION CHALLENGE, not a"
    head -n 5 request.pem >cut.pem
    sed 9d request.pem >holed.pem
    head -c 2000000 /dev/zero >large.pem
    local file
    for file in cut.pem holed.pem large.pem pin; do
        assert_fails verifier challenge "$file"
        assert_equal "$status" 10
    done
    assert_fails verifier verify answer.pem --ca pin
    assert_contains "$errors" "holds no certificate"

    tool changeauth -c e endorsement-secret
    assert_fails request key
    assert_contains "$errors" "endorsement hierarchy"
}

test_the_manual_attests_the_readmes_key() {
    new_workstation
    holdfast delete --token test --whole-token --yes
    make_key work
    cat "$root" "$issuer" >makers.pem
    follow attest '1. Request'
    as_verifier follow attest '2. Challenge'
    follow attest '3. Answer'
    as_verifier follow attest '4. Verify'
    assert_contains "$output" 'verdict:     accepted'
    assert_contains "$output" "$(fingerprint_of work.pub)"
}

# run_cases has its own use for the EXIT trap.
trap 'rm -rf "$maker"' EXIT
(run_cases "$@")
