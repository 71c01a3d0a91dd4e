#!/bin/bash
# A key for which one PIN serves for a time, through ssh-agent.
# Labels: quick
# shellcheck source=../support/deferred.sh
source "$(dirname "$0")/../support/deferred.sh"

# prepare WINDOW makes the key `commits` with that window.
prepare() {
    make_token
    make_key work
    make_key commits --pin-window "$1"
    make_askpass
    start_agent
}

test_one_answer_serves_the_login_and_the_window() {
    prepare 8h
    add_deferred
    for _ in 1 2 3; do
        assert_agent_signs commits
        assert_agent_signs work
    done
    assert_lines prompts 1
    assert_contains "$(<prompts)" \
        "allows use of the key for 8 hours, and unlocks the token's ordinary keys for the session."
}

test_neither_a_login_nor_another_keys_window_opens_it() {
    prepare 15m
    make_key tags --pin-window 1h
    make_key production --always-authenticate
    add_with "$pin"
    assert_agent_signs commits
    assert_contains "$(<prompts)" 'This allows use of the key for 15 minutes. '
    assert_agent_signs tags
    assert_contains "$(tail -n 1 prompts)" 'for 1 hour. '
    assert_agent_signs production
    assert_agent_signs commits
    assert_agent_signs tags
    assert_lines prompts 3
}

test_it_asks_again_when_the_time_is_up() {
    prepare 5s
    add_deferred
    assert_agent_signs commits
    sleep 6
    assert_agent_signs commits
    assert_lines prompts 2
}

test_it_asks_again_after_a_restart_of_the_tpm() {
    prepare 8h
    add_deferred
    assert_agent_signs commits
    tpm_restart
    assert_agent_signs commits
    assert_agent_signs commits
    assert_lines prompts 2
}

test_a_wrong_pin_opens_no_window_and_a_locked_pin_closes_it() {
    make_token --tries 2
    make_key commits --pin-window 8h
    make_key production --always-authenticate
    make_askpass
    start_agent
    add_with "$pin"
    echo wrong-pin >answer
    assert_fails ssh-add -T commits.pub
    cp pin answer
    assert_agent_signs commits
    assert_lines prompts 2
    echo wrong-pin >answer
    assert_fails ssh-add -T production.pub
    assert_fails ssh-add -T production.pub
    assert_fails ssh-add -T commits.pub
}

run_cases "$@"
