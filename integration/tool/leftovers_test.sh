#!/bin/bash
# What a lost store, a restore or a killed backup leaves in the TPM and on the disk.
# shellcheck source=../support/tool.sh
source "$(dirname "$0")/../support/tool.sh"

guard_index() {
    printf '0x%08x\n' "$(sql 'SELECT guard_index FROM token')"
}

stranded() {
    holdfast doctor --json |
        jq -r '.checks[] | select(.check == "nv-index") | .remedy | scan("0x[0-9a-f]{8}")' | xargs
}

assert_key_works() {
    holdfast csr key --pin-file pin | openssl req -verify -noout
}

test_doctor_lists_the_index_of_a_lost_store_and_only_a_named_one_goes() {
    local lost others own
    make_token
    lost=$(guard_index)
    rm -r store
    assert_equal "$(stranded)" "$lost"
    HOLDFAST_STORE=$work/other make_token
    others=$(HOLDFAST_STORE=$work/other guard_index)
    tpm2_nvdefine 0x01800000 -s 8 -a 'ownerread|ownerwrite'
    make_token
    own=$(guard_index)
    assert_equal "$(stranded)" "$(printf '%s\n' "$lost" "$others" | sort | xargs)"

    refused 12 'another user' delete --nv-index "$lost"
    refused 1 'a token in this store' delete --nv-index "$own" --yes
    refused 3 "looks like Holdfast's" delete --nv-index 0x01800000 --yes
    refused 3 "looks like Holdfast's" delete --nv-index 0x81000001 --yes
    refused 2 'number in hex' delete --nv-index all --yes
    refused 2 'goes with no key' delete key --nv-index "$lost" --yes
    tpm2_changeauth -c owner secret
    refused 7 'owner password' delete --nv-index "$lost" --yes
    tpm2_changeauth -c owner -p secret
    assert_equal "$(nv_indices)" 4
    holdfast delete --nv-index "$lost" --yes
    assert_equal "$(stranded) $(nv_indices)" "$others 3"
    make_key key
    HOLDFAST_STORE=$work/other make_key key
}

test_doctor_lists_the_index_of_a_pin_that_a_restore_has_dropped() {
    local index
    holdfast init --no-pin
    holdfast backup keys
    holdfast pin change --new-pin-file pin
    index=$(guard_index)
    assert_equal "$(stranded)" ''
    holdfast restore keys --yes
    assert_equal "$(stranded)" "$index"
}

test_deleting_a_dead_token_in_the_copy_that_recover_keeps_spares_the_live_one() {
    ssh-keygen -q -N '' -t ecdsa -f escrow
    make_token --escrow escrow.pub
    make_key key
    holdfast backup keys
    tpm_clear
    holdfast recover keys --escrow-key escrow --pin-file pin
    install -D -m 600 store/replaced-1.sqlite3 copy/holdfast.sqlite3
    HOLDFAST_STORE=$work/copy holdfast delete --token test --whole-token --yes
    assert_key_works
}

test_undoing_a_restore_does_not_count_as_a_backup() {
    ssh-keygen -q -N '' -t ecdsa -f escrow
    make_token --escrow escrow.pub
    make_key saved
    holdfast backup keys
    make_key unsaved
    holdfast restore keys --yes
    run holdfast doctor
    assert_contains "$output" 'from the last backup'
    holdfast restore store/replaced-1.sqlite3 --yes
    run holdfast doctor
    assert_contains "$output" 'no backup that is known here'
}

test_a_copy_that_lists_a_live_index_as_unowned_does_not_free_it_once_restored() {
    make_token
    make_key key
    HOLDFAST_STORE=$work/old holdfast init --label old --no-pin
    sql "ATTACH 'old/holdfast.sqlite3' AS old; INSERT INTO old.loose_index
        SELECT 1, guard_index, admin_public, tcti FROM main.token"
    HOLDFAST_STORE=$work/copy holdfast restore old/holdfast.sqlite3
    HOLDFAST_STORE=$work/copy holdfast delete --token old --whole-token --yes
    assert_key_works
}

test_the_next_backup_clears_what_a_killed_one_has_left() {
    make_token
    mkdir disk
    run bash -c 'ulimit -c 0 -f 8; holdfast backup disk/monday'
    assert_equal "$(kill -l "$status")" XFSZ
    compgen -G 'disk/monday.part*'
    # One is the user's, and the other's writer is still at work.
    echo text | tee disk/notes.part-000001 >disk/busy.part-of-holdfast-000001
    flock disk/busy.part-of-holdfast-000001 holdfast backup disk/tuesday
    assert_equal "$(cd disk && echo *)" 'busy.part-of-holdfast-000001 notes.part-000001 tuesday'
}

run_cases "$@"
