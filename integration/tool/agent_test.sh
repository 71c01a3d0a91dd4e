#!/bin/bash
# holdfast agent load, lock and unload, with a stock ssh-agent.
# Labels: quick
# shellcheck source-path=SCRIPTDIR/../support source=../support/agent.sh
source "$(dirname "$0")/../support/agent.sh"

test_loading_takes_no_pin_and_no_tpm_and_the_first_use_asks() {
    prepare
    tpm_stop
    run holdfast agent load
    assert_equal "$status:$output:$errors" "0::The agent now has the key 'work'."
    assert_equal "$(ssh-add -L)" "$(<work.pub)"
    assert_lines prompts 0
    tpm_power_on
    assert_agent_signs work
    assert_agent_signs work
    assert_lines prompts 1
}

test_a_repeat_keeps_the_login_whoever_gave_it() {
    prepare
    add_to_agent
    holdfast agent load
    assert_agent_signs work
    assert_lines prompts 0
    holdfast agent load --lifetime 1h
    assert_agent_signs work
    holdfast agent load --lifetime 1h
    run holdfast agent load
    assert_contains "$errors" already
    assert_agent_signs work
    assert_lines prompts 1
}

test_a_key_that_two_tokens_have_counts_once() {
    ssh-keygen -q -t ecdsa -N '' -f twin
    local token
    for token in one two; do
        holdfast init --label "$token" --no-pin
        holdfast import twin --label twin --token "$token"
    done
    start_agent
    run holdfast agent load
    assert_contains "$errors" "The agent now has the key 'twin'."
    assert_equal "$(agent_comments)" twin
}

test_loads_at_the_same_time_take_turns() {
    prepare
    local loads=() load
    for _ in 1 2 3 4; do
        holdfast agent load 2>>said &
        loads+=($!)
    done
    for load in "${loads[@]}"; do
        wait "$load"
    done
    assert_equal "$(grep -c already said)" 3
    assert_agent_signs work
}

test_a_change_prints_the_command_and_the_command_mends_the_list() {
    prepare
    ssh-keygen -q -t ecdsa -N '' -C file -f file
    ssh-add file
    make_key old
    add_to_agent
    run holdfast delete old --yes
    assert_contains "$errors" 'holdfast agent load'
    assert_equal "$(agent_comments)" 'file old work'
    holdfast agent load
    assert_equal "$(agent_comments)" 'file work'
    holdfast rename work 'play' --pin-file pin
    holdfast agent load
    assert_equal "$(agent_comments)" 'file play'
    holdfast delete play --yes
    holdfast agent load
    assert_equal "$(agent_comments)" file
}

test_a_key_that_another_program_deletes_goes_too() {
    prepare
    make_key 'old: one '
    holdfast agent load
    local type
    for type in privkey pubkey; do
        client pkcs11-tool --module "$module" --login --pin "$pin" --delete-object --type "$type" \
            --label 'old: one '
    done
    holdfast agent load
    assert_equal "$(agent_comments)" work
}

test_lock_forgets_the_pin_and_unload_the_keys() {
    prepare
    ssh-keygen -q -t ed25519 -N '' -C file -f file
    ssh-add file
    holdfast agent lock
    settle
    assert_equal "$(agent_comments)" file
    add_to_agent
    holdfast agent lock
    settle
    assert_equal "$(agent_comments)" 'file work'
    rm answer
    assert_fails ssh-add -T work.pub
    cp pin answer
    assert_agent_signs work
    assert_lines prompts 2
    holdfast agent unload
    holdfast agent unload
    holdfast agent lock
    settle
    assert_equal "$(agent_comments)" file
}

# On a slow machine, the lock may return before it has looked into the agent.
lock_fails() {
    run holdfast agent lock
    settle
    ((status != 0 && status < 126))
}

test_lock_ends_the_login_even_if_the_store_cannot_be_read() {
    prepare
    add_to_agent
    mkdir other
    echo 'not a database, but long enough to be taken for one' >other/holdfast.sqlite3
    HOLDFAST_STORE=$work/other await agent lock_fails
    assert_fails ssh-add -T work.pub
}

test_lock_does_not_claim_a_key_that_the_agent_has_from_a_file() {
    prepare
    ssh-keygen -q -t ecdsa -N '' -f file
    ssh-add file
    holdfast import file --label copied --pin-file pin
    holdfast agent load
    await agent lock_fails
    assert_contains "$errors" "the key 'copied' from a file"
    assert_agent_signs work
}

test_confirm_outlasts_a_lock_and_a_reload_but_not_an_unload() {
    SSH_ASKPASS=/bin/false SSH_ASKPASS_REQUIRE=force prepare
    holdfast agent load --confirm
    assert_fails ssh-add -T work.pub
    holdfast agent lock
    settle
    assert_fails ssh-add -T work.pub
    make_key other
    holdfast agent load
    assert_fails ssh-add -T other.pub
    assert_lines prompts 0
    holdfast agent unload
    holdfast agent load
    assert_agent_signs work
}

test_a_new_agent_at_the_same_path_gets_its_constraints() {
    prepare
    holdfast agent load --confirm
    stop agent
    SSH_ASKPASS=/bin/false SSH_ASKPASS_REQUIRE=force start_agent
    add_to_agent
    holdfast agent load --confirm
    assert_fails ssh-add -T work.pub
}

test_a_lifetime_ends_and_the_keys_can_be_loaded_again() {
    prepare
    holdfast agent load --lifetime 3
    await agent lists_nothing
    holdfast agent load --lifetime 1h
    assert_agent_signs work
}

test_a_destination_binds_the_keys_to_that_host() {
    prepare
    start_sshd
    ssh-keygen -q -t ed25519 -N '' -f elsewhere
    echo "elsewhere $(<elsewhere.pub)" >>known_hosts
    holdfast agent load --destination server --known-hosts known_hosts
    assert_logs_in work
    holdfast agent load --destination elsewhere --known-hosts known_hosts
    assert_fails ssh server true
}

test_a_certificate_is_added_or_the_reason_is_given() {
    prepare
    ssh-keygen -q -t ed25519 -N '' -f ca
    ssh-keygen -q -s ca -I first -n guest work.pub
    if printf '%s\n' "$(ssh -V 2>&1)" OpenSSH_9.6 | sort -CV; then
        assert_refuses 'before OpenSSH 9.6' load --certificate work-cert.pub
        assert_agent_signs work
        return
    fi
    holdfast agent load --certificate work-cert.pub
    (cd / && holdfast agent lock)
    settle
    start_sshd "TrustedUserCAKeys $work/ca.pub"
    ssh server true
    assert_admitted ca.pub
    ssh-keygen -q -s ca -I renewed -n guest work.pub
    holdfast agent load
    assert_contains "$(ssh-add -L)" "$(cut -d ' ' -f 2 work-cert.pub)"
}

test_a_mistake_in_the_options_leaves_the_agent_as_it_was() {
    prepare
    add_to_agent
    : >known_hosts
    assert_refuses 'Invalid lifetime' load --lifetime soon
    assert_refuses unknown-host load --destination unknown-host --known-hosts known_hosts
    assert_refuses 'No such file' load --certificate absent
    assert_refuses 'not an SSH certificate' load --certificate work.pub
    assert_refuses 'one line' load --destination $'a\nconfirm'
    assert_agent_signs work
    assert_lines prompts 0
}

test_each_verb_that_needs_an_agent_names_a_missing_one() {
    make_key work
    local verb
    for verb in load unload enable; do
        assert_refuses "SSH_AUTH_SOCK is not set; start OpenSSH's with" "$verb"
        SSH_AUTH_SOCK=$work/absent assert_refuses "no agent answers at $work/absent" "$verb"
    done
    assert_equal "$(ls -A "$HOME")" ''
}

test_what_is_no_agent_is_refused() {
    make_key work
    local answer
    for answer in '' 00000000 ffffffff 0000000105 000000050c00 0000000a0c00000001ffffffff00; do
        rm -f other
        spawn other python3 -c 'import socket, sys
with socket.socket(socket.AF_UNIX) as listener:
    listener.bind("other")
    listener.listen()
    open("listening", "w").close()
    connection = listener.accept()[0]
    connection.recv(5)
    connection.sendall(bytes.fromhex(sys.argv[1]))' "$answer"
        await other rm listening
        SSH_AUTH_SOCK=$work/other assert_refuses 'does not answer as an agent' load
        stop other
    done
}

# A stand-in, since the real one keeps its sockets outside the case's folder.
test_each_verb_that_needs_an_agent_names_gpg_agent() {
    prepare "$work/S.gpg-agent.ssh"
    local verb
    for verb in load unload enable; do
        assert_refuses 'is gpg-agent' "$verb"
    done
}

test_a_forwarded_agent_is_left_alone() {
    prepare
    start_sshd "SetEnv HOLDFAST_STORE=$HOLDFAST_STORE XDG_RUNTIME_DIR=$XDG_RUNTIME_DIR"
    add_to_agent
    cp work.pub authorized_keys
    assert_fails ssh -A server env -u LD_PRELOAD "$bin_folder/holdfast" agent unload
    assert_contains "$errors" 'forwarded from another machine'
    assert_agent_signs work
}

test_the_allow_list_is_named() {
    prepare "$work/agent" '/usr/lib*/*'
    assert_refuses "outside ssh-agent's allow-list" load
    assert_contains "$errors" 'ssh-agent -P'
}

test_an_agent_with_another_store_is_noticed() {
    prepare
    export HOLDFAST_STORE=$work/other
    make_key other
    assert_refuses "does not list the key 'other'" load
}

test_an_agent_that_could_not_ask_is_warned_of() {
    prepare
    HOLDFAST_ASKPASS=/dev/tty run holdfast agent load
    assert_equal "$status" 0
    assert_contains "$errors" 'give the PIN in advance'
}

test_with_no_runtime_folder_the_record_is_kept_private() {
    prepare
    unset XDG_RUNTIME_DIR
    export TMPDIR=$work
    holdfast agent load --lifetime 1h
    assert_equal "$(stat -c %a "holdfast-agent-$EUID")" 700
    chmod 777 "holdfast-agent-$EUID"
    assert_refuses 'not a folder for you alone' load
}

run_cases "$@"
