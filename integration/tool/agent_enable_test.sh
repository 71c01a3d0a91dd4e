#!/bin/bash
# holdfast agent enable and disable, and what they write, before its own checkers and launchers.
# Labels: quick
# shellcheck source=../support/tool.sh
source "$(dirname "$0")/../support/tool.sh"

autostart=home/.config/autostart/holdfast-agent.desktop
units=home/.config/systemd/user

prepare() {
    make_token
    make_key work
    make_askpass
    start_agent "$@"
}

# A new agent, and an environment with nothing of the shell's that enabled it.
log_in_again() {
    stop agent
    start_agent "$SSH_AUTH_SOCK"
    login=(env -i PATH="${PATH#"$bin_folder":}" HOME="$HOME" XDG_RUNTIME_DIR="$XDG_RUNTIME_DIR"
        ASAN_OPTIONS="$ASAN_OPTIONS" UBSAN_OPTIONS="$UBSAN_OPTIONS")
}

starters() {
    find "$units" -type l -xtype f -printf '%h\n' | sed 's|.*/||; s/.wants$//' | sort | xargs
}

test_a_desktop_loads_the_keys_with_their_options() {
    export HOLDFAST_STORE="$work/my keys; (ü) #1"
    prepare
    XDG_CURRENT_DESKTOP=GNOME run holdfast agent enable --confirm
    assert_equal "$status:$output:$(agent_comments)" 0::work
    assert_contains "$errors" "Wrote $work/$autostart"
    assert_equal "$(desktop-file-validate "$autostart")" ''

    SSH_ASKPASS=/bin/false SSH_ASKPASS_REQUIRE=force log_in_again
    # The pipe closes when the launched program has ended.
    "${login[@]}" SSH_AUTH_SOCK="$SSH_AUTH_SOCK" gio launch "$autostart" 2>&1 | cat
    assert_equal "$(agent_comments)" work
    assert_fails ssh-add -T work.pub
    assert_equal "$(<prompts)" ''
}

# KDE has systemd turn each autostart entry into a unit.
test_systemd_accepts_the_unit_and_the_autostart_entry() {
    export HOLDFAST_STORE="$work/my keys"
    prepare "$work/run/agent socket"
    holdfast agent enable
    mkdir generated
    XDG_CONFIG_DIRS=$work/absent /usr/lib/systemd/user-generators/systemd-xdg-autostart-generator \
        "$work"/generated{,,}
    local unit
    for unit in "$units"/holdfast-agent.service generated/app-holdfast*.service; do
        run env SYSTEMD_LOG_LEVEL=debug systemd-analyze --user verify --man=no "$unit"
        assert_equal "$status" 0
        assert_contains "$output" "env \"HOLDFAST_STORE=$HOLDFAST_STORE\" $bin_folder/holdfast agent load"
        run systemd-analyze --user verify --man=no "$unit"
        assert_lacks "$errors" holdfast
    done
    run env SYSTEMD_LOG_LEVEL=debug systemd-analyze --user verify --man=no default.target \
        holdfast-agent.service
    assert_contains "$errors" 'job holdfast-agent.service/start'
    assert_contains "$output" "Environment: SSH_AUTH_SOCK=$SSH_AUTH_SOCK"
}

test_on_a_desktop_the_unit_waits_for_the_display() {
    prepare
    holdfast agent enable
    assert_equal "$(starters)" 'default.target graphical-session.target ssh-agent.service'
    WAYLAND_DISPLAY=wayland-0 holdfast agent enable
    assert_equal "$(starters)" 'graphical-session.target ssh-agent.service'
}

test_with_no_launcher_it_prints_a_line_for_the_profile() {
    prepare
    run holdfast agent enable
    assert_contains "$errors" profile
    assert_equal "$(agent_comments)" work
    log_in_again
    "${login[@]}" SSH_AUTH_SOCK="$SSH_AUTH_SOCK" sh -c "$output"
    assert_agent_signs work
}

test_each_change_of_the_keys_reaches_the_agent() {
    make_askpass
    start_agent
    holdfast agent enable
    make_key first
    assert_equal "$(agent_comments)" first
    ssh-keygen -q -t ecdsa -N '' -f file
    holdfast import file --label second --pin-file pin
    assert_equal "$(agent_comments)" 'first second'
    holdfast backup copy
    holdfast rename second third --pin-file pin
    assert_equal "$(agent_comments)" 'first third'
    holdfast delete first --yes
    assert_equal "$(agent_comments)" third
    holdfast restore copy --yes
    assert_equal "$(agent_comments)" 'first second'
    assert_agent_signs first
    # The tool knew the PIN, and did not pass it on.
    assert_equal "$(wc -l <prompts)" 1
    holdfast delete --token holdfast --whole-token --yes
    assert_equal "$(agent_comments)" ''
}

test_what_changes_no_key_of_this_store_keeps_the_login() {
    prepare
    holdfast agent enable
    assert_agent_signs work
    assert_fails holdfast keygen work --pin-file pin
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -keyout /dev/null \
        -subj /CN=other -out other.crt
    holdfast import other.crt --label other
    HOLDFAST_STORE=$work/scratch make_key scratch
    assert_agent_signs work
    assert_equal "$(wc -l <prompts)" 1
}

test_a_key_is_made_even_if_the_agent_has_gone() {
    prepare
    holdfast agent enable
    stop agent
    run holdfast keygen other --pin-file pin
    assert_equal "$status:$output" "0:$(holdfast pubkey other)"
    assert_contains "$errors" 'the agent is not up to date: no agent answers'
}

test_disable_removes_all_that_enable_named() {
    export XDG_CONFIG_HOME=$work/settings
    prepare
    run holdfast agent enable
    local written
    written=$(find settings ! -type d -printf "$work/%p\n" | sort)
    assert_equal "$(sed -nE 's/^(Wrote|Linked) //p' <<<"$errors" | sort)" "$written"
    run holdfast agent disable
    assert_equal "$(sed -n 's/^Removed //p' <<<"$errors" | sort)" "$written"
    assert_equal "$(find settings home ! -type d)" ''
    holdfast agent disable
    make_key other
    assert_equal "$(agent_comments)" work
}

test_what_cannot_work_is_not_written() {
    prepare
    refused 1 'Invalid lifetime' agent enable --lifetime soon
    SSH_AUTH_SOCK='' refused 1 'there is no agent' agent enable
    assert_contains "$errors" 'Nothing has been set up for later logins'
    HOLDFAST_STORE=$work/100% refused 1 'cannot be told the path' agent enable
    assert_equal "$(ls -A home)" ''
}

test_a_file_that_is_a_link_stays_one() {
    prepare
    mkdir -p home/.config/holdfast dotfiles
    : >dotfiles/agent.conf
    ln -s ../../../dotfiles/agent.conf home/.config/holdfast/agent.conf
    holdfast agent enable --lifetime 1h
    [[ -L home/.config/holdfast/agent.conf ]]
    assert_contains "$(<dotfiles/agent.conf)" lifetime=1h
}

test_a_unit_of_the_same_name_that_the_user_wrote_stays() {
    prepare
    mkdir -p "$units"
    printf '[Service]\nExecStart=holdfast agent serve\n' | tee mine >"$units/holdfast-agent.service"
    refused 1 'did not write' agent enable
    refused 1 'did not write' agent disable
    cmp mine "$units/holdfast-agent.service"
}

test_an_obstacle_leaves_nothing_half_done() {
    prepare
    mkdir -p "$units"
    : >"$units/graphical-session.target.wants"
    refused 3 'Nothing has been set up' agent enable
    assert_equal "$(find home ! -type d)" "$units/graphical-session.target.wants"
    mv "$units"/{graphical-session.target.wants,other}
    ln -s /dev/null "$units/holdfast-agent.service"
    refused 1 'leads to no file' agent enable
    assert_equal "$(find home -type f)" "$units/other"
}

# Other programs' units are often wanted by the first target, and come after the second.
test_the_unit_makes_no_ordering_cycle() {
    prepare "$work/run/agent"
    holdfast agent enable
    printf '[Unit]\nWants=graphical-session.target\nAfter=graphical-session.target\n[Service]\nExecStart=/bin/true\n' \
        >"$units/other.service"
    ln -s ../other.service "$units/default.target.wants"
    run env SYSTEMD_LOG_LEVEL=debug systemd-analyze --user verify --man=no default.target
    assert_contains "$errors" 'job holdfast-agent.service/start'
    assert_lacks "$errors" 'ordering cycle'
}

test_serve_names_what_it_needs() {
    prepare
    refused 1 "systemd's user manager" agent enable --serve
    refused 2 'holdfast agent rule' agent enable --serve --confirm
    refused 2 'needs --serve' agent enable --token test
    assert_equal "$(ls -A home)" ''
}

test_the_options_file_may_be_edited_on_any_system() {
    prepare
    holdfast agent enable
    printf '\xef\xbb\xbfstore=%s/ \r\n\r\n  confirm\r\n' "$HOLDFAST_STORE" >home/.config/holdfast/agent.conf
    SSH_ASKPASS=/bin/false SSH_ASKPASS_REQUIRE=force log_in_again
    holdfast agent load
    assert_fails ssh-add -T work.pub
    echo confrim >>home/.config/holdfast/agent.conf
    log_in_again
    refused 10 "agent.conf has the line 'confrim'" agent load
}

run_cases "$@"
