#!/bin/bash
# A token of format 1 has no envelope around the record of its guard, and still notices edits.
# shellcheck source=../support/tool.sh
source "$(dirname "$0")/../support/tool.sh"

frozen=$source_folder/test/store/format-1

thaw() {
    tpm_stop
    install -D -m 600 "$frozen/holdfast.sqlite3" store/holdfast.sqlite3
    install -m 600 "$frozen/tpm2-00.permall" tpm
    tpm_power_on
    echo new-pin-1234 >new-pin
}

# assert_edit_refused TOKEN ASSIGNMENTS
assert_edit_refused() {
    local before
    before=$(nv_indices)
    install -m 600 "$frozen/holdfast.sqlite3" store
    sql "DELETE FROM loose_index; UPDATE token SET $2 WHERE label = '$1'"
    refused 9 edited pin reset --token "$1" --so-pin-file so-pin --new-pin-file new-pin
    refused 9 edited bind --token "$1" --so-pin-file so-pin --pcrs 7 --force
    assert_equal "$(nv_indices)" "$before"
}

test_a_reset_makes_no_second_guard_beside_the_one_that_has_the_old_pin() {
    thaw
    local unset='guard_kind = 0, guard_index = 0' token
    for token in index fallback; do
        assert_edit_refused "$token" "$unset"
        assert_edit_refused "$token" "$unset, root_public = x'', root_private = x''"
    done
    assert_edit_refused index 'guard_index = guard_index + 1'
    assert_edit_refused fallback 'guard_kind = 2, guard_index = 0x01800001'
}

test_a_record_that_is_as_it_was_made_is_reset() {
    thaw
    local token
    for token in unset index fallback; do
        holdfast pin reset --token "$token" --so-pin-file so-pin --new-pin-file new-pin
        holdfast keygen new --token "$token" --pin-file new-pin
    done
}

run_cases "$@"
