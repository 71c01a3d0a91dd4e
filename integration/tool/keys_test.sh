#!/bin/bash
# keygen, list, pubkey, rename and delete.
# Labels: quick
# shellcheck source=../support/tool.sh
source "$(dirname "$0")/../support/tool.sh"

test_one_command_leads_from_nothing_to_a_key() {
    run holdfast keygen laptop --pin-file pin
    [[ $output =~ ^ecdsa-sha2-nistp256\ [A-Za-z0-9+/=]+\ laptop$ ]] || fail "not one key line"
    echo "$output" >laptop.pub
    recovery_code >code
    assert_key_signs laptop
    holdfast pin reset --so-pin-file code --new-pin-file pin
    run holdfast keygen second --pin-file pin
    assert_lacks "$errors" recovery
}

test_a_key_that_the_chip_lacks_leaves_no_token_behind() {
    refused 11 'cannot hold an rsa-4096 key; it has ecdsa-p256' \
        keygen big --type rsa-4096 --pin-file pin
    [[ ! -e store && $(nv_indices) == 0 ]]
    make_token
    refused 11 'cannot hold an rsa-4096 key' keygen big --type rsa-4096 --pin-file pin
}

test_the_recovery_code_is_shown_even_if_the_first_key_fails() {
    assert_fails sh -c 'holdfast keygen laptop --pin-file pin >/dev/full'
    recovery_code >code
    holdfast pin reset --so-pin-file code --new-pin-file pin
}

test_no_token_is_made_if_its_code_cannot_be_shown() {
    if holdfast keygen laptop --pin-file pin 2>/dev/full; then fail "it went on"; fi
    if holdfast keygen laptop --pin-file pin 2>&-; then fail "it went on"; fi
    assert_equal "$(holdfast list --json | jq -c .)" '{"tokens":[]}'
    assert_equal "$(nv_indices)" 0
}

test_public_keys_agree_with_openssh_and_openssl() {
    make_token
    local type
    for type in ecdsa-p256 ecdsa-p384 ecdsa-p521 rsa-2048; do
        make_key "$type" --type "$type"
        assert_equal "$(holdfast pubkey "$type")" "$(<"$type.pub")"
        assert_equal "$(holdfast pubkey "$type" --format pem)" \
            "$(ssh-keygen -e -m PKCS8 -f "$type.pub")"
        holdfast pubkey "$type" --format pem | openssl pkey -pubin -outform DER >der
        holdfast pubkey "$type" --format=der | cmp - der
        assert_equal "$(listed "$type" '"\(.type) \(.fingerprint)"')" \
            "$type $(ssh-keygen -l -f "$type.pub" | cut -d ' ' -f 2)"
    done
    assert_equal "$(client ssh-keygen -D "$module" | sort)" "$(sort ./*.pub)"
}

test_list_tells_how_each_key_is_kept_and_needs_no_tpm() {
    make_token
    make_key plain
    make_key strict --always-authenticate
    pkcs11_tool --keypairgen --key-type EC:prime256v1 --label loose --extractable
    pkcs11_tool --keygen --key-type AES:16 --label secret
    pkcs11_tool --write-object pin --type data --label note
    tpm_stop
    local facts='"\(.computes) \(.born_in_tpm) \(.reauthentication)"'
    assert_equal "$(listed plain "$facts")" 'tpm true none'
    assert_equal "$(listed strict "$facts")" 'tpm true tpm'
    assert_equal "$(listed loose "$facts")" 'tpm+copy false none'
    assert_equal "$(listed secret .type) $(listed note .type)" 'aes-128 data'
    assert_equal "$(labels)" plain,strict,loose,secret,note
    holdfast list | grep -E '^  strict +ecdsa-p256 +tpm +in TPM +each use +- +SHA256:'
    holdfast list | grep -E '^  loose +ecdsa-p256 +tpm\+copy +outside +at login '
}

test_a_pin_window_is_listed_and_takes_one_pin_for_several_signatures() {
    openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256 -out key.pem
    holdfast import key.pem --label imported --pin-window 1h30m --pin-file pin >imported.pub
    make_key made --pin-window 8h
    make_key brief --pin-window 30s
    make_key plain
    local facts='"\(.reauthentication) \(.pin_window)"'
    assert_equal "$(listed imported "$facts"), $(listed made "$facts")" 'window 5400, window 28800'
    assert_equal "$(listed brief "$facts"), $(listed plain "$facts")" 'window 30, none null'
    assert_equal "$(holdfast list | grep -oE 'every [^ ]+' | xargs)" 'every 90m every 8h every 30s'
    assert_contains "$(holdfast csr made --pin-file pin | openssl req -noout -verify 2>&1)" OK
    refused 1 'needs the PIN again' export made --pin-file pin

    holdfast usage made sign --pin-file pin
    make_askpass
    start_agent
    add_to_agent
    local label
    for label in made imported made imported; do
        assert_agent_signs "$label"
    done
    assert_equal "$(wc -l <prompts)" 2
}

test_a_pin_window_that_is_no_time_is_refused_before_anything_is_made() {
    local window
    for window in 15 0s -5m 1.5h '15 m' 15min 30m1h 8d 7d1s 4294967297s ''; do
        refused 2 "from 1s to 7d with its unit" keygen key --pin-window "$window" --pin-file pin
    done
    refused 2 'do not go together' keygen key --pin-window 15m --always-authenticate
    [[ ! -e store ]]
    holdfast init --no-pin
    refused 2 'has no PIN for --pin-window' keygen key --pin-window 7d
}

test_a_listed_uri_finds_its_key_and_no_other() {
    make_token
    make_key 'a b;c=%ü'
    make_key other
    local uri
    uri=$(listed 'a b;c=%ü' .uri)
    assert_contains "$(holdfast list --uri)" "$uri"
    GNUTLS_PIN=$pin run client p11tool --provider "$module" --login --list-all "$uri"
    assert_equal "$(grep 'Label:' <<<"$output")" $'\tLabel: a b;c=%ü'
}

test_a_label_stays_text() {
    make_token
    local label=$'a\e[2J\n"\\\u202e\'; DROP TABLE objects'
    run holdfast keygen "$label" --pin-file pin
    assert_equal "${output#* * }" 'a\x1b[2J\x0a"\\xe2\x80\xae'"'; DROP TABLE objects"
    assert_equal "$(labels)" "$label"
    assert_lacks "$(holdfast list --uri; holdfast list --json)" $'\e'
    refused 1 'already has' keygen "$label" --pin-file pin
    assert_lacks "$errors" $'\e'
    refused 2 'not UTF-8' keygen $'\xff' --pin-file pin
    refused 2 '1 to 255 bytes' keygen '' --pin-file pin
    holdfast keygen --pin-file pin -- --odd
    holdfast pubkey -- --odd
}

test_rename_takes_the_public_key_and_certificate_along() {
    make_token
    make_key old
    make_key taken
    holdfast cert old --pin-file pin
    refused 1 "already has a 'taken'" rename old taken --pin-file pin
    holdfast rename old new --pin-file pin
    assert_equal "$(pkcs11_tool -O | grep -c 'label: *new$')" 3
    refused 3 "no key 'old'" pubkey old
    assert_key_signs old
}

test_delete_needs_agreement_and_takes_only_its_key() {
    make_token
    make_key gone
    make_key kept
    holdfast cert gone --pin-file pin
    refused 12 --yes delete gone
    refused 2 --whole-token delete --token test --yes
    refused 2 --whole-token delete gone --token test --whole-token --yes
    assert_equal "$(labels)" gone,kept
    holdfast delete gone --yes
    assert_equal "$(pkcs11_tool -O | sed -n 's/^ *label: *//p' | xargs)" 'kept kept'
    assert_key_signs kept
}

test_deleting_a_token_frees_its_index() {
    make_token
    holdfast init --label other --pin-file pin
    make_key kept --token other
    assert_equal "$(nv_indices)" 2
    refused 12 --yes delete --token test --whole-token
    holdfast delete --token test --whole-token --yes
    assert_equal "$(nv_indices)" 1
    assert_key_signs kept
}

test_several_tokens_are_never_guessed_between() {
    make_token
    holdfast init --label host --no-pin
    refused 1 "already a token 'host'" init --label host --no-pin
    refused 2 "('test', 'host'); choose one with --token" keygen key --pin-file pin
    refused 3 "no token 'none'" keygen key --token none --pin-file pin
    refused 2 'has no PIN' keygen key --token host --always-authenticate
    make_key key --token test
    holdfast pubkey key | cmp - key.pub
    setsid -w holdfast keygen key --token host >host.pub
    refused 2 'both have' delete key --yes
    holdfast pubkey key --token "$(holdfast list --json | jq -r '.tokens[1].serial')" |
        cmp - host.pub
}

test_keys_of_one_label_are_told_apart_by_id() {
    make_token
    pkcs11_tool --keypairgen --key-type EC:prime256v1 --label twin --id 0a
    pkcs11_tool --keypairgen --key-type EC:prime256v1 --label twin --id 0b
    refused 2 --id delete twin --yes
    holdfast delete twin --id 0A --yes
    assert_equal "$(listed twin .id)" 0b
}

test_of_two_keys_with_one_label_and_id_neither_is_deleted_unseen() {
    make_token
    pkcs11_tool --keypairgen --key-type EC:prime256v1 --label twin --id 0a
    pkcs11_tool --keypairgen --key-type EC:secp384r1 --label twin --id 0a
    refused 2 'holdfast rename' delete twin --id 0a --yes
    holdfast rename twin older --id 0a --pin-file pin
    holdfast delete twin --id 0a --yes
    assert_equal "$(labels) $(listed older .type)" 'older ecdsa-p256'
}

# agree_after_a_restore QUESTION ANSWER ARGUMENT...: while holdfast asks, theirs.holdfast takes the
# place of ours.holdfast. Their rows have the same ids.
agree_after_a_restore() {
    holdfast restore ours.holdfast --yes
    converse --meanwhile 'holdfast restore theirs.holdfast --yes' "$1" "$2" -- holdfast "${@:3}"
    assert_contains "$output" 'the token has been deleted'
    assert_equal "$(labels)" theirs
    holdfast cert theirs --show | cmp - theirs.crt
}

test_a_yes_does_not_reach_into_a_store_that_was_restored_meanwhile() {
    local name
    for name in ours theirs; do
        make_token
        make_key "$name"
        holdfast cert "$name" --pin-file pin >"$name.crt"
        holdfast backup "$name.holdfast"
        rm -r store
    done
    agree_after_a_restore '[y/N]' $'y\n' delete ours
    agree_after_a_restore 'to agree' $'test\n' delete --token test --whole-token
    holdfast restore ours.holdfast --yes
    holdfast cert ours --pin-file pin --yes >renewed.crt
    agree_after_a_restore '[y/N]' $'y\n' import renewed.crt
}

test_each_failure_has_its_status_and_changes_nothing() {
    make_token
    make_key laptop
    echo wrong >wrong
    refused 4 'PIN' keygen new --pin-file wrong
    refused 3 'cannot read absent' keygen new --pin-file absent
    refused 2 --pin-file keygen new
    refused 3 'is a token, not a key' delete test
    refused 3 'list --json' pubkey laptop --id 00
    refused 3 'folder absent' backup absent/file
    refused 3 'folder absent' export laptop --output absent/file
    HOLDFAST_STORE=store/holdfast.sqlite3 refused 1 'set HOLDFAST_STORE to a folder' list
    tpm_clear
    refused 8 cleared keygen new --pin-file pin
    tpm_stop
    refused 6 'no TPM' keygen new --pin-file pin
    assert_equal "$(labels)" laptop
    if holdfast pubkey laptop >/dev/full; then fail "a lost line went unnoticed"; fi
    head -c 4096 /dev/zero | tr '\0' x | dd of=store/holdfast.sqlite3 conv=notrunc status=none
    refused 9 store list
}

run_cases "$@"
