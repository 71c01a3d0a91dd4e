# shellcheck shell=bash
#
# What the tests of real clients need beside lib.sh: a person at a terminal who follows the manual,
# an sshd, and a p11-kit that knows only the module under test.

# shellcheck source=../support/lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/lib.sh"

# The manual

# excerpt PAGE HEADING LANGUAGE prints the code blocks of that language under a heading of
# docs/*/PAGE.md, with /etc and /run moved into $work.
excerpt() {
    awk -v heading="$2" -v fence="\`\`\`$3" '
        /^```/ { fenced = !fenced; wanted = fenced && here && $0 == fence; next }
        !fenced && sub(/^#+ /, "") { here = $0 == heading }
        wanted { print; found = 1 }
        END { exit !found }
    ' "$(find "$source_folder/docs" -name "$1.md")" |
        sed -E "s#(^|[^[:alnum:]_.])/(etc|run)/#\\1$work/\\2/#g" ||
        fail "$1.md has no $3 block under '$2'"
}

# Runs a client on a terminal and types $pin when asked. The questions go to the file `typed`.
at_terminal() {
    "$source_folder/integration/support/typist" "$work/pin" "$work/typed" "${as_client[@]}" "$@"
}

# follow PAGE HEADING runs the commands under the heading, and sets $output to what they showed.
follow() {
    local commands
    commands=$(excerpt "$1" "$2" sh)
    : >"$work/typed"
    run at_terminal bash -e -o pipefail -c "$commands"
    ((status == 0)) || fail "the commands under '$2' in $1.md ended with status $status"
}

# Runs the README's own command for a first key. In an empty store that makes the token on which
# every guide builds. It leaves the public key in work.pub.
follow_readme() {
    local command
    command=$(grep -m 1 '^holdfast keygen ' "$source_folder/README.md") ||
        fail "README.md makes no key"
    run at_terminal bash -e -c "exec >${work@Q}/work.pub; $command"
    ((status == 0)) || fail "the README's '$command' ended with status $status"
    : >"$work/typed"
}

# replace_work_key KEYGEN-FLAG... puts another kind of key in the place of the README's.
replace_work_key() {
    holdfast delete work --yes
    make_key work "$@"
}

# assert_lines FILE COUNT
assert_lines() {
    (($(wc -l <"$1") == $2)) || fail "$1 does not have $2 lines: $(<"$1")"
}

# The chip

# Prints the values of `keygen --type` that the chip has. It asks the chip, through any filter.
chip_key_types() {
    local type algorithm
    for type in ecdsa-p256 ecdsa-p384 ecdsa-p521 rsa-2048 rsa-3072 rsa-4096; do
        algorithm=${type/ecdsa-p/ecc}
        if client tpm2_testparms --tcti "$HOLDFAST_TCTI" "${algorithm/-/}" 2>/dev/null; then
            echo "$type"
        fi
    done
}

# OpenSSH

free_port() {
    python3 -c 'import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])'
}

# OpenSSH finds ~/.ssh by the password file, not by $HOME. So this puts an ssh on the PATH that reads
# the case's own configuration, in which every host is the case's sshd.
direct_ssh_to() {
    mkdir -p "$work/bin" "$HOME/.ssh"
    touch "$HOME/.ssh/config"
    cat >"$work/ssh_config" <<END
HostName 127.0.0.1
Port $1
User guest
HostKeyAlias server
UserKnownHostsFile $work/known_hosts
GlobalKnownHostsFile /dev/null
StrictHostKeyChecking yes
IdentityFile $work/no-such-key
PreferredAuthentications publickey
Include $HOME/.ssh/config
END
    printf '#!/bin/sh\nexec "%s" -F "%s" "$@"\n' "$(openssh_program ssh '')" "$work/ssh_config" \
        >"$work/bin/ssh"
    chmod +x "$work/bin/ssh"
    export PATH=$work/bin:$PATH
}

# start_sshd [CONFIGURATION] starts an sshd on loopback that admits the keys in `authorized_keys`.
# It has a made-up user and believes that it is not root, so it needs nothing of the machine's.
start_sshd() {
    local root='' port helper program uid=$((UID ? UID : 1000)) gid=${GROUPS[0]}
    [[ $openssh ]] || root=$(unpack openssh-server)
    port=$(free_port)
    cat >"$work/sshd_config" <<END
${1:-}
ListenAddress 127.0.0.1:$port
AuthorizedKeysFile $work/authorized_keys
AuthenticationMethods publickey
PidFile none
StrictModes no
LogLevel VERBOSE
END
    # Since 9.8 sshd is several programs.
    for helper in session auth; do
        program=$(openssh_program "sshd-$helper" "$root")
        [[ -z $program ]] || echo "Sshd${helper^}Path $program" >>"$work/sshd_config"
    done
    if [[ ${1:-} != *HostKey* ]]; then
        ssh-keygen -q -t ed25519 -N '' -f "$work/host_key"
        echo "HostKey $work/host_key" >>"$work/sshd_config"
        echo "server $(<"$work/host_key.pub")" >"$work/known_hosts"
    fi
    echo "guest:*:$uid:$gid::$work/run:/bin/sh" >"$work/passwd"
    echo "guest:x:$gid:" >"$work/group"
    spawn sshd env LD_PRELOAD='libuid_wrapper.so libnss_wrapper.so' UID_WRAPPER=1 \
        UID_WRAPPER_INITIAL_{R,E,S}UID="$uid" \
        NSS_WRAPPER_PASSWD="$work/passwd" NSS_WRAPPER_GROUP="$work/group" \
        "$(openssh_program sshd "$root")" -D -e -f "$work/sshd_config"
    await sshd grep -qs 'Server listening' "$work/sshd.log"
    direct_ssh_to "$port"
}

fingerprint_of() {
    ssh-keygen -l -f "$1" | cut -d ' ' -f 2
}

# assert_admitted FILE: the last login was by this public key.
assert_admitted() {
    assert_contains "$(grep '^Accepted publickey' "$work/sshd.log" | tail -n 1)" \
        "$(fingerprint_of "$1")"
}

# assert_logs_in LABEL [COMMAND...]: ssh gets in when the server admits only the key in LABEL.pub.
assert_logs_in() {
    local command=("${@:2}")
    (($# > 1)) || command=(ssh)
    cp "$work/$1.pub" "$work/authorized_keys"
    assert_contains "$("${command[@]}" server echo logged in)" 'logged in'
    assert_admitted "$work/$1.pub"
}

# Namespaces

# enter_private_mounts "$@" runs the script again where its mounts are its own and end with it.
enter_private_mounts() {
    [[ -z ${HOLDFAST_TEST_MOUNTS:-} ]] || return 0
    local unshare=(unshare --mount --propagation private)
    ((EUID == 0)) || unshare+=(--map-root-user)
    "${unshare[@]}" true || skip "this machine allows no mount namespace"
    HOLDFAST_TEST_MOUNTS=private exec "${unshare[@]}" bash "$0" "$@"
}

# Hides the machine's other modules, which could reach a real TPM or card, and prints the folder
# that they were in.
hide_registered_modules() {
    local folder
    [[ ${HOLDFAST_TEST_MOUNTS:-} == private ]] || fail "call enter_private_mounts first"
    folder=$(pkg-config --variable p11_module_configs p11-kit-1)
    [[ ! -d /etc/pkcs11 ]] || mount -t tmpfs -o mode=755 hidden /etc/pkcs11 || return
    mount -t tmpfs -o mode=755 hidden "$folder" && echo "$folder"
}

# register_module "$@" makes the staged module the only one that p11-kit knows, for this script.
register_module() {
    local folder
    enter_private_mounts "$@"
    folder=$(hide_registered_modules) || exit
    find "$stage" -name holdfast.module -exec sed "s#^module: #&$stage#" {} + \
        >"$folder/holdfast.module"
}
