#!/bin/bash
# `holdfast agent serve` with clients on this machine: keys, the upstream, shared prompts and verbs.
# Labels: quick
# shellcheck source=../support/serve.sh
source "$(dirname "$0")/../support/serve.sh"

test_keys_come_and_go_with_no_reload() {
    make_prompt
    serve
    assert_equal "$(agent_comments)" ''
    make_token
    make_key work
    make_key rsa --type rsa-2048
    assert_equal "$(agent_comments)" 'rsa work'
    assert_agent_signs work
    assert_contains "$(<prompts)" 'Sign a file (namespace "test") with key "work"?'
    assert_contains "$(<prompts)" 'Program "ssh-keygen -Y sign'
    holdfast rename work laptop --pin-file pin
    assert_agent_signs rsa
    signs rsa
    holdfast delete rsa --yes
    assert_equal "$(agent_comments)" laptop
    assert_fails signs rsa
    assert_lines prompts 1
    stop serve
    [[ ! -e $SSH_AUTH_SOCK && ! -e $SSH_AUTH_SOCK.control ]]
}

test_a_token_with_no_pin_is_served_only_by_name() {
    holdfast init --label host --no-pin --so-pin-file so-pin
    holdfast keygen host >host.pub
    serve
    assert_equal "$(agent_comments)" ''
    stop serve
    serve --token host
    signs host
    holdfast agent lock
    signs host
    assert_fails holdfast agent serve --socket second --token nonesuch
    assert_contains "$errors" "no token 'nonesuch'"
}

test_it_takes_no_socket_or_file_from_another() {
    serve
    assert_fails holdfast agent serve
    assert_contains "$errors" 'already listens'
    assert_fails holdfast agent serve --socket pin
    assert_equal "$(<pin)" "$pin"
    assert_fails holdfast agent serve --socket own --upstream own
    assert_contains "$errors" "this agent's own socket"
    assert_equal "$(stat -c %a "$SSH_AUTH_SOCK" "$SSH_AUTH_SOCK.control" | xargs)" '600 600'
    stop serve KILL
    serve
    waiting 0
}

# As with --socket in /tmp, where another user can take the name first.
test_no_key_goes_to_another_user_at_the_private_agents_name() {
    setpriv --reuid 65534 true || skip 'only root can act as another user'
    serve
    spawn stranger python3 -c '
import os, socket, sys
listener = socket.socket(socket.AF_UNIX)
listener.bind(sys.argv[1])
os.seteuid(65534)
listener.listen()
print("listening", flush=True)
while True:
    print(len(listener.accept()[0].recv(9999)), "bytes", flush=True)
' "$SSH_AUTH_SOCK.upstream"
    await stranger grep -qs listening stranger.log
    ssh-keygen -q -t ed25519 -N '' -C file -f file
    run ssh-add file
    assert_equal "$status $(grep -c '^[1-9]' stranger.log)" '0 0'
    signs file
}

test_other_keys_go_to_a_private_agent() {
    serve_work_key
    ssh-keygen -q -t ed25519 -N '' -C file -f file
    ssh-add file
    assert_equal "$(agent_comments)" 'file work'
    signs file
    assert_equal "$(last_logged '.key + " " + .result')" 'file signed'
    signs work
    typing_pin ssh-add -x
    assert_equal "$(agent_comments)" ''
    assert_fails signs work
    typing_pin ssh-add -X
    signs work
    ssh-add -D
    assert_equal "$(agent_comments)" work
    is_in_state work locked
}

test_a_key_in_both_agents_keeps_its_rules_and_a_stuck_upstream_stops_nothing() {
    make_token
    ssh-keygen -q -t ecdsa -N '' -C file -f both
    holdfast import both --label both --pin-file pin --yes
    start_agent
    ssh-add both
    make_prompt
    serve --upstream "$work/agent"
    assert_equal "$(agent_comments)" both
    holdfast agent rule both --hide
    assert_equal "$(agent_comments)" ''
    assert_fails signs both
    stop serve
    holdfast init --label second --pin-file pin --so-pin-file so-pin
    serve --upstream "$work/agent" --token second
    assert_fails signs both
    assert_fails typing_pin ssh-add -c -s "$module"
    assert_contains "$(<serve.log)" 'cannot constrain'
    stop serve
    serve --upstream "$work/agent"
    holdfast agent rule both --clear
    kill -STOP "$(pid_of agent)"
    assert_equal "$(agent_comments)" both
    signs both
    stop agent KILL
    ssh-keygen -q -t ed25519 -N '' -C file -f file
    ssh-add file
    assert_equal "$(agent_comments)" 'both file'
}

# in_parallel COUNT LABEL starts signatures, and waits until they all wait. It sets $callers.
in_parallel() {
    local i
    touch hold
    callers=()
    for ((i = 0; i < $1; i++)); do
        ssh-add -T "$2.pub" &
        callers+=($!)
    done
    await serve waiting "$1"
}

successes() {
    local caller count=0
    rm hold
    for caller in "${callers[@]}"; do
        wait "$caller" && count=$((count + 1))
    done
    assert_equal "$count" "$1"
}

test_requests_share_one_prompt_one_cancel_and_one_wrong_pin() {
    serve_work_key
    rm answer
    in_parallel 20 work
    assert_equal "$(agent_comments)" work
    successes 0
    assert_lines prompts 1
    echo wrong-pin >answer
    in_parallel 20 work
    successes 0
    assert_lines prompts 2
    cp pin answer
    in_parallel 20 work
    successes 20
    assert_lines prompts 3
    assert_contains "$(tail -n 1 prompts)" '9 tries left'
}

test_one_pin_gives_an_each_use_key_one_signature_and_holds_up_no_other_key() {
    serve_work_key
    make_key each --always-authenticate
    in_parallel 3 each
    successes 3
    assert_lines prompts 3
    is_in_state work locked
    signs work
    in_parallel 2 each
    signs work
    successes 2
}

test_a_prompt_closes_with_its_caller_or_a_lock() {
    serve_work_key
    in_parallel 1 work
    await serve test -s prompt.pid
    kill "${callers[0]}"
    await serve has_ended "$(<prompt.pid)"
    await serve waiting 0
    in_parallel 3 work
    holdfast agent lock
    await serve waiting 0
    successes 0
    assert_equal "$(last_logged .reason)" 'the agent was locked'
}

test_unlock_answers_in_advance_or_in_place_of_a_prompt() {
    serve_work_key
    make_key window --pin-window 10m
    make_key each --always-authenticate
    echo wrong-pin >wrong
    assert_fails holdfast agent unlock --pin-file wrong
    assert_equal "$status" 4
    holdfast agent unlock --pin-file pin
    holdfast agent unlock --pin-file pin
    is_in_state window locked
    holdfast agent unlock window --pin-file pin
    signs work
    signs window
    assert_lines prompts 0
    [[ $(holdfast agent status) =~ window\ +unlocked\ for\ 0:(09|10): ]]
    assert_fails holdfast agent unlock each --pin-file pin

    in_parallel 1 each
    assert_fails holdfast agent unlock --pin-file wrong
    holdfast agent unlock --pin-file pin
    wait "${callers[0]}"

    holdfast agent rule work --confirm
    in_parallel 1 work
    holdfast agent unlock --pin-file pin
    assert_contains "$(holdfast agent status)" 'waits for a yes  work  ssh-add  unknown data'
    holdfast agent unlock --yes
    wait "${callers[0]}"
}

test_rules_that_are_not_understood_refuse_the_key() {
    local rules=$HOME/.config/holdfast/rules
    serve_work_key
    make_key spare
    holdfast agent rule work --confirm --forwarded allow
    assert_equal "$(holdfast agent rule work --forwarded never | xargs)" 'confirm forwarded never'
    sed -i 's/$/\r/; 1s/^/\xef\xbb\xbf/' "$rules"
    signs work
    signs work
    assert_contains "$(tail -n 1 prompts)" 'confirm: Sign unknown data'
    sed -i s/confirm/confrim/ "$rules"
    assert_equal "$(agent_comments)" spare
    assert_fails signs work
    assert_equal "$(last_logged .reason)" 'line 1 of the rules is not understood'
    holdfast agent rule work --clear
    assert_equal "$(agent_comments)" 'spare work'
    echo 'work hide' >>"$rules"
    assert_equal "$(agent_comments)" ''
    run holdfast agent status
    assert_contains "$errors" "'spare' is refused: line 1"
    rm "$rules"
    XDG_CONFIG_HOME=$work/elsewhere holdfast agent rule work --hide
    assert_equal "$(agent_comments)" spare
    rm -r "${rules%/*}"
    ln -s "$work/unmounted" "${rules%/*}"
    assert_equal "$(agent_comments)" ''
}

test_the_log_keeps_names_as_text_and_its_loss_stops_nothing() {
    local log=$HOME/.local/state/holdfast/agent.log
    serve_work_key
    ssh-keygen -Y sign -n $'a"\\\e[2J\n\xff' -f work.pub <<<message
    assert_equal "$(jq -r .namespace "$log")" 'a"\\x1b[2J\x0a\xff'
    assert_equal "$(last_logged .namespace)" 'a"\\x1b[2J\x0a\xff'
    assert_contains "$(<prompts)" 'a\x22\\x1b[2J\x0a\xff'
    assert_equal "$(holdfast log --since 1m --key work | wc -l)" 1
    assert_equal "$(holdfast log --key other)$(holdfast log --since 2999-01-01)" ''
    assert_fails holdfast log --since soon
    truncate -s 5M "$log"
    signs work
    signs work
    assert_lines "$log" 1
    [[ -s $log.1 ]]
    rm "$log"
    mkdir "$log"
    signs work
    assert_contains "$(<serve.log)" 'cannot write'
    assert_equal "$(grep -c '"result":"signed"' serve.log)" 4
}

test_the_log_says_what_a_chip_lacks() {
    export HOLDFAST_TCTI=$build/test/libfilter.so:pluton:$bare_tcti
    serve_work_key
    make_key rsa --type rsa-2048
    assert_fails ssh-keygen -Y sign -n test -f rsa.pub <<<message
    assert_contains "$(last_logged .reason)" 'no SHA-512'
}

run_cases "$@"
