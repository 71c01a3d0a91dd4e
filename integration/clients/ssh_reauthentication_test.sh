#!/bin/bash
# A key that needs the PIN at each use, in an OpenSSH that knows nothing of such keys.
# Labels: quick
# shellcheck source=../support/clients.sh
source "$(dirname "$0")/../support/clients.sh"

prepare() {
    follow_readme
    follow ssh 'A key that needs the PIN each time'
    make_askpass
    start_sshd
}

prepare_agent() {
    prepare
    start_agent
    add_to_agent
}

assert_refused() {
    cp production.pub authorized_keys
    assert_fails ssh server true
    assert_contains "$errors" 'agent refused operation'
}

test_the_agent_asks_once_for_each_signature() {
    prepare
    make_key production-rsa --type rsa-2048 --always-authenticate
    start_agent
    add_to_agent
    assert_logs_in work
    assert_lines prompts 0
    assert_logs_in production
    assert_lines prompts 1
    assert_contains "$(<prompts)" production
    assert_logs_in production
    assert_lines prompts 2
    assert_agent_signs production
    assert_lines prompts 3
    assert_logs_in production-rsa
    assert_lines prompts 4
    assert_contains "$(tail -n 1 prompts)" production-rsa
}

test_a_wrong_pin_refuses_that_signature_alone() {
    prepare_agent
    assert_logs_in production
    echo wrong-pin >answer
    assert_refused
    assert_lines prompts 2
    assert_logs_in work
    cp pin answer
    assert_logs_in production
}

test_cancelling_refuses_that_signature_and_costs_no_try() {
    holdfast init --label holdfast --tries 3 --pin-file pin --so-pin-file so-pin
    prepare_agent
    rm answer
    for _ in 1 2 3; do
        assert_refused
    done
    assert_lines prompts 3
    assert_logs_in work
    cp pin answer
    assert_logs_in production
}

test_ssh_without_an_agent_asks_too() {
    prepare
    assert_logs_in production typing_pin client ssh -I "$module"
    assert_lines prompts 1
    echo wrong-pin >answer
    assert_fails typing_pin client ssh -I "$module" server true
    assert_lines prompts 2
}

test_the_terminal_and_a_real_pinentry_ask_for_ssh() {
    prepare
    local prompt
    for prompt in /dev/tty pinentry-tty; do
        : >typed
        HOLDFAST_ASKPASS=$prompt assert_logs_in production at_terminal ssh -I "$module"
        assert_lines typed 2
    done
    assert_lines prompts 0
}

run_cases "$@"
