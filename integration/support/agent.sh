# shellcheck shell=bash
#
# What the tests of the agent verbs need beside clients.sh.

# shellcheck source=../support/clients.sh
source "$(dirname "${BASH_SOURCE[0]}")/clients.sh"

# prepare [SOCKET [ALLOW-LIST]] makes the key `work`, a PIN prompt and an empty agent.
prepare() {
    make_token
    make_key work
    make_askpass
    start_agent "$@"
}

# assert_refuses TEXT ARGUMENT...
assert_refuses() {
    assert_fails holdfast agent "${@:2}"
    assert_contains "$errors" "$1"
}

# assert_doctor VERDICT TEXT: what the doctor says of the agent.
assert_doctor() {
    run holdfast doctor
    assert_contains "$(grep -A 3 -E "^$1 +agent " <<<"$output" | xargs -d '\n' | tr -s ' ')" "$2"
}

lists_nothing() {
    [[ -z $(agent_comments) ]]
}

# Waits for the reload that `agent lock` may have left to a child, which holds the record's lock.
settle() {
    flock "$XDG_RUNTIME_DIR/holdfast-agent-$EUID" true
}

# use_older_helper NAME, before start_agent. Under another name the module does not know the agent's
# helper, and so acts there as a released one does: it shows no presence and ignores the lock mark.
use_older_helper() {
    [[ -z $sanitizer_runtime ]] || skip 'the sanitized helper is a script with a fixed name'
    export SSH_PKCS11_HELPER=$work/$1
    ln -s "$(openssh_program ssh-pkcs11-helper '')" "$SSH_PKCS11_HELPER"
}

# As enter_private_mounts, but where that is not allowed only the cases with need_mounts skip.
try_private_mounts() {
    if unshare --mount --map-root-user true 2>/dev/null; then
        enter_private_mounts "$@"
    fi
}

need_mounts() {
    [[ ${HOLDFAST_TEST_MOUNTS:-} == private ]] || skip 'this machine allows no mount namespace'
}
