#!/bin/bash
# Where `holdfast agent serve` asks, and when it locks: a real dialog, terminals, tmux and D-Bus.
# shellcheck source=../support/serve.sh
source "$(dirname "$0")/../support/serve.sh"

converse() {
    TERM=xterm run "$source_folder/integration/support/converse" "$@"
}

# The agent has no display, no terminal and no program to ask with.
serve_with_no_askpass() {
    make_token
    make_key work
    unset HOLDFAST_ASKPASS
    mkdir -p bin
    ln -s "$(command -v pinentry-gtk-2)" bin/pinentry
    PATH=$work/bin:$PATH serve
}

# Sets $display.
start_display() {
    spawn xvfb bash -c 'exec Xvfb -displayfd 3 -nolisten tcp -screen 0 900x500x24 3>display'
    await xvfb grep -qs . display
    display=:$(<display)
}

has_dialog() {
    DISPLAY=$display xdotool search --onlyvisible --class pinentry >dialog
}

has_no_dialog() {
    ! has_dialog
}

# at_dialog XDOTOOL-COMMAND...
at_dialog() {
    await serve has_dialog
    DISPLAY=$display xdotool windowfocus --sync "$(tail -n 1 dialog)" "$@"
}

test_a_dialog_on_the_callers_display_takes_the_pin_and_the_yes() {
    serve_with_no_askpass
    start_hosts
    start_display
    DISPLAY=$display ssh -A jump 'ssh prod true && ! ssh other true' &
    local caller=$!
    at_dialog type "$pin"
    at_dialog key Return
    await serve grep -q '"host":"jump"' serve.log
    at_dialog key Tab Return
    await serve grep -q '"host":"prod".*"signed"' serve.log
    at_dialog key Return
    wait "$caller"
    assert_equal "$(last_logged '.host + " " + .reason')" 'other it was not allowed'

    holdfast agent lock
    DISPLAY=$display ssh-add -T work.pub &
    await serve has_dialog
    kill $!
    await serve has_no_dialog
}

test_a_request_through_a_persistent_master_gets_a_dialog() {
    serve_with_no_askpass
    start_hosts
    start_display
    holdfast agent unlock --pin-file pin
    local shared=(-o ControlMaster=auto -o ControlPersist=20 -o "ControlPath=$work/master")
    DISPLAY=$display ssh "${shared[@]}" -A jump ssh prod true &
    await serve has_dialog
    ssh "${shared[@]}" -O exit jump
    await serve has_no_dialog
}

test_it_does_not_ask_on_a_terminal_that_a_program_is_reading() {
    serve_with_no_askpass
    converse -- bash -c 'stty -icanon; ssh-add -T work.pub &
        until holdfast agent status | grep -q waits; do sleep 0.02; done
        sleep 0.2; holdfast agent lock; wait'
    assert_contains "$output" 'agent refused'
    assert_lacks "$output" 'Enter the PIN'
}

test_from_afar_git_asks_on_the_terminal_and_not_on_the_screen() {
    serve_with_no_askpass
    start_display
    git init -q .
    git config user.name Tester
    git config user.email tester@example.org
    git config gpg.format ssh
    git config user.signingKey "$work/work.pub"
    export DISPLAY=$display SSH_CONNECTION='192.0.2.1 4711 192.0.2.2 22'
    converse 'PIN: ' $'\x03' -- git commit -S --allow-empty -m first
    assert_equal "$status" 128
    converse 'PIN: ' $'wrong-pin\n' '9 tries' "$pin"$'\n' -- git commit -S --allow-empty -m first
    assert_equal "$status" 0
    assert_contains "$output" 'Sign a git commit or tag with key "work"?'
    assert_contains "$output" 'Started by "git commit"'
    assert_lacks "$output" "$pin"
    holdfast agent rule work --confirm
    converse '[y/N] ' $'\n' -- ssh-add -T work.pub
    assert_equal "$status" 1
    converse '[y/N] ' $'y\n' -- ssh-add -T work.pub
    assert_equal "$status" 0
}

tmux_shows() {
    tmux -S "$work/tmux" capture-pane -p | grep -q "$1"
}

test_in_tmux_it_asks_in_the_pane() {
    serve_with_no_askpass
    start_display
    DISPLAY=$display spawn tmux tmux -f /dev/null -S "$work/tmux" -D
    await tmux test -S tmux
    tmux -S "$work/tmux" new-session -d 'ssh-add -T work.pub && echo it signed; cat'
    await tmux tmux_shows '^PIN:'
    tmux -S "$work/tmux" send-keys "$pin" Enter
    await tmux tmux_shows 'it signed'
}

test_the_terminal_is_restored_when_the_caller_or_the_agent_ends() {
    serve_with_no_askpass
    # The last command gives the agent time to see that the caller has gone.
    converse --meanwhile "kill \$(cat caller)" 'PIN: ' '' -- bash -c \
        'bash -c "echo \$\$ >caller; exec ssh-add -T work.pub"
        until holdfast log | grep -q "went away"; do sleep 0.02; done'
    assert_equal "$status" 0
    converse --meanwhile "kill $(pid_of serve)" 'PIN: ' '' -- bash -c \
        "ssh-add -T work.pub; while [[ -S $SSH_AUTH_SOCK ]]; do sleep 0.02; done"
    assert_equal "$status" 0
}

test_an_agent_in_the_background_asks_on_its_own_terminal() {
    serve_with_no_askpass
    stop serve
    converse 'PIN: ' "$pin"$'\n' -- bash -m -c "holdfast agent serve &
        until [[ -S $SSH_AUTH_SOCK.control ]]; do sleep 0.02; done
        ssh-add -T work.pub && echo it signed; kill %1; wait"
    assert_contains "$output" 'it signed'
}

test_with_nowhere_to_ask_a_request_waits_for_unlock() {
    serve_with_no_askpass
    start_hosts
    setsid -w ssh -A jump 'ssh prod true && ! ssh other true' &
    local caller=$!
    await serve waiting 1
    converse 'PIN: ' "$pin"$'\n' -- holdfast agent unlock
    assert_contains "$output" 'Log in at "jump" as "guest"'
    await serve waiting 1
    converse '[y/N]' $'y\n' -- holdfast agent unlock
    assert_contains "$output" 'Forwarded by "jump"'
    await serve waiting 1
    converse '[y/N]' $'n\n' -- holdfast agent unlock
    wait "$caller"
}

# start_bus NAME starts a bus with no services, at the socket NAME.
start_bus() {
    cat >"$1.conf" <<END
<busconfig><listen>unix:path=$work/$1</listen><auth>EXTERNAL</auth>
<policy context="default"><allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/>
</policy></busconfig>
END
    spawn "$1" dbus-daemon --nofork "--config-file=$1.conf"
    await "$1" test -S "$1"
}

# play EVENT [SESSION]
play() {
    dbus-send --bus="$DBUS_SYSTEM_BUS_ADDRESS" --print-reply --dest=org.freedesktop.login1 \
        /org/freedesktop/login1 org.freedesktop.login1.Manager.Play "string:$1" "string:${2:-}"
}

screen_saver() {
    dbus-send --session --type=signal /ScreenSaver "$1.ScreenSaver.ActiveChanged" "boolean:$2"
}

test_it_locks_with_the_screen_and_before_a_suspend() {
    local event
    start_bus system
    start_bus session
    export DBUS_SYSTEM_BUS_ADDRESS=unix:path=$work/system
    export DBUS_SESSION_BUS_ADDRESS=unix:path=$work/session
    spawn logind "$source_folder/integration/support/logind.py"
    await logind grep -qs ready logind.log
    serve_work_key
    await serve test -e inhibited
    signs work
    play lock other
    play locked other
    play unlocked mine
    screen_saver org.gnome false
    signs work
    signs work
    assert_lines prompts 1
    for event in 'play lock mine' 'play locked mine' 'screen_saver org.'{gnome,freedesktop}' true'; do
        $event
        await serve is_in_state work locked
        signs work
    done
    play sleep
    await serve test ! -e inhibited
    is_in_state work locked
    play wake
    await serve test -e inhibited
    stop system
    stop session
    signs work
}

run_cases "$@"
