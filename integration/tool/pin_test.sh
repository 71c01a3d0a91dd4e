#!/bin/bash
# PINs from files and from a terminal, and what else the tool does at a terminal.
# Labels: quick
# shellcheck source=../support/tool.sh
source "$(dirname "$0")/../support/tool.sh"

# The PIN as another program would send it.
assert_pin_is() {
    pin=$1 pkcs11_tool -O
}

test_a_pin_file_may_be_saved_in_any_usual_way() {
    make_token
    printf %s "$pin" >bare
    printf '%s\r\n' "$pin" >crlf
    printf '\xef\xbb\xbf%s\r\n' "$pin" >marked
    iconv -t UTF-16 crlf >wide
    printf '%s\n\n  \t\n' "$pin" >blank-line
    local file
    for file in bare crlf marked wide blank-line; do
        holdfast keygen "$file" --pin-file "$file"
    done
    holdfast keygen piped --pin-file - <crlf
    printf '%s\n' "$pin" more >two-lines
    refused 10 'one line' keygen key --pin-file two-lines
    assert_lacks "$(holdfast list)" tries

    # In UTF-16, one half of this character is a line feed's byte.
    local encoding
    for encoding in UTF-16 UTF-16BE; do
        printf '%s\n' "$pin" 'pin-上-2' | iconv -t "$encoding" |
            holdfast pin change --pin-file - --new-pin-file -
        holdfast pin change --pin-file - --new-pin-file pin <<<'pin-上-2'
    done
}

test_what_is_odd_about_a_pin_file_is_said() {
    make_token
    echo "$pin " >spaced
    refused 4 'ends with a space' keygen key --pin-file spaced
    printf 'p\xe4sse\n' >latin
    refused 4 'not UTF-8' keygen key --pin-file latin
    refused 3 'name a file that holds the PIN' keygen key --pin-file 1234
    refused 10 'no line left for the PIN' pin change --pin-file - --new-pin-file - <<<"$pin"
    refused 4 'is empty' keygen key --pin-file /dev/null
}

test_a_pin_is_never_taken_or_repeated_from_the_command_line() {
    refused 2 --pin-file keygen key --pin=hunter2
    assert_lacks "$errors" hunter2
    refused 2 --pin-file keygen key --pin hunter2
    assert_lacks "$errors" hunter2
    refused 2 'use --new-pin-file' pin change --new-pin hunter2
    refused 2 'too many' pin change hunter2
    assert_lacks "$errors" hunter2
}

test_an_unfit_pin_makes_no_token() {
    echo abc >short
    : >empty
    refused 4 '4 to 128' init --pin-file short
    refused 4 '4 to 128' keygen key --pin-file empty
    refused 4 '4 to 128' init --pin-file pin --so-pin-file empty
    refused 2 'do not go together' init --pin-file pin --no-pin
    refused 2 'from 1 to 1000' init --pin-file pin --tries 0
    refused 2 '1 to 32 bytes' init --pin-file pin --label "$(printf %033d 0)"
    [[ ! -e store/holdfast.sqlite3 ]]
}

test_change_replaces_the_pin_or_the_recovery_code() {
    make_token
    printf '%s\n' "$pin" ' new pin ' | holdfast pin change --pin-file - --new-pin-file -
    assert_pin_is ' new pin '
    refused 4 PIN keygen key --pin-file pin
    echo new-so-pin >new-so
    holdfast pin change --so --so-pin-file so-pin --new-pin-file new-so
    refused 4 PIN pin reset --so-pin-file so-pin --new-pin-file pin
    holdfast pin reset --so-pin-file new-so --new-pin-file pin
    assert_pin_is "$pin"
}

test_a_new_recovery_code_is_random_and_is_shown_before_it_counts() {
    make_token
    refused 2 --so-pin-file pin change --so --pin-file so-pin
    refused 2 --pin-file pin change --so-pin-file so-pin --new-pin-file pin
    if holdfast pin change --so --so-pin-file so-pin 2>/dev/full; then fail "it went on"; fi
    run setsid -w holdfast pin change --so --so-pin-file so-pin
    recovery_code >code
    refused 4 'recovery code' pin reset --so-pin-file so-pin --new-pin-file pin
    holdfast pin reset --so-pin-file code --new-pin-file pin
}

test_a_second_pin_comes_with_a_warning_about_ssh_add() {
    run make_token
    assert_lacks "$errors" ssh-add
    run holdfast init --label host --no-pin
    assert_lacks "$errors" ssh-add
    run holdfast init --label other --pin-file pin
    assert_contains "$errors" 'tries one PIN on every token'
}

test_reset_unlocks_a_token_and_keeps_its_keys() {
    make_token --tries 2
    make_key laptop
    echo wrong >wrong
    refused 4 '1 try' keygen key --pin-file wrong
    assert_contains "$(holdfast list)" '1 of 2 PIN tries left'
    assert_fails holdfast keygen key --pin-file wrong
    refused 5 'holdfast pin reset' keygen key --pin-file pin
    assert_equal "$(holdfast list --json | jq -r '.tokens[0].pin')" locked
    holdfast pin reset --so-pin-file so-pin --new-pin-file pin
    assert_key_signs laptop
}

test_a_token_with_no_pin_can_be_given_one() {
    holdfast init --no-pin
    setsid -w holdfast keygen laptop >laptop.pub
    setsid -w holdfast pin change --new-pin-file pin
    refused 2 --pin-file keygen key
    assert_key_signs laptop
}

test_a_new_pin_is_typed_twice_unseen_and_may_be_retried() {
    converse 'New PIN' $'abc\n' 'New PIN' $'first-try\n' again $'other-try\n' \
        'New PIN' "$pin"$'\n' again "$pin"$'\n' -- holdfast keygen laptop
    assert_equal "$status" 0
    assert_contains "$output" '4 to 128'
    assert_contains "$output" differ
    assert_contains "$output" $'\r| Making an ecdsa-p256 key'
    assert_contains "$output" $'\r\e[Kecdsa-sha2-nistp256 '
    assert_lacks "$output" "$pin"
    assert_pin_is "$pin"
}

test_a_new_key_comes_with_the_way_into_the_agent() {
    make_token
    converse -- holdfast keygen first --pin-file pin
    assert_contains "$output" 'holdfast agent load'
}

test_a_wrong_pin_is_told_before_a_new_one_is_asked_for() {
    make_token
    converse 'Enter the PIN' $'wrong\n' -- holdfast pin change
    assert_equal "$status" 4
    converse 'Enter the PIN' "$pin"$'\n' New $'next-pin\n' again $'next-pin\n' -- \
        holdfast pin change --pin-file -
    assert_equal "$status" 0
    assert_lacks "$output" "$pin"
    assert_pin_is next-pin
}

test_giving_up_at_the_prompt_restores_the_echo_and_costs_no_try() {
    make_token
    converse 'Enter the PIN' $'half\003' -- holdfast keygen key
    assert_equal "$status" 130
    converse 'Enter the PIN' $'\004' -- holdfast keygen key
    assert_equal "$status" 12
    assert_lacks "$(holdfast list)" tries
}

test_a_missing_tpm_is_told_before_a_pin_is_asked_for() {
    tpm_stop
    converse -- holdfast keygen key
    assert_equal "$status" 6
}

test_deleting_is_confirmed_at_the_terminal() {
    make_token
    make_key laptop
    converse -- holdfast pubkey laptop --format der
    assert_contains "$output" binary
    converse '[y/N]' $'\n' -- holdfast delete laptop
    assert_contains "$output" "$(listed laptop .fingerprint)"
    assert_equal "$status $(labels)" '12 laptop'
    converse 'to agree' $'y\n' -- holdfast delete --token test --whole-token
    assert_equal "$status $(labels)" '12 laptop'
    converse '[y/N]' $'y\n' -- holdfast delete laptop
    assert_equal "$status $(labels)" '0 '
    converse 'to agree' $'test\n' -- holdfast delete --token test --whole-token
    assert_equal "$status $(nv_indices)" '0 0'
}

test_a_new_pin_comes_with_what_it_does_not_undo() {
    holdfast init --no-pin --so-pin-file so-pin
    run holdfast pin change --new-pin-file pin
    assert_contains "$errors" 'backup from before opens every key'
    local verb
    for verb in 'change --pin-file pin' 'reset --so-pin-file so-pin'; do
        # shellcheck disable=SC2086 # the verb and its option are separate words
        run holdfast pin $verb --new-pin-file pin
        assert_contains "$errors" "stays so, until 'holdfast agent lock'"
        assert_contains "$errors" 'If somebody has used the old PIN'
    done
}

run_cases "$@"
