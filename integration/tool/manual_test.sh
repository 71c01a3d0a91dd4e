#!/bin/bash
# The examples of docs/reference/tool.md, on the token that the README makes.
# shellcheck source-path=SCRIPTDIR/../support source=../support/clients.sh
source "$(dirname "$0")/../support/clients.sh"

test_listing() {
    make_key work
    follow tool Listing
    assert_contains "$output" "Token 'holdfast'"
    assert_contains "$output" "$(fingerprint_of work.pub)"
}

test_what_a_key_may_do() {
    make_key work
    follow tool 'What a key may do'
    assert_equal "$(holdfast usage release)" sign,derive
}

test_importing() {
    make_key work
    follow tool Importing
    rm old_key
    start_agent
    add_to_agent
    assert_agent_signs old_key
}

test_doctor() {
    make_key work
    follow tool Doctor
    assert_contains "$output" guard
}

run_cases "$@"
