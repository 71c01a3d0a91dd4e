#!/bin/bash
# Tokens that are bound to the boot state, as the tool and ssh-agent meet them.
# shellcheck source=../support/tool.sh
source "$(dirname "$0")/../support/tool.sh"
# shellcheck source=../support/clients.sh
source "$(dirname "$0")/../support/clients.sh"

# record PCR TEXT does as firmware does. TEXT may have printf's escapes.
record() {
    tpm2_pcrextend "$1:sha256=$(printf %b "$2" | sha256sum | cut -c -64)"
}

# boot [FIRMWARE [POLICY [KERNEL]]] fills PCR 0 and 7, and PCR 11 as systemd's stub and phases do.
boot() {
    local event
    tpm_restart
    record 0 "${1:-firmware}"
    record 7 "${2:-policy}"
    for event in '.linux\0' "${3:-kernel}" enter-initrd leave-initrd sysinit ready; do
        record 11 "$event"
    done
    export HOLDFAST_PCR_SIGNATURE=$work/signature.json
}

# make_signer NAME [BITS]
make_signer() {
    openssl genrsa "${2:-2048}" | tee "$1.key" | openssl pkey -pubout -out "$1.pem"
}

# sign_kernel SIGNER KERNEL [OPTION...]
sign_kernel() {
    printf %s "$2" >kernel
    /usr/lib/systemd/systemd-measure sign --linux=kernel --tpm2-device="$TPM2TOOLS_TCTI" \
        --private-key="$1.key" --public-key="$1.pem" "${@:3}" >signature.json
}

bind_token() {
    run holdfast bind --so-pin-file so-pin "$@"
    assert_equal "$status" 0
}

assert_opens() {
    holdfast csr "${1:-key}" --subject /CN=test --pin-file pin | openssl req -verify -noout
}

# With no terminal and no --pin-file, asking for the PIN would end in another status.
assert_shut() {
    refused 14 "$1" csr "${2:-key}" --subject /CN=test
}

binding() {
    holdfast list --json | jq -c '.tokens[0].binding'
}

test_the_how_to() {
    boot
    follow boot 'Bind a new token'
    errors=$output recovery_code >pin
    assert_opens host
    follow boot 'Bind a token that you have'
    assert_equal "$(binding)" '{"pcrs":[0,7],"pcr_key":null}'

    boot 'new firmware'
    assert_shut 'PCR 0 (platform-code) has changed' host
    follow boot 'When the state has changed'
    assert_contains "${output%%ecovery code*}" \
        "now $(tpm2_pcrread sha256:0 | sed -n 's/.*0x//p' | tr A-F a-f)"
    assert_lacks "$output" 'PCR 7 ('
    assert_opens host

    boot firmware 'new policy'
    NEXT=$(tpm2_pcrread sha256:7 | sed -n 's/.*0x//p')
    export NEXT
    boot 'new firmware'
    follow boot 'Bind ahead of an update'
    boot 'new firmware' 'new policy'
    assert_opens host
    boot 'new firmware'

    make_signer vendor
    install -D vendor.pem run/systemd/tpm2-pcr-public-key.pem
    sign_kernel vendor kernel
    follow boot 'Follow signed kernel updates'
    boot firmware policy 'new kernel'
    sign_kernel vendor 'new kernel'
    assert_opens host

    boot firmware 'other policy' 'other kernel'
    follow boot 'Remove the binding'
    assert_equal "$(binding)" null
    assert_opens host
}

test_a_wrong_state_asks_for_no_pin_and_names_the_cause() {
    boot
    make_token --pcrs platform-code+7
    make_key key
    boot firmware 'other policy'
    assert_shut 'PCR 7 (secure-boot-policy) has changed'
    assert_contains "$errors" 'Secure Boot was turned on or off'
    assert_contains "$errors" 'holdfast bind'
    refused 14 'PCR 7' keygen other
    refused 14 'PCR 7' rename key other
    refused 14 'PCR 7' usage key sign
    refused 14 'PCR 7' pin change
    refused 14 'PCR 7' cert key --subject /CN=test
    refused 14 'PCR 7' export key --format tss2 --output key.tss2
    assert_equal "$(labels)" key
    assert_equal "$(holdfast pubkey key)" "$(<key.pub)"
    assert_contains "$(holdfast list)" 'bound to PCR 0+7'
    assert_fails pkcs11_tool --list-objects

    run holdfast doctor --json
    assert_equal "$status" 1
    output=$(jq '.checks[] | select(.check == "boot" and .status == "failed")' <<<"$output")
    assert_contains "$(jq .finding <<<"$output")" 'PCR 7 (secure-boot-policy)'
    assert_contains "$(jq .remedy <<<"$output")" 'holdfast bind'
    assert_equal "$(sql 'SELECT user_failures FROM token')" 0

    boot 'other firmware' 'other policy'
    assert_shut 'and so has PCR 7'
    boot
    assert_opens
    assert_contains "$(holdfast doctor || true)" 'the boot state is right'
}

test_only_the_recovery_code_binds_anew() {
    boot
    make_token
    make_key key
    refused 2 'not bound yet' bind
    bind_token --pcrs 7
    run setsid -w holdfast bind
    assert_equal "$status" 0
    assert_contains "$errors" 'nothing has changed'

    boot firmware 'other policy'
    refused 4 'wrong recovery code' bind --so-pin-file pin
    assert_shut 'PCR 7'
    echo another-pin >pin
    holdfast pin reset --so-pin-file so-pin --new-pin-file pin
    assert_shut 'PCR 7'
    bind_token
    assert_opens
    boot
    assert_shut 'PCR 7'
}

test_a_bound_token_that_gains_a_pin_stays_bound() {
    boot
    holdfast init --no-pin --pcrs 7
    make_key key
    holdfast pin change --new-pin-file pin
    assert_opens
    boot firmware 'other policy'
    assert_shut 'PCR 7'
}

test_a_pcr_key_accepts_what_it_has_signed_and_no_more() {
    boot
    make_signer vendor
    make_signer stranger
    sign_kernel vendor kernel
    make_token --pcr-key vendor.pem --pcrs 7
    make_key key
    assert_equal "$(binding | jq -r .pcr_key)" \
        "$(ssh-keygen -i -m PKCS8 -f vendor.pem | fingerprint_of -)"

    boot firmware policy update
    assert_shut 'PCR 11 (kernel-boot) has a value that the PCR key has not signed'
    sign_kernel stranger update
    assert_shut 'has not signed'
    refused 14 '--pcr-key none' bind --so-pin-file so-pin
    sign_kernel vendor update --phase=enter-initrd
    assert_shut 'phase of the boot'
    sign_kernel vendor update
    assert_opens

    boot firmware 'other policy' update
    assert_shut 'PCR 7'
    bind_token --pcrs 0
    assert_equal "$(binding | jq -c '[.pcrs, .pcr_key != null]')" '[[0],true]'
    bind_token --pcrs none
    assert_contains "$errors" 'add --pcrs 7'
    assert_opens
    sign_kernel stranger update
    bind_token --pcr-key stranger.pem
    assert_opens
    bind_token --pcr-key none
    assert_equal "$(binding)" null
}

test_the_signature_file_is_not_trusted() {
    boot
    make_signer vendor
    sign_kernel vendor kernel
    holdfast init --no-pin --pcr-key vendor.pem
    make_key key
    mv signature.json good
    assert_shut 'signature.json is not there'
    { printf '\xef\xbb\xbf' && jq . good | sed 's/$/ \r/'; } >signature.json
    assert_opens
    jq '.sha256 |= [7, null, [], {pol: 1}, (.[] | .sig = "!"), (.[] | .sig = "AAAA"), .[]]' good \
        >signature.json
    assert_opens
    jq '.sha256[].sig = .sha256[0].sig' good >signature.json
    assert_shut 'has not signed'

    local content
    for content in '' null '[]' "$(head -c 200 good)" "$(printf '{"a":%.0s' {1..9999})"; do
        printf %s "$content" >signature.json
        assert_shut 'is not what'
    done
    truncate -s 2M signature.json
    assert_shut 'up to 1 MiB'
    rm signature.json
    mkfifo signature.json
    assert_shut 'up to 1 MiB'
}

test_a_binding_that_makes_no_sense_takes_force() {
    boot
    record 10 file
    record 16 debug
    make_signer vendor
    local init=(init --no-pin --so-pin-file so-pin)
    refused 2 'PCR 4 is blank' "${init[@]}" --pcrs 4+7
    refused 2 'PCR 17 is blank' "${init[@]}" --pcrs 17
    refused 2 'PCR 16 can be reset' "${init[@]}" --pcrs debug
    refused 2 'PCR 23 can be reset' "${init[@]}" --pcrs 23
    refused 2 'PCR 10 changes' "${init[@]}" --pcrs ima
    refused 2 'PCR 11 is the one' "${init[@]}" --pcrs 11 --pcr-key vendor.pem
    refused 14 'would not open now' "${init[@]}" --pcr-key vendor.pem
    [[ ! -e store/holdfast.sqlite3 ]]

    run holdfast "${init[@]}" --pcrs 16 --pcr-key vendor.pem --force
    assert_equal "$status" 0
    assert_contains "$errors" 'will not open in the present state'
    sign_kernel vendor kernel
    make_key key
    record 16 more
    bind_token
    assert_opens
    bind_token --force --pcrs "$(seq -s + 0 23)"
    assert_opens
}

test_pcrs_are_spelled_as_for_systemd() {
    boot
    make_token --pcrs 7
    local list
    for list in 0+7 7,0 '0, 7' 7:sha256+Platform-Code 0+7+7+; do
        bind_token --pcrs "$list"
        assert_equal "$(binding | jq -c .pcrs)" '[0,7]'
    done
    for list in 24 seven 7x 0-7 4294967303; do
        refused 2 "'$list' is no PCR" bind --pcrs "$list"
    done
    refused 2 'names no PCR' bind --pcrs +
    refused 2 'no other bank' bind --pcrs 7:sha1
    refused 2 'must be 64 hex digits' bind --pcrs 7:sha256=00
    refused 2 --remove bind --remove --pcrs 7
}

test_a_token_is_bound_ahead_of_an_update() {
    local next
    boot firmware 'new policy'
    next=$(tpm2_pcrread sha256:7 | sed -n 's/.*0x/0x/p')
    boot
    make_token --pcrs 0+7
    make_key key
    refused 2 'only one value' bind --pcrs "7=$next+7=$next"
    refused 2 'must be 64 hex digits' bind --pcrs "7:sha256=${next%?}g"
    refused 2 'PCR 7 is blank' bind --pcrs "7:sha256=$(printf %064d 0)"
    bind_token --pcrs "7:sha256=$next+0"
    assert_contains "$errors" 'does not open until the PCRs have the stated values'
    assert_lacks "$errors" 'has changed. Most likely'
    assert_shut 'PCR 7'
    assert_shut 'bound ahead of an update'
    bind_token
    assert_opens

    next=$(tr A-F a-f <<<"${next#0x}")
    bind_token --pcrs "0+secure-boot-policy:sha256=$next"
    make_token --if-missing --pcrs "0+7:sha256=$next"
    refused 1 'not bound like that' init --label test --if-missing --pcrs "0:sha256=$next+7"
    boot 'other firmware' 'new policy'
    assert_shut 'PCR 0'
    boot firmware 'new policy'
    assert_opens
}

test_the_tool_says_what_a_binding_needs() {
    boot
    record 8 commands
    run make_token --pcrs 7
    assert_contains "$errors" 'encrypted or verified root file system, and a kernel command line'
    assert_contains "$errors" 'rescue image can open the token'
    make_signer vendor
    sign_kernel vendor kernel
    bind_token --pcrs 7+8 --pcr-key vendor.pem
    assert_contains "$errors" 'Only Secure Boot with keys of your own'
    assert_contains "$errors" 'can change at an ordinary boot'
}

test_an_unfit_pcr_key_is_refused() {
    boot
    make_token
    make_signer short 1024
    openssl ecparam -name P-256 -genkey | openssl pkey -pubout -out ec.pem
    refused 10 'not an RSA key of 2048' bind --pcr-key short.pem
    refused 10 'not an RSA key of 2048' bind --pcr-key ec.pem
    refused 10 'private key' bind --pcr-key short.key
    refused 3 'on other machines use --pcrs' bind --pcr-key missing.pem
}

test_a_binding_that_someone_has_edited_is_not_renewed() {
    boot
    make_token --pcrs 7
    make_key key
    sql 'UPDATE token SET pcr_mask = 1'
    assert_shut 'PCR 0'
    refused 9 edited bind --so-pin-file so-pin
    sql "UPDATE token SET pcr_mask = 0, pcr_values = x'', terms_envelope = x''"
    refused 9 edited csr key --subject /CN=test --pin-file pin
}

test_an_edit_makes_the_recovery_code_drop_neither_the_pin_nor_the_binding() {
    boot
    make_token --pcrs 7
    make_key key
    cp store/holdfast.sqlite3 sound
    local strip unbound="pcr_mask = 0, pcr_values = x''"
    for strip in '' ", terms_envelope = x''"; do
        sql "UPDATE token SET guard_kind = 1 $strip"
        refused 9 edited bind --pcrs 0+7 --so-pin-file so-pin
        sql "UPDATE token SET guard_kind = 0, $unbound"
        refused 9 edited pin reset --so-pin-file so-pin --new-pin-file pin
        cp sound store/holdfast.sqlite3
        sql "UPDATE token SET guard_limit = 999 $strip"
        refused 9 edited pin reset --so-pin-file so-pin --new-pin-file pin
        cp sound store/holdfast.sqlite3
        sql "UPDATE token SET $unbound $strip"
        assert_fails client pkcs11-tool --module "$module" --so-pin "$(<so-pin)" --init-token \
            --label again
        assert_contains "$errors" CKR_GENERAL_ERROR
        cp sound store/holdfast.sqlite3
    done
    assert_opens
}

test_a_binding_that_changes_while_the_code_is_typed_is_not_built_on() {
    boot
    make_token --pcrs 7
    cp store/holdfast.sqlite3 sound
    sql 'UPDATE token SET pcr_mask = 1'
    mkfifo code
    # Opening the pipe waits for the tool, which by then has read the token.
    spawn typist bash -c '{ cat sound >store/holdfast.sqlite3; cat so-pin; } >code'
    refused 1 'has just changed' bind --so-pin-file code
    assert_equal "$(binding)" '{"pcrs":[7],"pcr_key":null}'
}

test_a_token_that_is_initialised_again_stays_bound() {
    boot
    make_token --pcrs 7
    boot firmware 'other policy'
    local so=(client pkcs11-tool --module "$module" --so-pin "$(<so-pin)")
    "${so[@]}" --init-token --label again
    "${so[@]}" --init-pin --login --pin "$(<pin)"
    assert_equal "$(binding)" '{"pcrs":[7],"pcr_key":null}'
    refused 14 'PCR 7' keygen key --pin-file pin
    boot
    make_key key
    assert_opens
}

test_the_store_keeps_nothing_from_before_the_binding() {
    boot
    holdfast init --no-pin --so-pin-file so-pin
    local blobs blob
    blobs=$(sql "SELECT hex(root_private) || ' ' || hex(open_private) FROM token")
    bind_token --pcrs 7
    for blob in $blobs; do
        assert_lacks "$(cat store/* | basenc --base16 -w 0)" "${blob: -64}"
    done
}

test_a_copy_that_restore_has_left_is_named() {
    boot
    make_token
    holdfast backup saved
    holdfast restore saved --yes
    bind_token --pcrs 7
    assert_contains "$errors" "$work/store/replaced-1.sqlite3"
}

test_a_cleared_tpm_is_not_taken_for_a_wrong_state() {
    boot
    make_token --pcrs 7
    boot firmware 'other policy'
    tpm_clear
    refused 8 cleared keygen key
    refused 8 cleared bind
}

test_the_tokens_of_a_format_1_store_can_be_bound() {
    local token key
    tpm_stop
    install -d -m 700 store
    install -m 600 "$source_folder/test/store/format-1/holdfast.sqlite3" store
    install -m 600 "$source_folder/test/store/format-1/tpm2-00.permall" tpm
    tpm_power_on
    for token in index 'no pin' fallback; do
        boot
        bind_token --token "$token" --pcrs 7
        boot firmware 'other policy'
        refused 14 'PCR 7' csr open --token "$token" --subject /CN=test
        bind_token --token "$token"
        for key in p256 open; do
            holdfast csr "$key" --token "$token" --subject /CN=test --pin-file pin |
                openssl req -verify -noout
        done
    done
}

test_an_agent_lists_the_keys_and_signs_once_they_are_bound_anew() {
    boot
    holdfast init --no-pin --pcrs 7 --so-pin-file so-pin
    make_key host
    boot firmware 'other policy'
    start_agent
    holdfast agent load
    assert_equal "$(agent_comments)" host
    assert_fails ssh-add -T host.pub
    bind_token
    assert_agent_signs host
    record 7 later
    assert_agent_signs host
}

test_an_agent_asks_for_no_pin_in_a_wrong_state() {
    boot
    make_token --pcrs 7
    make_key plain
    make_key guarded --always-authenticate
    make_askpass
    boot firmware 'other policy'
    start_agent
    holdfast agent load
    assert_fails ssh-add -T plain.pub
    assert_equal "$(grep -c 'PIN' prompts || true)" 0
    bind_token
    assert_agent_signs plain
    assert_agent_signs guarded

    record 7 later
    assert_agent_signs plain
    assert_fails ssh-add -T guarded.pub
}

run_cases "$@"
