#!/bin/bash
# holdfast agent lock, whatever state the agents, the environment and the disk are in.
# Labels: quick
# shellcheck source-path=SCRIPTDIR/../support source=../support/agent.sh
source "$(dirname "$0")/../support/agent.sh"

# unlock [LOAD-OPTION...] leaves an agent that signs, and a prompt that is always cancelled.
unlock() {
    cp pin answer
    holdfast agent load "$@"
    ssh-add -T work.pub
    rm answer
    ssh-add -T work.pub
}

assert_locked() {
    local asked
    asked=$(wc -l <prompts)
    assert_fails ssh-add -T work.pub
    assert_lines prompts $((asked + 1))
}

# With no XDG_RUNTIME_DIR, the lock looks there for Holdfast's own agent.
hide_runtime_folders() {
    need_mounts
    [[ ! -d /run/user ]] || mount -t tmpfs empty /run/user
}

bare() {
    env -i ASAN_OPTIONS="$ASAN_OPTIONS" UBSAN_OPTIONS="$UBSAN_OPTIONS" "$@"
}

test_an_agent_that_ssh_add_has_locked_is_locked_too() {
    prepare
    local verb
    for verb in lock unload; do
        unlock
        typing_pin ssh-add -x
        if [[ $verb == lock ]]; then
            holdfast agent lock
        else
            assert_refuses 'ssh-add -X' unload
        fi
        typing_pin ssh-add -X
        assert_locked
    done
}

# A reload starts the lifetime again, and each gives the agent a new load of the module.
test_the_lock_does_not_renew_the_agents_own_lifetime() {
    prepare
    stop agent
    start_agent '' '' -t 1h
    unlock
    local record
    record=$(cat "$XDG_RUNTIME_DIR/holdfast-agent-$EUID"/*)
    holdfast agent lock
    settle
    assert_equal "$(cat "$XDG_RUNTIME_DIR/holdfast-agent-$EUID"/*)" "$record"
    assert_locked
}

has_asked() {
    (($(wc -l <prompts) >= $1))
}

# The prompt stays open until the lock has returned, so a lock that waited for it would not return.
test_the_lock_does_not_wait_for_prompts_and_outlasts_the_open_one() {
    prepare
    make_key each --always-authenticate
    unlock
    mkfifo answer
    local signers=() signer signed=0
    for _ in 1 2 3 4 5; do
        ssh-add -T each.pub &
        signers+=($!)
    done
    await agent has_asked 2
    timeout 9 holdfast agent lock 2>&1 | timeout 9 cat
    mv answer open-prompt
    cat pin >open-prompt
    for signer in "${signers[@]}"; do
        if wait "$signer"; then
            signed=$((signed + 1))
        fi
    done
    # The PIN served the one use that it was typed for.
    assert_equal "$signed" 1
    settle
    assert_locked
}

test_every_agent_on_the_store_is_locked() {
    prepare
    unlock
    # shellcheck disable=SC2031 # the case runs in the subshell that sets it
    children[first]=${children[agent]}
    start_agent "$work/second"
    unlock
    holdfast agent lock
    settle
    assert_locked
    SSH_AUTH_SOCK=$work/agent assert_locked
}

test_with_no_runtime_folder_the_confirmation_stays() {
    hide_runtime_folders
    printf '#!/bin/sh\ntest -e "%s"\n' "$work/yes" >confirm
    chmod +x confirm
    touch yes
    SSH_ASKPASS=$work/confirm SSH_ASKPASS_REQUIRE=force prepare
    unlock --confirm
    env -u XDG_RUNTIME_DIR TMPDIR="$work" holdfast agent lock
    assert_locked
    rm yes
    cp pin answer
    assert_fails ssh-add -T work.pub
}

test_what_was_given_to_ssh_add_itself_stays() {
    SSH_ASKPASS=/bin/false SSH_ASKPASS_REQUIRE=force prepare
    make_key other
    holdfast agent load
    ssh-add -d other.pub
    holdfast agent lock
    settle
    assert_equal "$(agent_comments)" work
    ssh-add -e "$module"
    typing_pin ssh-add -c -s "$module"
    holdfast agent lock
    settle
    assert_equal "$(agent_comments)" 'other work'
    assert_fails ssh-add -T work.pub
    assert_lines prompts 0
}

# The record is made to say that all but two seconds of the lifetime have passed.
test_the_lock_does_not_start_a_lifetime_again() {
    prepare
    holdfast agent load --lifetime 1h30M
    local record=(run/holdfast-agent-*/*) since
    since=$(sed -n 's/^since=//p' "${record[0]}")
    holdfast agent lock
    settle
    assert_agent_signs work
    sed -i "s/^since=.*/since=$((since - 5398))/" "${record[0]}"
    holdfast agent lock
    settle
    await agent lists_nothing
}

test_the_lock_takes_the_token_key_out_of_the_helper() {
    prepare
    unlock
    local before
    before=$(grep ^load= run/holdfast-agent-*/*)
    holdfast agent lock
    settle
    [[ $(grep ^load= run/holdfast-agent-*/*) != "$before" ]] || fail 'the module was not reloaded'
    assert_locked
}

test_a_bare_environment_is_enough() {
    hide_runtime_folders
    prepare
    unlock
    bare HOLDFAST_STORE="$HOLDFAST_STORE" "$bin_folder/holdfast" agent lock
    assert_locked
    assert_fails bare HOLDFAST_STORE="$work/absent" "$bin_folder/holdfast" agent lock
    assert_contains "$errors" 'nothing was locked'
}

# Root's usual store is under /var/lib.
test_the_store_of_agent_enable_is_found_with_no_variable() {
    hide_runtime_folders
    mount -t tmpfs empty /var/lib
    prepare
    holdfast agent enable
    unlock
    bare HOME="$HOME" "$bin_folder/holdfast" agent lock
    umount /var/lib
    assert_locked
}

test_a_locker_that_knows_only_the_agent_leaves_it_the_keys() {
    hide_runtime_folders
    mount -t tmpfs empty /var/lib
    prepare
    holdfast agent enable
    unlock
    env -u HOLDFAST_STORE holdfast agent lock
    settle
    umount /var/lib
    assert_equal "$(agent_comments)" work
    assert_locked
}

test_a_full_disk_does_not_stop_the_lock() {
    need_mounts
    mkdir disk
    mount -t tmpfs -o size=1m,nr_inodes=32 small disk
    export HOLDFAST_STORE=$work/disk/store XDG_RUNTIME_DIR=$work/disk
    prepare
    unlock
    assert_fails dd if=/dev/zero of=disk/filler
    assert_fails touch disk/{1..32}
    SSH_AUTH_SOCK='' holdfast agent lock
    assert_locked
    unlock
    holdfast agent lock
    settle
    assert_locked
    umount --lazy disk
}

test_on_a_read_only_disk_only_what_was_seen_is_claimed() {
    need_mounts
    prepare
    unlock
    mount --bind -o ro store store
    SSH_AUTH_SOCK='' assert_refuses "${children[agent]} may still be unlocked" lock
    ssh-add -T work.pub
    await agent holdfast agent lock
    settle
    assert_locked
    umount --lazy store
}

test_a_module_that_knows_no_mark_is_taken_out_or_named() {
    # The tool sees only the start of the name.
    use_older_helper ssh-pkcs11-helper-older
    prepare
    add_to_agent
    SSH_AUTH_SOCK='' assert_refuses "${children[agent]} still runs an older release" lock
    typing_pin ssh-add -x
    assert_refuses 'older release' lock
    assert_refuses 'ssh-add -X' unload
    typing_pin ssh-add -X
    ssh-add -T work.pub
    await agent holdfast agent lock
    assert_equal "$(agent_comments)" ''
}

test_a_module_that_knows_no_mark_is_named_on_the_store_of_agent_enable() {
    hide_runtime_folders
    use_older_helper ssh-pkcs11-helper-older
    mount -t tmpfs empty /var/lib
    prepare
    add_to_agent
    mkdir -p "$HOME/.config/holdfast"
    echo "store=$HOLDFAST_STORE" >"$HOME/.config/holdfast/agent.conf"
    run bare HOME="$HOME" "$bin_folder/holdfast" agent lock
    umount /var/lib
    ssh-add -T work.pub
    assert_contains "$status:$errors" "1:holdfast: the agent with process id ${children[agent]} still"
}

try_private_mounts "$@"
run_cases "$@"
