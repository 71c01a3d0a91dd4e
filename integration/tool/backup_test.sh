#!/bin/bash
# holdfast backup and restore, and what docs/guides/backup.md says a backup survives.
# shellcheck source-path=SCRIPTDIR/../support source=../support/clients.sh
source "$(dirname "$0")/../support/clients.sh"

token_with_key_and_backup() {
    make_token
    make_key laptop
    holdfast backup keys.holdfast
}

assert_signs() {
    start_agent
    add_to_agent
    assert_agent_signs "$1"
    ssh-add -e "$module"
    stop agent
}

test_a_backup_survives_a_lost_disk() {
    token_with_key_and_backup
    assert_equal "$(stat -c %a keys.holdfast)" 600
    rm -r store
    run holdfast restore keys.holdfast
    assert_lacks "$errors" 'pin reset'
    assert_equal "$(stat -c %a store store/*)" $'700\n600'
    assert_signs laptop
}

test_a_backup_goes_through_a_pipe_with_no_tpm() {
    make_token
    make_key laptop
    tpm_stop
    holdfast backup - | HOLDFAST_STORE=$work/other holdfast restore -
    assert_equal "$(HOLDFAST_STORE=$work/other holdfast pubkey laptop)" "$(<laptop.pub)"
}

test_a_running_agent_signs_through_a_backup_and_a_restore() {
    make_token
    make_key laptop
    start_agent
    add_to_agent
    holdfast backup keys.holdfast
    assert_agent_signs laptop
    holdfast delete laptop --yes
    assert_fails ssh-add -T laptop.pub
    holdfast restore keys.holdfast --yes
    assert_agent_signs laptop
}

test_every_backup_of_a_busy_store_has_whole_pairs() {
    make_token
    (for i in {1..20}; do make_key "key$i"; done) &
    local writer=$! copies=0
    while kill -0 "$writer" 2>/dev/null; do
        holdfast backup "copy$((++copies))" 2>/dev/null
    done
    wait "$writer"
    for ((; copies > 0; copies--)); do
        assert_equal "$(sqlite3 "copy$copies" 'PRAGMA integrity_check' \
            'SELECT total(content = 2) - total(content = 3) FROM attribute WHERE type = 0')" \
            $'ok\n0.0'
    done
}

test_a_restore_asks_first_and_can_be_undone() {
    token_with_key_and_backup
    make_key later
    assert_fails setsid -w holdfast restore keys.holdfast
    assert_contains "$errors" --yes
    holdfast pubkey later

    run holdfast restore keys.holdfast --yes
    assert_contains "$errors" "kept in $work/store/replaced-1.sqlite3"
    assert_fails holdfast pubkey later
    holdfast restore store/replaced-1.sqlite3 --yes
    assert_signs later
}

test_a_restore_names_what_it_would_drop_and_nothing_else() {
    token_with_key_and_backup
    run holdfast restore keys.holdfast --yes
    assert_equal "$(grep -c 'drops\|pin reset\|^  ' <<<"$errors")" 0

    holdfast rename laptop renamed --pin-file pin
    holdfast cert renamed --pin-file pin
    make_key laptop
    holdfast init --label other --no-pin
    holdfast keygen $'odd\xc3\xa9' --token other
    assert_fails setsid -w holdfast restore keys.holdfast
    assert_contains "$errors" "drops 'laptop' (ecdsa-p256 $(ssh-keygen -lf laptop.pub | cut -d ' ' -f 2))"
    assert_contains "$errors" "drops 'renamed' (certificate"
    assert_contains "$errors" "drops token 'other'"
    assert_contains "$errors" "drops 'oddé'"
    assert_equal "$(grep -c drops <<<"$errors")" 4
}

test_a_key_that_is_made_while_the_question_waits_is_named_too() {
    token_with_key_and_backup
    run "$source_folder/integration/support/converse" \
        --meanwhile 'test -e late.pub || holdfast keygen late --pin-file pin >late.pub' \
        '[y/N]' $'y\n' '[y/N]' $'n\n' -- holdfast restore keys.holdfast
    assert_equal "$status" 12
    assert_contains "$output" "drops 'late'"
    holdfast pubkey late
}

test_a_restore_says_which_pin_and_code_a_token_will_take() {
    holdfast init --label test --no-pin --so-pin-file so-pin
    holdfast backup open.holdfast
    holdfast pin change --new-pin-file pin
    holdfast backup keys.holdfast
    holdfast pin change --so --so-pin-file so-pin
    assert_fails setsid -w holdfast restore open.holdfast
    assert_contains "$errors" 'will have none again'
    assert_contains "$errors" 'recovery code has changed since'

    for _ in {1..10}; do assert_fails holdfast keygen key --pin-file so-pin; done
    assert_fails setsid -w holdfast restore keys.holdfast
    assert_contains "$errors" "does not unlock it. Its keys will need 'holdfast pin reset'"
}

test_a_format_1_backup_restores_over_either_format() {
    local frozen=$source_folder/test/store/format-1/holdfast.sqlite3 before
    mkdir old
    cp "$frozen" old
    before=$(HOLDFAST_STORE=$work/old holdfast list --json)
    token_with_key_and_backup
    run holdfast restore "$frozen" --yes
    assert_contains "$errors" "drops 'laptop'"
    assert_equal "$(holdfast list --json)" "$before"

    # A backup differs from the store only in that it lists no NV index as unowned.
    HOLDFAST_STORE=$work/old holdfast backup - >again
    assert_equal "$(sqlite3 again 'PRAGMA user_version' .dump)" \
        "$(sqlite3 old/holdfast.sqlite3 'PRAGMA user_version' .dump | grep -v '^INSERT INTO loose')"
    HOLDFAST_STORE=$work/old run holdfast restore keys.holdfast --yes
    assert_contains "$errors" "drops token 'fallback'"
    cmp old/replaced-1.sqlite3 "$frozen"
    HOLDFAST_STORE=$work/old assert_signs laptop
}

test_a_restore_mends_a_damaged_store() {
    token_with_key_and_backup
    echo rubbish >store/holdfast.sqlite3
    assert_fails holdfast list
    assert_contains "$errors" 'holdfast restore'
    holdfast restore keys.holdfast --yes
    assert_equal "$(<store/replaced-1.sqlite3)" rubbish
    assert_signs laptop
}

test_a_backup_does_not_revive_an_old_pin() {
    token_with_key_and_backup
    mv pin old-pin
    echo 9876 >pin
    holdfast pin change --pin-file old-pin --new-pin-file pin
    holdfast restore keys.holdfast --yes
    assert_fails holdfast keygen refused --pin-file old-pin
    assert_equal "$status" 4
    assert_signs laptop
}

test_a_deleted_token_comes_back_with_its_recovery_code() {
    token_with_key_and_backup
    holdfast delete --token test --whole-token --yes
    HOLDFAST_STORE=$work/other HOLDFAST_TCTI=device:$work/missing run holdfast restore keys.holdfast --yes
    assert_contains "$errors" "If it has been deleted since the backup, its keys will need"
    run holdfast restore keys.holdfast
    assert_contains "$errors" "Its keys will need 'holdfast pin reset'"
    assert_fails holdfast keygen refused --pin-file pin
    assert_contains "$errors" 'holdfast pin reset'
    holdfast pin reset --so-pin-file so-pin --new-pin-file pin
    assert_signs laptop
}

test_a_backup_does_not_survive_a_cleared_tpm() {
    token_with_key_and_backup
    rm -r store
    tpm_clear
    run holdfast restore keys.holdfast
    assert_equal "$status" 0
    assert_contains "$errors" 'will not work here'
    assert_lacks "$errors" 'pin reset'
    assert_fails holdfast keygen refused --pin-file pin
    assert_equal "$status" 8
}

test_a_bad_backup_is_refused_and_changes_nothing() {
    token_with_key_and_backup
    cp store/holdfast.sqlite3 before
    : >empty
    head -c 20000 keys.holdfast >short
    cp keys.holdfast newer
    sqlite3 newer 'PRAGMA user_version = 1000'
    sqlite3 foreign 'CREATE TABLE notes (text)'
    local file
    for file in empty short newer foreign laptop.pub; do
        assert_fails holdfast restore "$file" --yes
        assert_equal "$status" 10
        assert_contains "$errors" "$file"
    done
    gzip -k keys.holdfast
    assert_fails holdfast restore keys.holdfast.gz --yes
    assert_contains "$errors" 'gzip format'
    assert_fails holdfast restore missing --yes
    assert_equal "$status" 3
    cmp before store/holdfast.sqlite3
}

test_an_unusual_tcti_in_a_backup_needs_consent() {
    token_with_key_and_backup
    rm -r store
    sqlite3 keys.holdfast "UPDATE token SET tcti = 'cmd:touch ran'"
    assert_fails setsid -w env -u HOLDFAST_TCTI holdfast restore keys.holdfast
    assert_contains "$errors" "'cmd:touch ran'"
    [[ ! -e store && ! -e ran ]]
}

test_a_backup_is_refused_if_it_would_mislead() {
    assert_fails holdfast backup nothing
    assert_equal "$status" 3
    [[ ! -e store ]]

    token_with_key_and_backup
    cp keys.holdfast first
    make_key later
    assert_fails holdfast backup keys.holdfast
    cmp first keys.holdfast

    sqlite3 store/holdfast.sqlite3 'DELETE FROM object'
    assert_fails holdfast backup damaged
    assert_equal "$status" 9
    assert_equal "$(compgen -G 'nothing*' || compgen -G 'damaged*' || compgen -G '*.part-*')" ''
}

test_a_damaged_key_does_not_pass_into_a_backup_unseen() {
    make_token
    make_key spoilt
    make_key laptop
    sqlite3 store/holdfast.sqlite3 "UPDATE object SET tpm_private = (SELECT tpm_private FROM object
        WHERE length(tpm_private) ORDER BY id DESC) WHERE length(tpm_private)"
    assert_fails holdfast backup keys.holdfast
    assert_equal "$status" 9
    assert_contains "$errors" '1 of its objects; keep your earlier backups'

    assert_fails setsid -w holdfast restore keys.holdfast
    assert_contains "$errors" 'damage in 1 of its objects'
    rm -r store
    holdfast restore keys.holdfast
    assert_signs laptop
}

test_the_manual_backs_up_and_restores_the_readmes_key() {
    make_key work
    follow backup 'Back up'
    rm -r store
    follow backup Restore
    assert_signs work
}

run_cases "$@"
