#!/bin/bash
# The tests of the agent verbs again, with the newest OpenSSH, which treats its helper differently.
# Labels: once long
# shellcheck source=../support/lib.sh
source "$(dirname "$0")/../support/lib.sh"

# again SCRIPT [CASE...]
again() {
    local prefix
    prefix=$(conda_prefix openssh)
    HOLDFAST_BUILD=$build HOLDFAST_TEST_OPENSSH=$prefix \
        bash "$source_folder/integration/tool/$1" "${@:2}" | tee inner.log
    # The report sees only this script's cases, so a skip in the other must become one here.
    ! grep -q '^skip ' inner.log || skip "$(sed -n 's/^skip  //p' inner.log | paste -s -d ';')"
}

test_loading() {
    again agent_test.sh
}

test_locking() {
    again agent_lock_test.sh
}

test_what_misleads() {
    again agent_state_test.sh a_module_added_by_hand_does_not_have_the_recorded_constraints \
        constraints_are_not_claimed_for_a_copy_from_a_file \
        a_dead_helper_is_replaced_or_a_restart_is_advised \
        a_module_of_an_older_release_is_not_taken_for_current
}

run_cases "$@"
