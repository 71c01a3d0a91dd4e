#!/bin/bash
# The units, started by a real systemd user manager. It has a control group, a /run and a set of
# units of its own, so it sees nothing of the machine's.
# Labels: once
# shellcheck source-path=SCRIPTDIR/../support source=../support/agent.sh
source "$(dirname "$0")/../support/agent.sh"

units=home/.config/systemd/user

# The manager takes every process in its control group for its own, so it gets a new, empty one.
make_control_group() {
    local hierarchy
    hierarchy=$(findmnt -n -t cgroup2 -o TARGET | head -n 1)
    group=$hierarchy$(sed -n 's/^0:://p' /proc/self/cgroup)/${work##*/}
    if [[ -z $hierarchy ]] || ! mkdir "$group"; then
        skip 'this user may not make a control group'
    fi
    trap 'stop_all; remove_control_group' EXIT
}

remove_control_group() {
    echo 1 >"$group/cgroup.kill"
    until grep -q 'populated 0' "$group/cgroup.events"; do
        sleep 0.02
    done
    find "$group" -depth -type d -delete
}

# Starts the manager, as a login does. It knows nothing of this shell's store or agent.
log_in() {
    [[ ${group:-} ]] || make_control_group
    mkdir -p targets none
    cp /usr/lib/systemd/user/{*.target,systemd-exit.service} targets
    # shellcheck disable=SC2016 # the inner shells expand them
    spawn manager sh -ec 'mkdir "$0"; echo $$ >"$0/cgroup.procs"; exec "$@"' "$group/$RANDOM" \
        unshare --cgroup --mount sh -ec '
            mount -t tmpfs empty /run
            mkdir -p /run/systemd/system
            mount -t tmpfs empty /sys/fs/cgroup
            mount -t cgroup2 cgroup2 /sys/fs/cgroup
            [ ! -d "$0" ] || mount --bind "$0" /usr/local/bin
            exec "$@"' "$work/local-bin" \
        env -i HOME="$HOME" XDG_RUNTIME_DIR="$XDG_RUNTIME_DIR" PATH="$PATH" \
        HOLDFAST_ASKPASS="$HOLDFAST_ASKPASS" \
        SYSTEMD_UNIT_PATH="$work/$units:$work/run/systemd/user:$work/targets" \
        SYSTEMD_{,ENVIRONMENT_}GENERATOR_PATH="$work/none" \
        /usr/lib/systemd/systemd --user --log-target=console --default-standard-output=inherit
    await manager systemctl --user --quiet is-active default.target 2>/dev/null
}

log_out() {
    stop manager
    rm -rf run/*
}

# As Arch and Fedora have it.
give_systemd_the_agent() {
    mkdir -p "$units/default.target.wants"
    cat >"$units/ssh-agent.service" <<END
[Service]
Environment=HOLDFAST_STORE=$HOLDFAST_STORE
ExecStart=$(command -v ssh-agent) -D -a %t/stock -P $module
END
    ln -s ../ssh-agent.service "$units/default.target.wants"
    export SSH_AUTH_SOCK=$work/run/stock
}

prepare_session() {
    need_mounts
    make_token
    make_key work
    make_askpass
    give_systemd_the_agent
    log_in
    await manager test -S run/stock
    ssh-keygen -q -t ed25519 -N '' -C file -f file
}

test_under_plain_sway_the_keys_are_loaded_at_the_next_login() {
    prepare_session
    export XDG_CURRENT_DESKTOP=sway WAYLAND_DISPLAY=none
    run holdfast agent enable
    assert_lacks "$errors" 'will be loaded'
    assert_contains "$output" 'agent load'
    test -L "$units/default.target.wants/holdfast-agent.service"
    log_out
    log_in
    await manager ssh-add -l
    assert_agent_signs work

    systemd-run --user --property Wants=graphical-session.target sleep infinity
    await manager systemctl --user --quiet is-active graphical-session.target
    run holdfast agent enable
    assert_contains "$errors" 'will be loaded at each login'
    assert_equal "$output" ''
}

test_one_command_sets_up_our_own_agent_and_one_undoes_it() {
    prepare_session
    ssh-add file
    holdfast agent enable
    run holdfast agent enable --serve
    local line=$output
    assert_equal "$status:$(agent_comments)" 0:file
    assert_doctor warning 'ssh is using another agent'
    eval "$line"
    assert_doctor ok "Holdfast's agent"
    HOLDFAST_STORE=$work/other assert_doctor warning 'another store'
    assert_equal "$(agent_comments)" 'file work'
    assert_agent_signs work
    run holdfast agent enable --serve
    assert_equal "$status:$output" 0:

    log_out
    log_in
    await manager test -S run/stock
    assert_fails systemctl --user is-active holdfast-serve.service
    ssh-add file
    assert_equal "$(SSH_AUTH_SOCK=$work/run/stock agent_comments)" file
    assert_agent_signs work
    assert_lines prompts 2

    holdfast agent disable
    assert_fails systemctl --user is-active holdfast-serve.{service,socket}
    assert_equal "$(find home/.config run -name '*holdfast*' ! -type d)" ''
    assert_equal "$(SSH_AUTH_SOCK=$work/run/stock agent_comments)" file
}

test_the_other_verbs_know_our_own_agent() {
    prepare_session
    eval "$(holdfast agent enable --serve)"
    systemctl --user restart holdfast-serve
    holdfast agent load
    assert_refuses 'agent rule' load --confirm
    assert_refuses 'always has the keys' unload
    assert_refuses 'add --serve' enable
    run holdfast keygen other --pin-file pin
    assert_lacks "$errors" agent
    assert_equal "$(agent_comments)" 'other work'
    assert_agent_signs work
    holdfast agent lock
    rm answer
    assert_fails ssh-add -T work.pub
}

test_an_agent_of_this_login_alone_is_the_upstream_until_the_next() {
    prepare_session
    holdfast init --label 'no pin' --no-pin
    holdfast keygen open --token 'no pin'
    mkdir ssh-XXXXXX
    start_agent "$work/ssh-XXXXXX/agent.1"
    ssh-add file
    run holdfast agent enable --serve
    assert_contains "$errors" "does not offer the key 'open'"
    eval "$(holdfast agent enable --serve --token test --token 'no pin')"
    assert_equal "$(agent_comments)" 'file open work'
    log_out
    stop agent
    log_in
    assert_equal "$(agent_comments)" 'open work'
    ssh-add file
    assert_agent_signs file
}

test_units_that_do_not_start_are_not_left() {
    prepare_session
    holdfast agent enable
    local before
    before=$(find home ! -type d | sort)
    : >run/holdfast
    assert_refuses 'systemctl says' enable --serve
    assert_equal "$(find home ! -type d | sort)" "$before"
    assert_agent_signs work
}

# Only the store's place is added to the system's units, which the user manager then runs.
test_sshd_gets_its_host_key_from_the_system_unit() {
    need_mounts
    mkdir -p etc/ssh local-bin "$units/holdfast-host-key.service.d"
    cp "$bin_folder/holdfast" local-bin
    find "$stage" -name 'holdfast-host-key.*' -exec cp {} "$units" \;
    printf '[Service]\nEnvironment=HOLDFAST_STORE=%s\n' "$HOLDFAST_STORE" \
        >"$units/holdfast-host-key.service.d/store.conf"
    follow ssh 'Keep a host key in the TPM'
    log_in
    systemctl --user start holdfast-host-key.socket
    echo "server $(<etc/ssh/tpm_host_key.pub)" >known_hosts
    start_sshd "$(excerpt ssh 'Keep a host key in the TPM' text)"
    ssh-keygen -q -t ed25519 -N '' -f laptop
    assert_logs_in laptop ssh -i laptop -o IdentityAgent=none
}

try_private_mounts "$@"
run_cases "$@"
