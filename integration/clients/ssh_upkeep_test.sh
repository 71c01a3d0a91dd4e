#!/bin/bash
# docs/guides/keys.md against a real sshd: PINs that are lost or seen, a new key, and a key for cron.
# Labels: once
# shellcheck source=../support/clients.sh
source "$(dirname "$0")/../support/clients.sh"

# Leaves the README's key in the agent and on a server, and its recovery code in $code.
start_as_the_guide_does() {
    start_sshd 'AuthorizedKeysFile .ssh/authorized_keys'
    make_askpass
    start_agent
    follow_readme
    code=$(grep -oE '([0-9a-f]{4}-){7}[0-9a-f]{4}' <<<"$output")
    holdfast agent enable
    mkdir run/.ssh
    cp work.pub run/.ssh/authorized_keys
    ssh server true
}

# follow_answering HEADING ANSWER... types these in turn. The last becomes the PIN that is given.
follow_answering() {
    rm pin
    mkfifo pin
    : >typed
    # The typist notes a question before it opens the pipe, so no two answers run together.
    # shellcheck disable=SC2016
    spawn answers bash -c 'for answer; do
        until (($(wc -l <typed) > n)); do sleep 0.02; done
        echo "$answer" >pin
        n=$((n + 1))
    done; exec sleep infinity' - "${@:2}"
    follow keys "$1"
    stop answers
    assert_lines typed $(($# - 1))
    rm pin
    echo "${!#}" | tee pin >answer
}

test_a_forgotten_pin_and_then_a_seen_one_are_replaced() {
    start_as_the_guide_does
    follow_answering 'A PIN that is forgotten or locked' "$code" seen-pin seen-pin
    cp pin seen
    follow_answering 'A PIN that was seen' seen-pin secret-pin secret-pin
    assert_fails holdfast csr work --pin-file seen
    assert_contains "$errors" 'wrong PIN'
    ssh server true
    assert_admitted work.pub
    assert_lines prompts 2
}

test_a_key_is_replaced_without_losing_the_server() {
    start_as_the_guide_does
    follow keys 'Replace a key'
    follow keys 'Retire the old key'
    cmp next.pub run/.ssh/authorized_keys
    assert_equal "$(agent_comments)" work
    ssh server true
    assert_admitted next.pub
}

# In the guide's order: the first block, the replacement with `--token fresh`, the second block.
test_a_token_whose_pin_was_used_is_replaced() {
    local steps
    start_as_the_guide_does
    steps=$(excerpt keys 'If it may have been used' sh)
    at_terminal bash -e -c "$(head -n 1 <<<"$steps")
        $(excerpt keys 'Replace a key' sh | sed 's/keygen next/& --token fresh/')
        $(excerpt keys 'Retire the old key' sh)
        $(tail -n +2 <<<"$steps")"
    assert_equal "$(holdfast list | grep -o "^Token '[a-z]*'")" "Token 'fresh'"
    cmp next.pub run/.ssh/authorized_keys
    ssh server true
    assert_admitted next.pub
}

# As cron runs a job: under /bin/sh, with no terminal, agent or prompt.
test_a_job_with_nobody_there_runs_its_one_command() {
    start_as_the_guide_does
    follow keys 'A key for cron'
    assert_lines typed 0
    assert_equal "$(agent_comments)" work
    excerpt keys 'The job' sh >job
    assert_equal "$(client env -u SSH_AUTH_SOCK -u HOLDFAST_STORE -u HOLDFAST_ASKPASS \
        -u XDG_RUNTIME_DIR setsid --wait /bin/sh job </dev/null)" 'done'
    assert_admitted "$HOME/nightly.pub"
}

run_cases "$@"
