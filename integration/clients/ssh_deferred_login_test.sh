#!/bin/bash
# An agent that has the keys before it has the PIN, and one PIN offered to several tokens.
# Labels: quick
# shellcheck source=../support/deferred.sh
source "$(dirname "$0")/../support/deferred.sh"

# prepare [INIT-FLAG...] makes the token `test` with the key `work`, and starts an empty agent.
prepare() {
    make_token "$@"
    make_key work
    make_askpass
    start_agent
}

# add_token NAME PIN [INIT-FLAG...] makes a token with one key, both called NAME.
add_token() {
    echo "$2" >"$1.pin"
    holdfast init --label "$1" --pin-file "$1.pin" --so-pin-file so-pin "${@:3}"
    holdfast keygen "$1" --token "$1" --pin-file "$1.pin" >"$1.pub"
}

assert_listed() {
    local key
    for key; do
        assert_contains "$(ssh-add -l)" "$(fingerprint_of "$key.pub")"
    done
}

# The wrong PINs that the TPM has counted against all tokens together.
wrong_pins() {
    local index total=0
    for index in $(tpm2_getcap handles-nv-index | grep -o '0x.*'); do
        total=$((total + 0x$(tpm2_nvread -C o -s 4 "$index" | od -An -tx1 | tr -d ' ')))
    done
    echo "$total"
}

test_keys_are_listed_with_no_tpm_and_the_first_signature_asks() {
    prepare
    make_key other --type rsa-2048
    tpm_stop
    add_deferred
    assert_listed work other
    assert_lines prompts 0
    tpm_power_on
    assert_agent_signs other
    assert_agent_signs work
    assert_agent_signs other
    assert_lines prompts 1
}

test_one_answer_serves_the_login_and_an_each_use_key() {
    prepare
    make_key production --always-authenticate
    add_deferred
    assert_agent_signs production
    assert_agent_signs work
    assert_lines prompts 1
    assert_agent_signs production
    assert_lines prompts 2
}

test_a_wrong_first_answer_costs_one_try_and_no_answer_costs_none() {
    prepare
    make_key production --always-authenticate
    add_deferred
    rm answer
    assert_fails ssh-add -T work.pub
    assert_equal "$(wrong_pins)" 0
    echo wrong-pin >answer
    assert_fails ssh-add -T production.pub
    assert_equal "$(wrong_pins)" 1
    assert_lines prompts 2
    cp pin answer
    assert_agent_signs work
    assert_contains "$(tail -n 1 prompts)" '9 tries left'
}

test_the_reserved_value_opens_nothing_elsewhere() {
    prepare
    assert_fails client pkcs11-tool --module "$module" --login --pin "$reserved" --list-objects
    assert_contains "$errors" CKR_PIN_INCORRECT
    echo "$reserved" >answer
    add_deferred
    assert_fails ssh-add -T work.pub
    stop agent
    HOLDFAST_PROMPT=never start_agent
    assert_fails add_deferred
    assert_equal "$(wrong_pins)" 0
    add_with "$pin"
    assert_agent_signs work
}

test_the_agent_signs_again_after_a_locked_pin_is_reset() {
    prepare --tries 3
    make_key production --always-authenticate
    add_with "$pin"
    echo wrong-pin >answer
    for _ in 1 2 3; do
        assert_fails ssh-add -T production.pub
    done
    cp pin answer
    assert_fails ssh-add -T work.pub
    echo another-pin >answer
    holdfast pin reset --so-pin-file so-pin --new-pin-file answer
    : >prompts
    assert_agent_signs work
    assert_agent_signs work
    assert_agent_signs production
    assert_lines prompts 2
}

test_the_agent_signs_again_when_a_restore_brings_the_token_back() {
    prepare
    holdfast backup keys.holdfast
    add_with "$pin"
    rm -r store
    assert_fails ssh-add -T work.pub
    holdfast restore keys.holdfast
    assert_agent_signs work
    assert_agent_signs work
    assert_lines prompts 1
}

test_a_token_that_gets_its_first_pin_asks_for_it() {
    holdfast init --label test --no-pin --so-pin-file so-pin
    holdfast keygen work >work.pub
    make_askpass
    start_agent
    add_deferred
    assert_agent_signs work
    assert_lines prompts 0
    holdfast pin change --new-pin-file pin
    assert_agent_signs work
    assert_lines prompts 1
}

test_one_tokens_pin_never_locks_the_others() {
    add_token before first-pin --tries 3
    add_token ours "$pin"
    add_token after third-pin
    make_askpass
    start_agent
    for _ in {1..10}; do
        add_with "$pin"
    done
    assert_listed before ours after
    assert_equal "$(wrong_pins)" $((1 + 5))
    assert_agent_signs ours
    assert_lines prompts 0
    cp before.pin answer
    assert_agent_signs before
    assert_lines prompts 1

    # A token with few tries left still takes its own PIN, when no other does.
    add_with third-pin
    assert_agent_signs after
    assert_lines prompts 1
}

test_two_tokens_open_although_a_later_owner_password_hides_their_counts() {
    add_token other other-pin --tries 3
    add_token ours "$pin"
    tpm2_changeauth -c owner unknown
    make_askpass
    start_agent
    for _ in {1..4}; do
        add_with "$pin"
    done
    assert_agent_signs ours
    assert_lines prompts 0
    cp other.pin answer
    assert_agent_signs other
}

test_one_tokens_pin_does_not_use_up_the_lockout_under_the_fallback_guard() {
    make_token
    holdfast delete --token test --whole-token --yes
    tpm2_changeauth -c owner unknown
    add_token other other-pin
    assert_equal "$(tpm2_getcap handles-nv-index)" ''
    add_token ours "$pin"
    make_askpass
    start_agent
    for _ in {1..10}; do
        add_with "$pin"
    done
    assert_agent_signs ours
    assert_lines prompts 0
    cp other.pin answer
    assert_agent_signs other
}

test_tokens_that_share_a_pin_open_with_no_prompt() {
    prepare
    add_token second "$pin" --tries 3
    add_with "$pin"
    assert_agent_signs work
    assert_agent_signs second
    assert_lines prompts 0
}

test_a_pin_that_no_token_takes_fails_and_leaves_each_its_last_try() {
    prepare --tries 3
    add_token second second-pin --tries 3
    assert_fails add_with wrong-pin
    assert_fails ssh-add -l
    assert_equal "$(wrong_pins)" 2
    for _ in 1 2 3; do
        assert_fails add_with wrong-pin
    done
    assert_equal "$(wrong_pins)" 4
    add_deferred
    assert_agent_signs work
}

test_an_only_token_takes_its_pin_on_the_last_try() {
    prepare --tries 3
    assert_fails add_with wrong-pin
    assert_fails add_with wrong-pin
    add_with "$pin"
    assert_agent_signs work
    assert_lines prompts 0
}

run_cases "$@"
