#!/bin/bash
# This waits out the real two minutes, idle, and so has a file to itself.
# Labels: once long
# shellcheck source=../support/deferred.sh
source "$(dirname "$0")/../support/deferred.sh"

test_an_unanswered_prompt_ends_at_no_cost_and_frees_the_agent() {
    make_token
    make_key work
    make_askpass
    start_agent
    add_deferred
    # Reading a pipe that nobody writes to stands for a window that nobody looks at.
    rm answer
    mkfifo answer
    local began=$SECONDS
    assert_fails timeout 600 ssh-add -T work.pub
    assert_contains "$errors" 'agent refused operation'
    ((SECONDS - began >= 119)) || fail "the prompt was given up after $((SECONDS - began)) seconds"
    assert_fails dd if=pin of=answer oflag=nonblock
    rm answer
    cp pin answer
    assert_agent_signs work
    assert_lines prompts 2
    assert_lacks "$(<prompts)" 'tries left'
}

run_cases "$@"
