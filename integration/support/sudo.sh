# shellcheck shell=bash disable=SC2154
#
# For the how-tos that use root's programs, beside clients.sh. Nothing here gains any rights.

# Puts a sudo on the PATH that changes only the store: root's is `root-store`.
make_sudo() {
    mkdir -p "$work/bin"
    printf '#!/bin/sh\nexec env "HOLDFAST_STORE=%s" "$@"\n' "$work/root-store" >"$work/bin/sudo"
    chmod +x "$work/bin/sudo"
    export PATH=$work/bin:$PATH:/usr/sbin:/sbin
}

# Keeps programs from the machine's systemd, through whose agents they would ask for a PIN.
hide_systemd() {
    [[ ${HOLDFAST_TEST_MOUNTS:-} == private ]] || fail "call enter_private_mounts first"
    [[ ! -d /run/systemd ]] || mount -t tmpfs -o mode=755 hidden /run/systemd || exit
}
