#!/bin/bash
# Every verb that reads a file does so in little memory, however large or wrong the file is.
# shellcheck source=../support/tool.sh
source "$(dirname "$0")/../support/tool.sh"

# Gives the rest of the case 64 MiB of address space for each process.
limit_memory() {
    [[ -z $sanitizer_runtime ]] || skip 'a sanitizer needs more address space than the limit gives'
    ulimit -v 65536
}

test_a_huge_or_endless_file_is_refused_by_every_verb() {
    make_token
    make_key key
    truncate -s 1G huge
    limit_memory
    local file
    for file in huge /dev/zero; do
        refused 10 'not a Holdfast backup' restore "$file" --yes
        refused 10 'limit of 1 MiB' import "$file" --pin-file pin
        refused 10 'limit of 1 MiB' attest challenge "$file"
        refused 10 'limit of 1 MiB' attest answer "$file"
        refused 10 'limit of 8 MiB' attest verify --ca "$file"
        refused 10 'limit of 8 MiB' attest request key --certificate "$file" --pin-file pin
        refused 10 'limit of 4096 bytes' keygen new --pin-file "$file"
        refused 10 'limit of 4096 bytes' pin reset --so-pin-file "$file"
        refused 10 'limit of 4096 bytes' pin change --pin-file pin --new-pin-file "$file"
        refused 10 'not a Holdfast backup' restore - --yes <"$file"
        refused 10 'limit of 1 MiB' import - --pin-file pin <"$file"
        refused 10 'longer than any PIN' keygen new --pin-file - <"$file"
    done

    mv huge tpm2_pkcs11.sqlite3
    refused 10 '128 MiB' migrate --from .
    truncate -s 100M tpm2_pkcs11.sqlite3
    refused 10 'not a tpm2-pkcs11 store' migrate --from .
    mv tpm2_pkcs11.sqlite3 store/holdfast.sqlite3
    refused 9 damaged list
    refused 9 damaged backup copy
}

# declare_pages FILE ESCAPES writes the four bytes of the header that count the pages.
declare_pages() {
    printf %b "$2" | dd of="$1" bs=1 seek=28 conv=notrunc status=none
}

test_a_file_that_only_starts_as_a_backup_is_refused() {
    make_token
    holdfast backup backup
    sqlite3 foreign 'CREATE TABLE notes (text)'
    head -c 100 backup >hollow
    declare_pages foreign '\x00\x04\x00\x00'
    declare_pages hollow '\x00\x00\x50\x00'
    declare_pages backup '\x00\x04\x00\x01'
    truncate -s 2G foreign hollow backup
    limit_memory
    refused 10 "another program's database" restore foreign --yes
    refused 10 damaged restore hollow --yes
    refused 10 'at most 1 GiB' restore backup --yes
    assert_equal "$(ls store)" holdfast.sqlite3
}

test_a_store_larger_than_memory_is_backed_up_and_restored() {
    make_token
    make_key key
    sql 'CREATE TABLE ballast AS SELECT zeroblob(1000000) FROM generate_series(1, 70)'
    limit_memory
    holdfast backup large
    holdfast backup - | cmp - large
    cmp large store/holdfast.sqlite3
    holdfast delete key --yes
    holdfast restore - --yes < <(cat large)
    assert_equal "$(holdfast pubkey key)" "$(<key.pub)"
    assert_equal "$(ls store)" $'holdfast.sqlite3\nreplaced-1.sqlite3'
    refused 10 'cut short' restore - --yes < <(head -c 9000000 large)
}

run_cases "$@"
