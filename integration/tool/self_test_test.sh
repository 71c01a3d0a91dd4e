#!/bin/bash
# holdfast doctor --self-test: on good and lesser chips, and killed.
# shellcheck disable=SC2031 # each case runs in the subshell that sets `children`
# shellcheck source=../support/tool.sh
source "$(dirname "$0")/../support/tool.sh"

# play TRAITS [TCTI] gives the chip few key types too, since each takes time.
play() {
    export TMPDIR=$work/temporary
    mkdir -p "$TMPDIR"
    export HOLDFAST_TCTI=$build/test/libfilter.so:p256-only,rsa-2048-only,$1:${2:-$bare_tcti}
}

tpm_contents() {
    local kind
    for kind in nv-index persistent transient loaded-session saved-session; do
        tpm2_getcap "handles-$kind"
    done
}

# self_test STATUS runs it, leaves its JSON in $output, and checks that it has left nothing behind.
self_test() {
    local before
    before=$(tpm_contents)
    run holdfast doctor --self-test --json
    assert_equal "$status" "$1"
    assert_equal "$(tpm_contents)" "$before"
    assert_equal "$(ls -A "$TMPDIR")" ''
    assert_lacks "$output$errors" "$work"
    # The TPM counts a power cut if anything under the lockout has been used.
    tpm_reset
    assert_contains "$(tpm2_getcap properties-variable)" $'LOCKOUT_COUNTER: 0x0\n'
}

# findings STATUS [CHECK]
findings() {
    jq -r --arg status "$1" --arg check "${2:-}" \
        '.checks[] | select(.status == $status and (.check == $check or $check == "")) | .finding' \
        <<<"$output"
}

test_every_key_type_and_pin_check_passes_and_is_timed() {
    play ''
    use_tcti "$bare_tcti"
    self_test 0
    assert_equal "$(jq -r '[.checks[].status] | unique | join(",")' <<<"$output")" ok
    assert_equal "$(jq -r '.checks[] | select(.milliseconds).check' <<<"$output" | uniq | xargs)" \
        'token ecdsa-p256 ecdsa-p384 ecdsa-p521 rsa-2048 rsa-3072 each-use window tries clean-up'
    assert_contains "$(findings ok parent)" 'is not kept'
    [[ ! -e $HOLDFAST_STORE ]]
}

test_the_users_token_is_untouched_and_the_report_has_nothing_private() {
    play ''
    make_token
    make_key secret-project
    cp -r "$HOLDFAST_STORE" before
    run holdfast doctor --self-test
    assert_equal "$status" 0
    grep -qE '^ok +ecdsa-p256 +[0-9]+ ms  sign again$' <<<"$output"
    assert_contains "$output" 0x81000001
    assert_lacks "$output$errors" /
    assert_lacks "$output$errors" secret-project
    diff -r before "$HOLDFAST_STORE"
    assert_equal "$(nv_indices)" 1
    assert_key_signs secret-project
}

test_a_failure_names_no_path_either() {
    play ''
    local tcti
    for tcti in "swtpm:path=$work/no such socket" "device:$work/none" "$work/none.so:x"; do
        HOLDFAST_TCTI=$tcti self_test 1
        assert_contains "$(findings failed device)" ...
    done
    TMPDIR=$work/none run holdfast doctor --self-test
    assert_equal "$status" 1
    assert_contains "$output" 'set TMPDIR'
    assert_lacks "$output$errors" /
    refused 2 --token doctor --self-test --token test
}

test_with_no_nv_index_it_stays_clear_of_the_lockout() {
    local traits
    for traits in minimal broken-pin-index nv-full,busy; do
        play "$traits"
        self_test 0
        assert_contains "$(findings warning guard)" 'fallback guard'
        assert_contains "$(findings ok window)" 'with no PIN'
        assert_contains "$(findings skipped tries)" 'no wrong PIN'
    done
    "$source_folder/test/tcti/provision-owned"
    play ''
    self_test 0
    assert_contains "$(findings ok parent)" 'RSA storage key at 0x81000001'
}

test_a_storage_key_under_the_lockout_is_not_used() {
    tpm2_createprimary -Q -G ecc -p secret -c root.ctx
    tpm2_evictcontrol -Q -c root.ctx 0x81000001
    tpm2_flushcontext -t
    play ''
    self_test 0
    assert_contains "$(findings ok parent)" 'is not kept'
    tpm2_changeauth -c owner secret
    self_test 1
    assert_contains "$(findings failed token)" 'does not risk'
}

test_a_chip_with_no_raw_rsa_or_one_use_to_a_key_is_told() {
    play fips-host,no-dual-use
    self_test 0
    assert_contains "$(findings warning chip)" 'no raw RSA'
    assert_contains "$(findings warning chip)" 'not both'
    assert_contains "$(findings ok rsa-2048)" $'sign again\nmake a key that does not sign\ndecrypt'
    assert_contains "$(findings ok ecdsa-p256)" derive
}

test_a_storage_key_that_refuses_sessions_is_told() {
    "$source_folder/test/tcti/provision-windows"
    play no-salt
    self_test 0
    assert_contains "$(findings warning parent)" 'refuses encrypted sessions'
    tpm2_changeauth -c owner secret
    self_test 1
    assert_contains "$(jq -r '.checks[] | select(.status == "failed").remedy' <<<"$output")" \
        0x81008466
}

test_a_count_that_stands_still_fails() {
    play stuck-count
    self_test 1
    assert_contains "$(findings failed tries)" 'is 0, and should be 1'
}

# hold_after CODE starts a self-test, in a process group of its own, that stops after that command.
hold_after() {
    play '' "cmd:exec python3 $source_folder/integration/tool/holding_relay.py $work/tpm/socket"
    rm -f held
    echo "$1" >hold
    spawn held setsid holdfast doctor --self-test
    await held test -e held
}

has_no_folder() {
    [[ -z $(ls -A "$TMPDIR") ]]
}

has_ended() {
    [[ $(ps -o stat= -p "$1") != [^Z]* ]]
}

test_killed_at_any_point_it_leaves_nothing() {
    local code watcher
    # GetCapability, CreatePrimary, NV_DefineSpace, NV_Write, NV_ChangeAuth, Unseal, Sign,
    # ECDH_ZGen, PolicyTicket, NV_Read and NV_UndefineSpace.
    for code in 17a 131 12a 137 13b 15e 15d 154 172 14e 122; do
        hold_after "$code"
        watcher=$(pgrep -P "${children[held]}" -x holdfast)
        kill -KILL -- "-${children[held]}"
        stop held
        await swtpm has_ended "$watcher"
        has_no_folder
        assert_equal "$(tpm_contents)" ''
    done
}

test_after_a_power_cut_the_next_run_cleans_up() {
    local code
    for code in 12a 172; do
        hold_after "$code"
        kill -KILL "$(pgrep -P "${children[held]}" -x holdfast)"
        stop held KILL
        tpm_reset
        assert_equal "$(nv_indices)" 1
        play ''
        run holdfast doctor --self-test --json
        assert_contains "$(findings ok clean-up)" 'an earlier run'
        assert_equal "$(tpm_contents)" ''
        has_no_folder
    done
}

test_a_live_run_and_other_files_are_not_swept() {
    hold_after 12a
    mkdir "$TMPDIR/holdfast-self-test.reports" elsewhere
    touch elsewhere/file
    ln -s "$work/elsewhere" "$TMPDIR/holdfast-self-test.0123456789abcdef"
    local before
    before=$(find "$TMPDIR" elsewhere)
    play ''
    run holdfast doctor --self-test
    assert_lacks "$output" 'an earlier run'
    assert_equal "$(find "$TMPDIR" elsewhere)" "$before"
    assert_equal "$(nv_indices)" 1
    rm -r "$TMPDIR"/*.{reports,0123456789abcdef}
    stop held
    await swtpm has_no_folder
}

test_an_index_that_cannot_be_freed_waits_for_the_next_run() {
    hold_after 172
    tpm_stop
    kill "$(pgrep -P "${children[held]}" python3)"
    wait "${children[held]}" || true
    assert_contains "$(<held.log)" 'did not free the NV index'
    tpm_power_on
    play ''
    holdfast doctor --self-test
    assert_equal "$(tpm_contents)" ''
    has_no_folder
}

run_cases "$@"
