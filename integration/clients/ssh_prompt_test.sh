#!/bin/bash
# What the module's prompt says to a user of OpenSSH, where it appears, and how often.
# Labels: quick
# shellcheck source=../support/deferred.sh
source "$(dirname "$0")/../support/deferred.sh"

# prepare [INIT-FLAG...]
prepare() {
    make_token "$@"
    make_key work
    make_key production --always-authenticate
    make_askpass
}

# use_pinentry ANSWER... gives the answers in turn, and then cancels. It notes all that it is told.
use_pinentry() {
    printf '%s\n' "$@" >answers
    : >said
    cat >pinentry-script <<END
#!/bin/sh
echo OK
while read -r line; do
    printf '%s\n' "\$line" >>"$work/said"
    if [ "\$line" != GETPIN ]; then
        echo OK
    elif read -r answer <&3; then
        printf 'D %s\nOK\n' "\$answer"
    else
        echo ERR 83886179 cancelled
    fi
done 3<"$work/answers"
END
    chmod +x pinentry-script
    export HOLDFAST_ASKPASS=$work/pinentry-script
}

assert_dialogue() {
    assert_equal "$(grep -E '^(GETPIN|SETERROR|MESSAGE)' said)" "$(printf '%s\n' "$@")"
}

# Has ssh-keygen sign with the key `production`, with no agent and on a terminal.
certify_at_terminal() {
    [[ -e laptop ]] || ssh-keygen -q -t ed25519 -N '' -f laptop
    run "$source_folder/integration/support/converse" "Enter PIN for" "$pin"$'\n' "$@" -- \
        "${as_client[@]}" ssh-keygen -s production.pub -D "$module" -I laptop laptop.pub
    assert_equal "$status" 0
}

test_the_question_names_the_key_the_asker_and_what_is_granted() {
    prepare
    start_agent
    local asker='Asked by ssh-agent, for a program that Holdfast cannot see.'
    add_deferred
    assert_agent_signs work
    assert_equal "$(<prompts)" "Enter the PIN of token \"test\" to use key \"work\". \
This unlocks the token for the session. Fingerprint: $(fingerprint_of work.pub) $asker"
    assert_agent_signs production
    assert_contains "$(tail -n 1 prompts)" \
        "This allows one use of the key. Fingerprint: $(fingerprint_of production.pub) $asker"
    add_deferred
    assert_agent_signs production
    assert_contains "$(tail -n 1 prompts)" \
        "This allows one use of the key, and unlocks the token's ordinary keys for the session."
}

test_a_label_is_no_markup_and_is_cut_between_characters() {
    make_token
    make_key work
    make_askpass
    start_agent
    holdfast rename work '<b></b>work&quot;<!--' --pin-file pin
    add_deferred
    assert_agent_signs work
    assert_contains "$(<prompts)" 'key "\x3cb>\x3c/b>work\x26quot;\x3c!--". This'
    holdfast rename '<b></b>work&quot;<!--' "\"\"\"\"\"\"\"\"\"\"x$(printf 'é%.0s' {1..60})" \
        --pin-file pin
    add_deferred
    assert_agent_signs work
    assert_contains "$(tail -n 1 prompts | iconv -f UTF-8)" 'éé". This unlocks'
}

test_a_pinentry_asks_again_in_place() {
    prepare
    use_pinentry wrong-pin abc "$pin"
    start_agent
    add_deferred
    assert_agent_signs production
    assert_dialogue GETPIN 'SETERROR Wrong PIN; 9 tries left.' GETPIN \
        'SETERROR Wrong PIN: a PIN has 4 to 128 bytes, so no try was spent.' GETPIN
}

test_a_pinentry_gives_up_after_three_and_says_when_the_pin_locks() {
    prepare --tries 4
    use_pinentry wrong-pin{,,,,}
    start_agent
    add_deferred
    assert_fails ssh-add -T work.pub
    assert_dialogue GETPIN 'SETERROR Wrong PIN; 3 tries left.' GETPIN \
        'SETERROR Wrong PIN; 2 tries left.' GETPIN MESSAGE
    assert_contains "$(<said)" $'SETDESC Wrong PIN; 1 try left.\nMESSAGE'
    : >said
    assert_fails ssh-add -T work.pub
    assert_dialogue 'SETERROR The last PIN was wrong; 1 try left.' GETPIN MESSAGE
    assert_contains "$(tail -n 2 said)" 'holdfast pin reset'
}

test_a_pinentry_says_why_the_right_pin_did_not_help() {
    prepare
    use_pinentry "$pin"
    start_agent
    add_deferred
    tpm_clear
    assert_fails ssh-add -T work.pub
    assert_dialogue GETPIN MESSAGE
    assert_contains "$(tail -n 2 said)" cleared
}

test_with_no_display_the_terminal_asks_in_place_of_ssh_askpass() {
    prepare
    unset HOLDFAST_ASKPASS
    export SSH_ASKPASS=$work/askpass
    certify_at_terminal 'PIN: ' $'wrong-pin\n' $'9 tries left.\r\nPIN: ' "$pin"$'\n'
    assert_contains "$output" 'Asked by "ssh-keygen", process '
    DISPLAY=none SSH_ASKPASS_REQUIRE=never certify_at_terminal 'PIN: ' "$pin"$'\n'
    assert_lines prompts 0
    DISPLAY=none certify_at_terminal
    assert_lines prompts 1
}

test_an_agent_with_only_ssh_askpass_uses_it_unless_told_never() {
    prepare
    unset HOLDFAST_ASKPASS
    export SSH_ASKPASS=$work/askpass
    # As an agent does that goes to the background, this one leaves any terminal.
    mkdir bin
    printf '#!/bin/sh\nexec setsid "%s" "$@"\n' "$(command -v ssh-agent)" >bin/ssh-agent
    chmod +x bin/ssh-agent
    PATH=$work/bin:$PATH
    start_agent
    add_deferred
    assert_agent_signs production
    stop agent
    SSH_ASKPASS_REQUIRE=never start_agent
    add_deferred
    assert_fails ssh-add -T production.pub
    assert_lines prompts 1
}

run_cases "$@"
