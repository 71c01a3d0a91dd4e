#!/bin/bash
# The agent verbs and the doctor, where the agent's list or the tool's record misleads.
# shellcheck source-path=SCRIPTDIR/../support source=../support/agent.sh
source "$(dirname "$0")/../support/agent.sh"

# gcr runs /usr/bin/ssh-agent with no -P, and that takes modules only from under /usr.
start_gcr() {
    need_mounts
    [[ -z $sanitizer_runtime$openssh ]] || skip "gcr starts the system's ssh-agent in its own way"
    local root
    root=$(unpack gcr libgcr-base-3-1 libgck-1-0 libsecret-1-0)
    mount -t tmpfs empty /usr/local/lib
    mkdir /usr/local/lib/pkcs11 run/gcr
    cp "$bin_folder/holdfast" "$module" /usr/local/lib/pkcs11
    export PATH=/usr/local/lib/pkcs11:$PATH SSH_AUTH_SOCK=$work/run/gcr/ssh
    spawn agent env LD_LIBRARY_PATH="$(echo "$root"/usr/lib/*-linux-*)" \
        "$root/usr/libexec/gcr-ssh-agent" "$work/run/gcr"
    await agent test -S "$SSH_AUTH_SOCK"
    ssh-add -l
    # shellcheck disable=SC2031 # the case runs in the subshell that sets it
    children[inner]=$(pgrep -P "${children[agent]}")
}

test_gcr_lists_a_key_that_it_does_not_hold() {
    make_token
    make_askpass
    mkdir home/.ssh
    ssh-keygen -q -t ecdsa -N '' -C moved -f home/.ssh/id_ecdsa
    cp home/.ssh/id_ecdsa.pub moved.pub
    start_gcr
    holdfast import home/.ssh/id_ecdsa --label moved --pin-file pin
    rm home/.ssh/id_ecdsa
    assert_equal "$(agent_comments)" moved
    assert_doctor warning 'none of your keys'
    run holdfast agent enable
    assert_contains "$errors" "now has the key 'moved'"
    assert_lacks "$errors" 'from a file'
    assert_agent_signs moved
    assert_doctor ok 'all your keys'
    run holdfast agent load
    assert_contains "$errors" already
    holdfast agent lock
    settle
    assert_agent_signs moved
    assert_lines prompts 2
    holdfast agent unload
    assert_fails ssh-add -T moved.pub
    umount --lazy /usr/local/lib
}

test_a_module_added_by_hand_does_not_have_the_recorded_constraints() {
    SSH_ASKPASS=/bin/false SSH_ASKPASS_REQUIRE=force prepare
    holdfast agent load --confirm
    ssh-add -e "$module"
    add_to_agent
    assert_doctor warning 'added by hand'
    run holdfast agent load --confirm
    assert_contains "$errors" 'now has'
    assert_fails ssh-add -T work.pub
}

test_constraints_are_not_claimed_for_a_copy_from_a_file() {
    SSH_ASKPASS=/bin/false SSH_ASKPASS_REQUIRE=force prepare
    ssh-keygen -q -t ecdsa -N '' -C file -f file
    holdfast import file --label copied --pin-file pin
    ssh-add file
    assert_refuses 'the options do not hold' load --confirm
    assert_refuses 'the options do not hold' load --confirm
    assert_doctor warning "'copied' from a file"
    ssh-add -d file.pub
    holdfast agent load --confirm
    ssh-add file
    holdfast agent load --confirm
    assert_fails ssh-add -T file.pub
}

has_ended() {
    [[ $(ps -o stat= -p "$1") != [^Z]* ]]
}

test_a_dead_helper_is_replaced_or_a_restart_is_advised() {
    prepare
    holdfast agent load
    local helper
    helper=$(pgrep -P "${children[agent]}")
    kill -KILL "$helper"
    await agent has_ended "$helper"
    assert_doctor warning 'helper has died'
    run holdfast agent load
    if ((status == 0)); then
        assert_contains "$errors" 'now has'
        assert_agent_signs work
    else
        assert_contains "$errors" 'restart the agent'
    fi
}

test_a_module_of_an_older_release_is_not_taken_for_current() {
    # The name of one of OpenSSH's programs, in which a login can be deferred.
    use_older_helper ssh-keygen
    prepare
    holdfast agent load
    sed -i -E '/^(load|since|served)=/d' run/holdfast-agent-*/*
    assert_doctor warning 'older release'
    run holdfast agent load
    assert_lacks "$errors" already
    assert_contains "$errors" 'older release or another store, so it may not sign or lock; restart'
}

test_an_agent_that_forks_or_is_behind_a_proxy_is_known() {
    prepare
    spawn proxy systemd-socket-activate -l "$work/proxy" /usr/lib/systemd/systemd-socket-proxyd \
        "$SSH_AUTH_SOCK"
    await proxy test -S proxy
    export SSH_AUTH_SOCK=$work/proxy
    holdfast agent load --lifetime 1h
    assert_doctor ok 'all your keys'
    holdfast agent unload

    eval "$(ssh-agent -s -a "$work/forked" -P "$module")"
    children[forked]=$SSH_AGENT_PID
    add_to_agent
    assert_doctor ok 'all your keys'
}

test_a_certificate_that_has_gone_does_not_keep_the_keys_out() {
    prepare
    mkdir -p home/.config/holdfast
    printf 'store=%s\ncertificate=%s\n' "$HOLDFAST_STORE" "$work/gone-cert.pub" \
        >home/.config/holdfast/agent.conf
    run holdfast agent load
    assert_equal "$status" 0
    assert_contains "$errors" gone-cert.pub
    assert_agent_signs work
}

# add_public_keys COUNT LABEL-SIZE adds RSA-4096 public keys, as another program might.
add_public_keys() {
    client python3 - "$module" "$pin" "$@" <<'END'
import os, sys
from ctypes import *

class Attribute(Structure):
    _fields_ = [("type", c_ulong), ("value", c_char_p), ("size", c_ulong)]

module, pin = CDLL(sys.argv[1]), sys.argv[2].encode()
slots, count, session = (c_ulong * 8)(), c_ulong(8), c_ulong()
assert module.C_Initialize(None) == 0 and module.C_GetSlotList(1, slots, byref(count)) == 0
assert module.C_OpenSession(c_ulong(slots[0]), c_ulong(6), None, None, byref(session)) == 0
assert module.C_Login(session, c_ulong(1), pin, c_ulong(len(pin))) == 0
for _ in range(int(sys.argv[3])):
    # Class, token, label, key type, modulus and exponent.
    values = {0: bytes(c_ulong(2)), 1: b"\1", 3: b"x" * int(sys.argv[4]), 0x100: bytes(c_ulong(0)),
              0x120: b"\xc0" + os.urandom(510) + b"\1", 0x122: b"\1\0\1"}
    template = (Attribute * 6)(*(Attribute(type, value, len(value)) for type, value in values.items()))
    assert module.C_CreateObject(session, template, c_ulong(6), byref(c_ulong())) == 0
END
}

# Each key takes 798 bytes of the 262,144.
test_more_keys_than_openssh_takes_are_refused_beforehand() {
    prepare
    add_public_keys 328 255
    holdfast agent load
    assert_equal "$(ssh-add -L | wc -l)" 329
    assert_doctor warning 'gives up after 6'
    add_public_keys 1 255
    assert_refuses 'would list 330 keys' load --lifetime 1h
    assert_agent_signs work
}

test_a_label_that_openssh_cannot_read_is_named() {
    prepare
    add_public_keys 1 256
    assert_refuses 'more than 255 bytes' load
    assert_lacks "$errors" HOLDFAST_STORE
    holdfast rename "$(printf 'x%.0s' {1..256})" short --pin-file pin
    holdfast agent load
    assert_equal "$(agent_comments)" 'short work'
}

test_an_agent_from_before_the_desktop_asks_on_the_display_of_the_last_load() {
    make_key work
    mkdir bin
    # shellcheck disable=SC2016 # the script expands it
    printf '#!/bin/sh\necho "$DISPLAY" >>"%s/shown"\ncat "%s/pin"\n' "$work" "$work" >bin/ask
    chmod +x bin/ask
    unset HOLDFAST_ASKPASS
    export SSH_ASKPASS=$work/bin/ask
    start_agent
    holdfast agent load
    DISPLAY=:71 assert_doctor warning 'no display'
    DISPLAY=:71 run holdfast agent load
    assert_contains "$errors" already
    DISPLAY=:71 assert_doctor ok 'all your keys'
    assert_agent_signs work
    assert_equal "$(<shown)" :71
}

test_confirm_with_no_askpass_is_announced() {
    prepare
    export DISPLAY=:none SSH_ASKPASS=$work/absent
    run holdfast agent load --confirm
    assert_contains "$errors" 'a pinentry will not do'
    assert_doctor warning 'a pinentry will not do'
    SSH_ASKPASS=/bin/true DISPLAY='' assert_doctor warning 'no display'
    SSH_ASKPASS=/bin/true assert_doctor ok 'all your keys'
}

test_another_agent_in_the_configuration_of_ssh_is_noticed() {
    prepare
    holdfast agent load
    mkdir home/.ssh
    printf 'Host *\n  IdentityAgent %s\n' "$work/elsewhere" >home/.ssh/config
    assert_doctor warning 'ssh is using another agent'
    ln -s agent elsewhere
    assert_doctor ok 'all your keys'
}

test_a_restored_count_of_wrong_pins_raises_no_alarm() {
    make_token
    echo not-the-pin >wrong
    assert_fails holdfast keygen key --pin-file wrong
    holdfast backup copy
    make_key key
    holdfast restore copy --yes
    assert_fails holdfast keygen other --pin-file wrong
    assert_contains "$errors" '9 tries left'
}

try_private_mounts "$@"
run_cases "$@"
