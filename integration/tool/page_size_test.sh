#!/bin/bash
# A backup whose SQLite pages have another size than those of the store.
# shellcheck source=../support/tool.sh
source "$(dirname "$0")/../support/tool.sh"

# Wherever SQLite cuts a larger page, one of these values reads as the header of a nearly empty one.
test_a_backup_with_larger_pages_is_restored_whole() {
    local size
    make_token
    for size in {1..12}; do
        printf '\x0d\0\0\0\0\x0f\xffAB%.0s' {1..500} >value
        head -c "$size" /dev/zero >>value
        pkcs11_tool --write-object value --type data --label "data$size"
    done
    holdfast backup keys
    sqlite3 keys 'PRAGMA page_size = 65536; VACUUM'
    holdfast restore keys --yes
    assert_equal "$(holdfast list | grep -c ' data ')" 12
}

run_cases "$@"
