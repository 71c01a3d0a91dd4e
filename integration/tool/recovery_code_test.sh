#!/bin/bash
# How the recovery code is shown, and how it may be spelled in the tool and in other programs.
# Labels: quick
# shellcheck source=../support/tool.sh
source "$(dirname "$0")/../support/tool.sh"

token_with_code() {
    run holdfast init --pin-file pin
    code=$(recovery_code)
}

# Leaves the token as one that was made in format 1.
forget_kind() {
    sql 'UPDATE token SET so_pin_kind = 0'
}

reset_with() {
    printf '%s\n' "$1" >entry
    holdfast pin reset --so-pin-file entry --new-pin-file pin
}

# reset_refused TEXT ENTRY
reset_refused() {
    assert_fails reset_with "$2"
    assert_equal "$status" 4
    assert_contains "$errors" "$1"
}

as_so() {
    client pkcs11-tool --module "$module" --so-pin "$@"
}

assert_tries_spent() {
    assert_contains "$(tpm2_getcap properties-variable)" "LOCKOUT_COUNTER: 0x$1"$'\n'
}

test_every_faithful_spelling_passes() {
    token_with_code
    local entry
    for entry in "${code^^}" "${code//-/ }" "${code//-/}" $'\n\n    '"$code"$' \r' "'$code'." \
        "${code//-/ – }" "${code//-/$'\u00a0'}" "${code//-/$'\n'}" "$(tr 01 Ol <<<"$code")"; do
        run reset_with "$entry"
        assert_equal "$status" 0
        assert_lacks "$errors" 'counts as part'
    done
    as_so "${code^^}" --login --init-pin --new-pin "$pin"
    converse 'recovery code' "${code//-/ }"$'\n' -- holdfast pin reset --new-pin-file pin
    assert_equal "$status" 0
    assert_tries_spent 0
}

test_what_cannot_be_a_code_costs_no_try() {
    token_with_code
    reset_refused 'this has 31' "${code:1}"
    reset_refused 'this has 28' "${code:5}"
    reset_refused 'this has 33' "${code}0"
    reset_refused 'no try was spent' "g${code:1}"
    reset_refused 'no try was spent' $'\xff'"$code"
    reset_refused 'no try was spent' "$pin"
    assert_fails as_so "${code:5}" --login --init-pin --new-pin "$pin"
    assert_contains "$errors" CKR_PIN_INCORRECT
    assert_tries_spent 0
    reset_refused '2 tries left' "$(tr 0-9a-f 1-9a-f0 <<<"${code^^}")"
    assert_tries_spent 1
}

test_a_chosen_so_pin_keeps_its_exact_bytes_whatever_its_shape() {
    so_pin=0123456789ABCDEF0123456789ABCDEF
    echo "$so_pin" >so-pin
    make_token
    reset_with "$so_pin"
    assert_tries_spent 0
    reset_refused 'given exactly' "${so_pin,,}"
    echo ' chosen ' >spaced
    holdfast pin change --so --so-pin-file so-pin --new-pin-file spaced
    reset_with ' chosen '
}

test_the_kind_follows_a_change_and_outlasts_a_new_start() {
    make_token
    run holdfast pin change --so --so-pin-file so-pin
    code=$(recovery_code)
    as_so "${code^^}" --init-token --label again
    reset_with "${code//-/}"
    as_so "${code^^}" --login --login-type so --change-pin --new-pin 'Not a code'
    reset_with 'Not a code'
    assert_tries_spent 0
}

test_an_older_tokens_code_may_be_respelled_at_no_cost() {
    token_with_code
    local entry
    for entry in "$code" "${code^^}" "${code//-/}" "    $code"; do
        forget_kind
        reset_with "$entry"
    done
    reset_refused 'no try was spent' "${code:1}"
    assert_tries_spent 0

    forget_kind
    reset_refused '1 try left' "$(tr 0-9a-f 1-9a-f0 <<<"${code//-/ }")"
    reset_with "${code//-/ }"
}

test_an_older_tokens_chosen_so_pin_passes_even_if_it_looks_like_a_code() {
    so_pin=0123456789abcdef0123456789abcdef
    echo "$so_pin" >so-pin
    make_token
    forget_kind
    reset_with "$so_pin"
    reset_with "$so_pin"
    assert_tries_spent 1
    assert_lacks "$(client pkcs11-tool --module "$module" -L)" 'SO PIN count low'

    reset_refused '1 try left' wrong-pin
    forget_kind
    reset_with "$so_pin"
    assert_tries_spent 2
}

test_a_code_reaches_the_terminal_when_messages_do_not() {
    converse -- bash -c 'holdfast keygen key --pin-file pin 2>/dev/null >key.pub'
    reset_with "$(errors=$output recovery_code)"
    converse 'recovery code' "$(<entry)"$'\n' -- bash -c 'holdfast pin change --so 2>log'
    assert_equal "$(errors=$output recovery_code)" "$(errors=$(<log) recovery_code)"

    # A script that keeps the messages has the code, and shows it to nobody.
    converse -- bash -c 'holdfast init --label script --pin-file pin 2>log'
    assert_equal "$status $output" '0 '
    converse -- holdfast init --label once --pin-file pin
    assert_equal "$(errors=$output recovery_code | wc -l)" 1
}

run_cases "$@"
