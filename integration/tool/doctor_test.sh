#!/bin/bash
# holdfast doctor: each fault is put on its own check, with a remedy.
# shellcheck source=../support/tool.sh
source "$(dirname "$0")/../support/tool.sh"

# assert_verdict CHECK STATUS [TEXT]. It leaves the tool's own status in $status.
assert_verdict() {
    run holdfast doctor --json
    jq -e --arg check "$1" --arg status "$2" --arg text "${3:-}" \
        'any(.checks[]; .check == $check and .status == $status and
             ("\(.finding); \(.remedy)" | contains($text)))' <<<"$output" ||
        fail "$1 is not $2 with '${3:-}'"
    jq -e 'all(.checks[]; .remedy or .status == "ok" or .status == "skipped")' <<<"$output"
    assert_equal "$(jq .ok <<<"$output") $status" \
        "$(grep -q '"failed"' <<<"$output" && echo false 1 || echo true 0)"
}

test_a_sound_token_passes_in_order_and_is_left_alone() {
    make_token
    make_key laptop
    sha256sum store/* >sums
    assert_verdict guard ok '10 of 10'
    assert_equal "$status" 0
    assert_verdict chip ok 'IBM, firmware'
    assert_equal "$(holdfast doctor | cut -c 10-17 | grep . | xargs -n 1 | uniq | xargs)" \
        'device chip parent guard store module agent prompt p11-kit'
    sha256sum -c sums
}

test_before_the_first_token_nothing_is_made() {
    assert_verdict store warning 'holdfast keygen'
    assert_verdict parent skipped
    [[ ! -e store && -z $(tpm2_getcap handles-persistent) ]]
}

test_a_missing_tpm_does_not_stop_the_other_checks() {
    make_token
    HOLDFAST_TCTI=device:$work/absent assert_verdict device failed 'does not exist'
    tpm_stop
    assert_verdict device failed 'no TPM answers'
    assert_verdict store ok
}

test_a_tpm_that_gives_no_reply_is_not_said_to_answer() {
    assert_verdict device ok 'a TPM answers'
    HOLDFAST_TCTI='cmd:head -c 1 >/dev/null' assert_verdict chip failed 'breaks; check that'
    assert_equal "$(jq '.checks[0].finding | contains("answers")' <<<"$output")" false
}

test_a_tpm_that_has_not_started_has_a_remedy() {
    swtpm_ioctl --unix tpm/socket.ctrl -i
    assert_verdict chip failed 'restarts the TPM'
}

test_a_device_without_permission_names_the_group() {
    touch device
    chmod 000 device
    local plain=()
    ((EUID != 0)) || plain=(setpriv --bounding-set -dac_override)
    HOLDFAST_TCTI=device:$work/device run "${plain[@]}" holdfast doctor
    assert_equal "$status" 1
    assert_contains "$output" 'usermod -aG tss'
}

test_a_group_that_this_login_lacks_is_told_from_one_not_joined() {
    touch device
    chown 4711:4711 device || skip "only root can give a file away"
    chmod 660 device
    local members remedy
    while IFS=: read -r members remedy; do
        echo "tpm:x:4711:$members" >group
        run setpriv --bounding-set -dac_override env "HOLDFAST_TCTI=device:$work/device" \
            "LD_PRELOAD=$sanitizer_runtime libnss_wrapper.so" NSS_WRAPPER_DISABLE_DEEPBIND=1 \
            "ASAN_OPTIONS=$ASAN_OPTIONS:detect_leaks=0" NSS_WRAPPER_PASSWD=/etc/passwd \
            NSS_WRAPPER_GROUP=group holdfast doctor --json
        assert_contains "$(jq -r '.checks[0].remedy' <<<"$output")" "$remedy"
    done <<<$'other:usermod -aG tpm\nother,root:log out and in again'
}

test_a_cleared_tpm_is_put_on_the_parent_and_the_remedy_works() {
    make_token
    tpm_clear
    assert_verdict parent failed cleared
    local remedy
    read -ra remedy < <(grep -o "holdfast delete [^']*" <<<"$output")
    "${remedy[@]}" --yes
    make_key laptop
    assert_verdict parent ok
}

test_wrong_pins_and_a_lost_guard_show() {
    make_token --tries 2
    echo wrong >wrong
    assert_fails holdfast keygen key --pin-file wrong
    assert_verdict guard warning '1 of 2'
    assert_fails holdfast keygen key --pin-file wrong
    assert_verdict guard failed 'holdfast pin reset'
    tpm2_nvundefine "$(tpm2_getcap handles-nv-index | cut -c 3-)"
    assert_verdict guard failed 'holdfast pin reset'
    holdfast pin reset --so-pin-file so-pin --new-pin-file pin
    assert_verdict guard ok
}

test_an_owner_password_that_comes_later_is_no_failure() {
    make_token
    tpm2_changeauth -c owner unknown
    assert_verdict guard warning "owner's password"
    make_key key
}

test_the_fallback_guard_says_what_is_lost() {
    tpm2_changeauth -c owner unknown
    tpm2_createprimary -P unknown -G ecc -c primary -a \
        'fixedtpm|fixedparent|sensitivedataorigin|userwithauth|noda|restricted|decrypt'
    tpm2_evictcontrol -P unknown -c primary 0x81000001
    tpm2_flushcontext -t
    make_token
    assert_verdict guard warning 'whole TPM'
}

test_a_loose_or_damaged_store_shows() {
    make_token
    make_key sound
    make_key damaged
    chmod 755 store
    assert_verdict store warning 'chmod 700'
    chmod 750 store
    assert_verdict store warning "the group $(stat -c %G store) can read"
    assert_verdict store warning "unless a server's workers need that"
    chmod 770 store
    assert_verdict store failed 'chmod 700'
    chmod 700 store
    sql "DELETE FROM attribute WHERE type = 0x108 AND object = (SELECT max(id) FROM object)"
    assert_verdict store failed '1 of its objects'
    run holdfast list
    assert_equal "$status" 9
    assert_contains "$output" sound
    echo 'not a database, but long enough to be taken for one' >store/holdfast.sqlite3
    assert_verdict store failed
}

test_the_host_is_checked() {
    assert_verdict module warning 'ssh-agent -P'
    assert_verdict p11-kit warning "module: $module"
    HOLDFAST_ASKPASS=$work/absent assert_verdict prompt warning HOLDFAST_ASKPASS
    make_askpass
    assert_verdict prompt ok "$work/askpass"
}

test_the_agent_is_asked_and_the_remedy_works() {
    make_key work
    assert_verdict agent warning 'holdfast agent load'
    SSH_AUTH_SOCK=$work/absent assert_verdict agent warning 'no agent answers'
    # GNOME's agent listens at such a path, and can take the module.
    mkdir run/keyring
    start_agent "$work/run/keyring/ssh"
    assert_verdict agent warning 'none of your keys'
    assert_contains "$output" 'holdfast agent load'
    add_to_agent
    assert_verdict agent ok
    assert_lacks "$output" keyring

    local change
    for change in 'keygen other --pin-file pin' 'rename other new --pin-file pin' 'delete new --yes'; do
        # shellcheck disable=SC2086 # it is several words
        holdfast $change
        assert_verdict agent warning stale
        holdfast agent load
        assert_verdict agent ok
    done
}

test_an_agent_that_is_held_up_does_not_hold_up_the_doctor() {
    start_agent
    # shellcheck disable=SC2031 # the case runs in the subshell that sets it
    local agent=${children[agent]}
    kill -STOP "$agent"
    run holdfast doctor
    kill -CONT "$agent"
    assert_contains "$output" 'if a PIN prompt is open'
}

test_a_prompt_that_needs_a_terminal_is_of_no_use_to_the_agent() {
    HOLDFAST_ASKPASS=/dev/tty assert_verdict prompt warning 'no terminal'
    mkdir bin
    ln -s "$(command -v pinentry-curses)" bin/pinentry
    DISPLAY=:none HOLDFAST_ASKPASS='' PATH=$work/bin:$PATH converse -- holdfast doctor
    grep -E '^warning +prompt .*needs a terminal' <<<"$output"
}

test_a_graphical_prompt_needs_a_display() {
    local prompt
    for prompt in SSH_ASKPASS=any-program HOLDFAST_ASKPASS={ksshaskpass,pinentry-qt}; do
        cp /bin/false "${prompt#*=}"
        export HOLDFAST_ASKPASS='' "${prompt/=/=$work/}"
        assert_verdict prompt warning 'no display'
        WAYLAND_DISPLAY=none assert_verdict prompt ok
    done
}

test_a_label_cannot_pass_for_a_remedy() {
    holdfast init --label 'a; run this' --pin-file pin
    tpm_clear
    assert_verdict parent failed
    assert_lacks "$(jq '.checks[].remedy' <<<"$output")" 'run this'
}

run_cases "$@"
