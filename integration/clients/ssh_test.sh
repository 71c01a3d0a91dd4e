#!/bin/bash
# Stock OpenSSH logs in to a real sshd with keys that were born in the TPM.
# Labels: quick
# shellcheck source=../support/clients.sh
source "$(dirname "$0")/../support/clients.sh"

test_the_manual_leads_from_nothing_to_a_login() {
    start_sshd
    make_askpass
    start_agent
    follow_readme
    assert_contains "$output" "recovery code for token 'holdfast'"
    assert_lines work.pub 1
    mv work.pub authorized_keys
    follow ssh 'Get the public key'
    cmp work.pub authorized_keys
    follow ssh 'Give the keys to the agent'
    assert_lines typed 0
    assert_lines prompts 0
    follow ssh 'Log in through the agent'
    assert_admitted work.pub
    assert_logs_in work
    assert_lines prompts 1
    follow ssh 'Lock the keys'
    assert_logs_in work
    assert_lines prompts 2
}

test_each_key_type_logs_in_directly_and_through_the_agent() {
    local type types
    types=$(chip_key_types)
    assert_contains "$types" ecdsa-p256
    assert_contains "$types" rsa-2048
    start_sshd
    make_token
    for type in $types; do
        make_key "$type" --type "$type"
        assert_equal "$(ssh-keygen -l -f "$type.pub" | cut -d ' ' -f 1)" "${type##*[-p]}"
        assert_logs_in "$type" typing_pin client ssh -I "$module"
    done
    start_agent
    add_to_agent
    for type in $types; do
        assert_logs_in "$type"
        assert_agent_signs "$type"
    done
    for type in rsa-sha2-256 rsa-sha2-512; do
        assert_logs_in rsa-2048 ssh -o "PubkeyAcceptedAlgorithms=$type"
    done
}

test_twelve_keys_share_one_agent() {
    local label labels=(key{1..11} work)
    start_sshd
    follow_readme
    for label in key{1..11}; do
        make_key "$label"
    done
    start_agent
    add_to_agent
    assert_equal "$(ssh-add -L | cut -d ' ' -f 1,2 | sort -u)" "$(cut -d ' ' -f 1,2 key*.pub work.pub | sort)"
    for label in "${labels[@]}"; do
        assert_logs_in "$label" ssh -o IdentitiesOnly=yes -i "$label.pub"
    done
    follow ssh 'Choose among many keys'
    assert_contains "$output" 'logged in'
}

test_ssh_alone_asks_once_on_the_terminal() {
    start_sshd
    follow_readme
    cp work.pub authorized_keys
    follow ssh 'Log in without an agent'
    assert_lines typed 1
    assert_admitted work.pub
}

test_a_wrong_pin_opens_nothing() {
    start_sshd
    make_token
    make_key work
    cp work.pub authorized_keys
    echo wrong-pin >pin
    assert_fails typing_pin client ssh -I "$module" server true
    start_agent
    assert_fails add_to_agent
    assert_fails ssh server true
    assert_lacks "$(<sshd.log)" 'Accepted publickey'
}

test_a_later_key_reaches_a_running_agent() {
    follow_readme
    make_askpass
    start_resource_manager
    start_agent
    add_to_agent
    assert_agent_signs work
    make_key second
    follow ssh 'Load the keys by hand'
    assert_agent_signs second
    follow ssh 'Constrain the keys'
    assert_agent_signs work
}

test_with_no_desktop_the_pin_is_given_in_advance() {
    follow_readme
    start_agent
    holdfast agent enable
    assert_fails ssh-add -T work.pub
    follow ssh 'With no desktop'
    assert_lines typed 1
    # As the profile does, in each new shell.
    holdfast agent load
    assert_agent_signs work
}

run_cases "$@"
