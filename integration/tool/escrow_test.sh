#!/bin/bash
# holdfast init --escrow and holdfast recover, and docs/guides/escrow.md.
# shellcheck source-path=SCRIPTDIR/../support source=../support/clients.sh
source "$(dirname "$0")/../support/clients.sh"

filter=$build/test/libfilter.so

# make_escrow_key NAME [SSH-KEYGEN-FLAG...]
make_escrow_key() {
    ssh-keygen -q -N '' -t ecdsa -f "$@"
}

token_with_key_and_backup() {
    make_escrow_key escrow
    make_token --escrow escrow.pub "$@"
    make_key mail
    holdfast backup keys.holdfast
}

new_machine() {
    tpm_start
    rm -r "$HOLDFAST_STORE"
}

# The new PIN takes the old one's place in `pin`.
recover() {
    echo new-pin-1234 >pin
    holdfast recover keys.holdfast --escrow-key escrow --pin-file pin "$@"
}

drill() {
    holdfast recover keys.holdfast --check --escrow-key "${1:-escrow}" "${@:2}"
}

assert_signs() {
    local label
    start_agent
    add_to_agent
    for label; do
        assert_agent_signs "$label"
    done
    ssh-add -e "$module"
    stop agent
}

# assert_refused STATUS CAUSE COMMAND...
assert_refused() {
    assert_fails "${@:3}"
    assert_equal "$status" "$1"
    assert_contains "$errors" "$2"
}

listed() {
    holdfast list --json | jq -c -r "$1"
}

# flip FILE TABLE COLUMN [CONDITION] changes the last byte of a column.
flip() {
    sqlite3 "$1" "UPDATE $2 SET $3 = CAST(substr($3, 1, length($3) - 1) ||
        iif(substr($3, -1) = x'41', 'B', 'A') AS BLOB) WHERE length($3) > 0 AND ${4:-1}"
}

test_the_guide_leads_from_an_escrow_key_to_a_new_machine() {
    follow escrow 'Make the escrow key'
    follow escrow 'Make the token'
    assert_contains "$output" "escrow key $(fingerprint_of escrow.pub)"
    holdfast pubkey mail >mail.pub
    follow escrow Practise
    assert_contains "$output" "mail (rsa-2048 $(fingerprint_of mail.pub))"
    new_machine
    follow escrow Recover
    assert_contains "$output" 'ecovery code'
    assert_signs mail
}

test_keys_of_every_origin_come_back_and_can_be_recovered_again() {
    make_escrow_key escrow -t rsa -b 2048
    make_token --escrow escrow.pub --tries 4
    make_key made
    make_key each --always-authenticate
    make_key window --pin-window 5m
    ssh-keygen -q -N '' -t rsa -b 2048 -f imported
    holdfast import imported --label imported --pin-file pin
    openssl req -x509 -newkey ec -pkeyopt group:P-256 -nodes -keyout ca.key -subj /CN=ca -out ca.pem
    cat ca.key ca.pem | holdfast import - --label ca --pin-file pin >ca.pub
    local facts='[.tokens[] | .label, .escrow_key, (.keys[] | del(.uri))]' before
    before=$(listed "$facts")
    for _ in first second; do
        rm -f keys.holdfast
        holdfast backup keys.holdfast
        new_machine
        recover
        assert_equal "$(listed "$facts")" "$before"
    done
    make_askpass
    assert_signs made each window imported ca
    assert_equal "$(sqlite3 store/holdfast.sqlite3 'SELECT guard_limit FROM token')" 4
}

test_the_new_chip_may_have_an_rsa_storage_key_and_an_owner_password() {
    token_with_key_and_backup
    HOLDFAST_TEST_PROVISION=$source_folder/test/tcti/provision-owned new_machine
    recover
    assert_signs mail
}

test_it_works_with_no_room_for_the_storage_root_key() {
    export HOLDFAST_TEST_TCTI_PREFIX=$filter:nv-full:
    tpm_start
    token_with_key_and_backup
    make_key each --always-authenticate
    make_askpass
    assert_signs mail each
    new_machine
    recover
    assert_signs mail
    assert_equal "$(tpm2_getcap handles-persistent)" ''
}

test_the_pin_can_be_changed_and_reset() {
    token_with_key_and_backup
    echo second-pin >second
    holdfast pin change --pin-file pin --new-pin-file second
    holdfast pin reset --so-pin-file so-pin --new-pin-file pin
    assert_signs mail
    rm keys.holdfast
    holdfast backup keys.holdfast
    drill
}

test_the_public_half_is_read_as_people_have_it() {
    openssl genrsa -out rsa.key 2048
    openssl pkey -in rsa.key -pubout -out spki.pem
    openssl pkey -in rsa.key -pubout -outform DER -out spki.der
    openssl rsa -in rsa.key -RSAPublicKey_out -out pkcs1.pem
    openssl req -x509 -key rsa.key -subj /CN=escrow -out certificate.pem
    openssl x509 -in certificate.pem -outform DER -out certificate.der
    ssh-keygen -y -f rsa.key >line.pub
    ssh-keygen -q -s rsa.key -I escrow line.pub
    printf '\xef\xbb\xbf' | cat - spki.pem | sed 's/$/ \r/' >windows.pem
    iconv -t UTF-16 line.pub >utf16.pub
    sed 's/^/restrict /' line.pub >authorized_keys
    local file
    for file in spki.{pem,der} pkcs1.pem certificate.{pem,der} line{,-cert}.pub windows.pem \
        utf16.pub authorized_keys; do
        holdfast init --label "$file" --no-pin --escrow "$file"
    done
    assert_equal "$(listed '[.tokens[].escrow_key] | unique[]')" "$(fingerprint_of line.pub)"

    holdfast backup keys.holdfast
    openssl pkcs12 -export -inkey rsa.key -in certificate.pem -passout file:pin -out escrow.p12
    drill escrow.p12 --passphrase-file pin
}

test_whatever_init_takes_as_an_escrow_key_recovers() {
    local form
    openssl genrsa -primes 3 -out primes 2048
    cp primes primes-ssh
    ssh-keygen -q -p -N '' -f primes-ssh
    openssl genpkey -algorithm RSA -pkeyopt rsa_keygen_pubexp:4294967291 -out exponent
    openssl ecparam -name prime256v1 -genkey -noout -out named
    openssl ec -in named -conv_form compressed -out compressed
    openssl ec -in named -param_enc explicit -out explicit
    openssl ec -in named -no_public -out bare
    openssl genpkey -algorithm RSA-PSS -out pss
    for form in primes primes-ssh exponent compressed explicit bare pss; do
        rm -rf store keys.holdfast
        ssh-keygen -y -f "$form" >escrow.pub || openssl rsa -in pss -RSAPublicKey_out >escrow.pub
        make_token --escrow escrow.pub
        make_key mail
        holdfast backup keys.holdfast
        new_machine
        cp "$form" escrow
        recover
        assert_equal "$(holdfast pubkey mail)" "$(<mail.pub)"
    done
    assert_refused 11 RSA-PSS holdfast import pss --label old --pin-file pin
    assert_refused 10 'more than two primes' holdfast import primes --label old --pin-file pin
    assert_refused 10 'more than two primes' holdfast import primes-ssh --label old --pin-file pin
}

test_the_first_keygen_says_that_keys_end_with_the_tpm_and_takes_an_escrow_key() {
    make_escrow_key escrow
    HOLDFAST_STORE=$work/plain run holdfast keygen mail --pin-file pin
    assert_contains "${errors%%recovery code*}" 'keys end with this TPM'
    HOLDFAST_STORE=$work/plain assert_refused 1 'with no escrow' make_key more --escrow escrow.pub

    run make_key mail --escrow escrow.pub
    assert_lacks "$errors" 'end with this TPM'
    make_key more --escrow escrow.pub
    make_escrow_key other
    assert_refused 1 "escrow key $(fingerprint_of escrow.pub)" make_key third --escrow other.pub
    holdfast backup keys.holdfast
    assert_contains "$(drill)" '2 keys'
}

escrow_check() {
    { holdfast doctor --json || true; } |
        jq -r '.checks[] | select(.check == "escrow") | "\(.status): \(.finding)"'
}

test_doctor_names_a_key_that_is_in_no_backup() {
    token_with_key_and_backup
    [[ $(escrow_check) == ok:* ]]
    make_key later
    [[ $(escrow_check) == warning:*"key 'later'" ]]
    holdfast backup - >second.holdfast
    [[ $(escrow_check) == ok:* ]]
    rm -r store
    holdfast restore keys.holdfast
    [[ $(escrow_check) == ok:* ]]
    new_machine
    recover
    [[ $(escrow_check) == warning:*"key 'mail'" ]]
}

test_a_token_that_has_a_key_from_before_its_escrow_takes_no_more() {
    make_escrow_key escrow
    make_token --escrow escrow.pub
    holdfast init --label plain --no-pin
    sqlite3 store/holdfast.sqlite3 'UPDATE token SET serial = (SELECT serial FROM token WHERE id = 1)'
    make_key early --token plain
    sqlite3 store/holdfast.sqlite3 'UPDATE object SET token = 1; DELETE FROM token WHERE id = 2'
    [[ $(escrow_check) == failed:*"key 'early' was made without it"* ]]
    assert_refused 9 'may have added the escrow key' make_key later
    assert_refused 9 'may have added the escrow key' holdfast import escrow --label later
    assert_equal "$(listed '[.tokens[].keys[].recoverable]')" '[false]'
}

test_an_unfit_escrow_key_is_refused_with_the_command_for_a_fit_one() {
    make_escrow_key ed25519 -t ed25519
    make_escrow_key p384 -b 384
    make_escrow_key small -t rsa -b 1024
    make_escrow_key large -t rsa -b 3072
    openssl genpkey -algorithm ed25519 | openssl pkey -pubout >ed25519.pem
    local file remedy='ssh-keygen -t ecdsa -b 256'
    for file in ed25519.{pub,pem}; do
        assert_refused 11 Ed25519 make_token --escrow "$file"
        assert_contains "$errors" "$remedy"
    done
    assert_refused 11 "not on P-384; '$remedy" make_token --escrow p384.pub
    assert_refused 11 "not 1024; '$remedy" make_token --escrow small.pub
    HOLDFAST_TCTI=$filter:rsa-2048-only:$bare_tcti \
        assert_refused 11 "cannot load an RSA key of 3072 bits; '$remedy" \
        make_token --escrow large.pub
    assert_refused 10 'this is a private key' make_token --escrow p384
    assert_refused 10 'no public key' make_token --escrow pin
    cat small.pub large.pub >two.pub
    assert_refused 10 'several public keys' make_token --escrow two.pub
    head -c 100 large.pub >short.pub
    assert_refused 10 'cut short' make_token --escrow short.pub
    assert_equal "$(listed .tokens)" '[]'
}

test_nothing_claims_that_such_a_key_cannot_leave() {
    token_with_key_and_backup
    local fingerprint
    fingerprint=$(fingerprint_of escrow.pub)
    run holdfast keygen other --pin-file pin
    assert_contains "$errors" "recoverable by the holder of escrow key $fingerprint, from a backup"
    run holdfast list
    assert_contains "$output" "recoverable with escrow key $fingerprint"
    assert_lacks "$output" 'in TPM'
    run holdfast doctor
    assert_contains "$output" "escrow key $fingerprint"

    holdfast init --label plain --no-pin
    holdfast keygen ssh --token plain
    assert_equal "$(listed '.tokens[] | [.escrow_key, (.keys[0] | .recoverable, .born_in_tpm)]')" \
        "[\"$fingerprint\",true,false]"$'\n[null,false,true]'
}

test_tss2_files_go_neither_in_nor_out() {
    token_with_key_and_backup
    assert_refused 1 'token with escrow' holdfast export mail --passphrase-file pin --pin-file pin
    holdfast init --label plain --no-pin
    holdfast keygen web --token plain
    holdfast export web --passphrase-file pin --output web.pem
    assert_refused 1 'must be recoverable' \
        holdfast import web.pem --label copy --token test --passphrase-file pin --pin-file pin
}

test_the_drill_needs_no_tpm_and_writes_nothing() {
    token_with_key_and_backup
    tpm_stop
    rm -r store
    cp keys.holdfast before
    run drill
    assert_equal "$status" 0
    assert_contains "$output" "mail (ecdsa-p256 $(fingerprint_of mail.pub))"
    cmp keys.holdfast before
    [[ ! -e store ]]
}

test_a_wrong_escrow_key_changes_nothing() {
    token_with_key_and_backup
    new_machine
    make_escrow_key other
    make_escrow_key ed25519 -t ed25519
    assert_refused 10 "wrong escrow key: its fingerprint is $(fingerprint_of other.pub)" drill other
    assert_contains "$errors" "$(fingerprint_of escrow.pub)"
    assert_refused 10 'wrong key' drill ed25519
    assert_refused 10 'this is a public key' drill escrow.pub
    assert_refused 2 '--escrow-key' holdfast recover keys.holdfast
    assert_refused 2 'goes after --escrow-key' holdfast recover keys.holdfast escrow
    assert_refused 3 "no token 'nothing'" recover --token nothing
    mv other escrow
    assert_refused 10 'wrong escrow key' recover
    [[ ! -e store ]]
}

test_a_damaged_or_edited_backup_changes_nothing() {
    token_with_key_and_backup
    new_machine
    mv keys.holdfast sound
    local column
    for column in escrow_{key,parent_public,parent_private,duplicate,seed,creation,mac} \
        {root,open}_private terms_envelope; do
        cp sound keys.holdfast
        flip keys.holdfast token "$column"
        assert_refused 10 damaged drill
        assert_refused 10 damaged recover
    done
    local edit
    for edit in "escrow_key = x'', escrow_parent_public = x''" \
        "guard_kind = $(holdfast init --no-pin &&
            sqlite3 store/holdfast.sqlite3 'SELECT guard_kind FROM token' && rm -r store)"; do
        cp sound keys.holdfast
        sqlite3 keys.holdfast "UPDATE token SET $edit"
        assert_refused 10 edited recover
    done
    head -c 5000 sound >keys.holdfast
    assert_refused 10 'cut short' recover
    [[ ! -e store ]]
}

test_what_is_sound_of_a_damaged_backup_comes_back_on_request() {
    token_with_key_and_backup
    make_key other
    rm keys.holdfast
    holdfast backup keys.holdfast
    new_machine
    flip keys.holdfast object sealed_auth 'id > 2'
    assert_refused 10 "'other' in token 'test' is damaged" drill
    assert_refused 10 --skip-damaged recover
    [[ ! -e store ]]
    assert_refused 10 'with 1 key' recover --skip-damaged
    assert_signs mail
    assert_fails holdfast pubkey other
}

test_keys_outlive_damage_to_the_rest_of_their_tokens_record() {
    token_with_key_and_backup
    mv keys.holdfast sound
    local edit
    for edit in 'guard_kind = 1' 'guard_limit = 999' "open_private = x''" "escrow_mac = x''"; do
        new_machine
        cp sound keys.holdfast
        sqlite3 keys.holdfast "UPDATE token SET $edit"
        assert_refused 10 'with 1 key' recover --skip-damaged
        assert_equal "$(listed '.tokens[].pin')" set
        assert_equal "$(sqlite3 store/holdfast.sqlite3 'SELECT guard_limit FROM token')" 10
    done
    assert_signs mail
}

test_a_key_that_the_new_chip_cannot_hold_is_named_and_the_rest_comes() {
    make_escrow_key escrow -t rsa -b 3072
    make_token --escrow escrow.pub
    make_key large --type ecdsa-p384
    make_key mail
    holdfast backup keys.holdfast
    HOLDFAST_TEST_TCTI_PREFIX=$filter:minimal: new_machine
    assert_refused 11 'another with --escrow' recover
    make_escrow_key next
    assert_refused 11 "Leaving out 'large'" recover --escrow next.pub
    assert_equal "$(listed '[.tokens[] | .escrow_key, .keys[].label, .other_objects[]]')" \
        "[\"$(fingerprint_of next.pub)\",\"mail\"]"
    assert_signs mail
}

test_a_key_that_loses_a_use_on_the_new_chip_is_named() {
    token_with_key_and_backup
    HOLDFAST_TEST_TCTI_PREFIX=$filter:no-dual-use,checks-at-load: new_machine
    assert_refused 11 "'mail' signs and does not decrypt" recover
    assert_equal "$(listed '.tokens[].keys[].usage')" '["sign"]'
    assert_signs mail
}

test_a_key_that_the_tpm_would_not_load_is_not_stored() {
    token_with_key_and_backup
    openssl genrsa -3 -out three.pem 2048
    assert_refused 11 'does not support such a key' \
        holdfast import three.pem --label three --pin-file pin
    assert_fails client pkcs11-tool --module "$module" --login --pin "$(<pin)" \
        --write-object three.pem --type privkey
    assert_contains "$errors" CKR_KEY_SIZE_RANGE
    assert_equal "$(listed '[.tokens[].keys[].label]')" '["mail"]'
}

test_a_backup_may_have_several_tokens_and_escrow_keys() {
    token_with_key_and_backup
    make_escrow_key other
    holdfast init --label host --no-pin --escrow escrow.pub
    holdfast keygen host --token host >host.pub
    holdfast init --label work --no-pin --escrow other.pub
    holdfast init --label plain --no-pin
    rm keys.holdfast
    holdfast backup keys.holdfast
    new_machine
    assert_refused 2 '--label needs --token' recover --label new
    recover --token test
    assert_refused 1 "Passing over token 'test'" recover
    assert_contains "$errors" "'plain' has no escrow"
    assert_contains "$errors" "'work' needs another escrow key, $(fingerprint_of other.pub)"
    holdfast recover keys.holdfast --escrow-key other --pin-file pin
    assert_equal "$(listed '[.tokens[] | .label, .pin]')" \
        '["test","set","host","none","work","set"]'
    assert_signs mail host
}

test_a_dead_copy_makes_way_and_the_agent_follows() {
    token_with_key_and_backup
    make_askpass
    start_agent
    holdfast agent enable
    tpm_clear
    run holdfast doctor
    assert_contains "$output" 'holdfast recover'
    assert_lacks "$output" 'holdfast delete'
    run holdfast recover keys.holdfast --escrow-key escrow --pin-file pin --so-pin-file so-pin
    assert_equal "$status" 0
    assert_equal "$(listed '[.tokens[].label]')" '["test"]'
    assert_agent_signs mail
    holdfast recover store/replaced-1.sqlite3 --escrow-key escrow --check
    stop agent
    holdfast pin reset --so-pin-file so-pin --new-pin-file pin
}

test_a_recovered_token_that_has_died_too_does_not_count_as_having_the_keys() {
    token_with_key_and_backup
    new_machine
    recover
    tpm_clear
    assert_fails recover
    assert_lacks "$errors" 'these keys already'
    holdfast recover store/holdfast.sqlite3 --escrow-key escrow --pin-file pin
    assert_signs mail
}

test_a_dead_copy_with_newer_keys_stays() {
    token_with_key_and_backup
    make_key newer
    tpm_clear
    assert_refused 1 "The backup lacks 'newer'" recover
    holdfast recover store/holdfast.sqlite3 --escrow-key escrow --pin-file pin
    assert_signs mail newer
}

test_a_copy_that_works_is_never_replaced() {
    token_with_key_and_backup
    cp store/holdfast.sqlite3 before
    assert_refused 1 "'test' has these keys already" recover
    cmp store/holdfast.sqlite3 before
    run recover --label again
    assert_contains "$errors" "Token 'test' has the same keys"
    assert_equal "$(listed '[.tokens[].label]')" '["test","again"]'
}

test_a_boot_binding_is_not_carried_over() {
    tpm2_pcrextend "7:sha256=$(printf '7%.0s' {1..64})"
    token_with_key_and_backup --pcrs 7
    assert_signs mail
    new_machine
    run recover
    assert_contains "$errors" "'holdfast bind'"
    assert_signs mail
}

# copy_columns COLUMNS takes them from the second token to the first.
copy_columns() {
    sqlite3 store/holdfast.sqlite3 \
        "UPDATE token SET ($1) = (SELECT $1 FROM token WHERE slot = 2) WHERE slot = 1"
}

test_an_escrow_that_is_added_swapped_or_removed_is_noticed() {
    local all=escrow_key,escrow_parent_public,escrow_parent_private,escrow_duplicate,escrow_seed
    all+=,escrow_creation,escrow_mac
    make_escrow_key escrow
    make_escrow_key thief
    local change first second columns
    for change in ":thief:$all" "escrow:thief:$all" "escrow::$all" escrow:thief:escrow_key \
        escrow:thief:escrow_duplicate,escrow_seed; do
        IFS=: read -r first second columns <<<"$change"
        rm -rf store
        make_token ${first:+--escrow "$first.pub"}
        holdfast init --label second --no-pin ${second:+--escrow "$second.pub"}
        copy_columns "$columns"
        assert_refused 9 'restore a backup' holdfast keygen key --token test --pin-file pin
        assert_fails holdfast doctor --json
        assert_equal "$(jq -r '.checks[] | select(.check == "escrow" and .token == "test") |
            .status' <<<"$output")" failed
    done
}

test_binding_anew_gives_the_root_secret_to_no_other_escrow_key() {
    make_escrow_key thief
    tpm2_pcrextend "7:sha256=$(printf '7%.0s' {1..64})"
    make_token --pcrs 7
    holdfast init --label second --no-pin --escrow thief.pub
    copy_columns escrow_key,escrow_parent_public,escrow_parent_private
    cp store/holdfast.sqlite3 before
    assert_refused 9 edited holdfast bind --token test --remove --so-pin-file so-pin
    cmp store/holdfast.sqlite3 before
}

run_cases "$@"
