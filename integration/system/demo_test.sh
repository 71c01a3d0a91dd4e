#!/bin/bash
# Labels: quick
# shellcheck source=../support/lib.sh
source "$(dirname "$0")/../support/lib.sh"

test_the_demo_signs_with_each_key_and_leaves_the_users_things_alone() {
    [[ -z $sanitizer_runtime ]] || skip "the demo's agent cannot load a sanitized module"
    run env HOLDFAST_BUILD="$build" "$source_folder/tools/demo"
    assert_equal "$status" 0
    assert_contains "$output" 'Good "demo" signature for everyday'
    assert_contains "$output" 'Good "demo" signature for commits'
    assert_contains "$output" 'Good "demo" signature for production'
    assert_contains "$output" 'agent refused operation'
    assert_contains "$output" '[PIN prompt] Log in at "prod" as "deploy"'
    assert_equal "$(ls -A "$HOME")$(tpm2_getcap handles-persistent)" ''
    [[ ! -e $HOLDFAST_STORE ]]
}

run_cases "$@"
