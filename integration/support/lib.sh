# shellcheck shell=bash disable=SC2034
#
# The rig for integration tests. A test sources this file, defines functions named test_*, and ends
# with `run_cases "$@"`. Run it by hand, after building the target `stage`, as
#
#   HOLDFAST_BUILD=build integration/clients/ssh_test.sh [CASE...]
#
# Each case runs under `set -e` in its own empty folder, $work, with a new TPM, an empty store, a
# home of its own and `holdfast` on the PATH. The files `pin` and `so-pin` there hold $pin and
# $so_pin. What a case prints is shown only if it fails. test/support/simulator.h describes
# HOLDFAST_TEST_TCTI_PREFIX and HOLDFAST_TEST_PROVISION, which work here too. HOLDFAST_TEST_OPENSSH
# names the prefix of another OpenSSH, to be used in place of the system's.
set -uo pipefail

# Set first, since bash turns $'\u00a0' into bytes when it reads a function, not when it runs it.
export LC_ALL=C.UTF-8

source_folder=$(realpath "$(dirname "${BASH_SOURCE[0]}")/../..")
build=$(realpath "${HOLDFAST_BUILD:-$source_folder/build}")
stage='' bin_folder='' module='' unpacked='' sanitizer_runtime=''
# shellcheck source=/dev/null
source "$build/integration/settings.sh" || exit

work='' outer_environment=(env)
pin=user-pin-4711
so_pin=so-pin-271828
skipped=77
script_arguments=("$@")

openssh=${HOLDFAST_TEST_OPENSSH:+$(realpath "$HOLDFAST_TEST_OPENSSH")}
if [[ ${HOLDFAST_TEST_OPENSSH:-} && ! -x $openssh/bin/ssh-agent ]]; then
    echo "HOLDFAST_TEST_OPENSSH names a folder with no bin/ssh-agent" >&2
    exit 1
fi

# Assertions

fail() {
    echo "FAILED: $*" >&2
    exit 1
}

# skip REASON ends the case, or outside a case the whole script. Nothing else counts as a skip.
skip() {
    local name
    if [[ $work ]]; then
        echo "$*" >"$work/.skipped"
    else
        for name in $(case_names "${script_arguments[@]}"); do
            echo "skip  $name: $*" >&2
        done
    fi
    exit "$skipped"
}

# assert_equal ACTUAL EXPECTED
assert_equal() {
    [[ $1 == "$2" ]] || fail "got '$1', not '$2'"
}

# assert_contains TEXT PART
assert_contains() {
    [[ $1 == *"$2"* ]] || fail "'$2' is not in: $1"
}

assert_lacks() {
    [[ $1 != *"$2"* ]] || fail "'$2' is in: $1"
}

# Runs a command that may fail, and sets $status, $output and $errors.
run() {
    status=0
    "$@" >"$work/.output" 2>"$work/.errors" || status=$?
    output=$(tr -d '\0' <"$work/.output")
    errors=$(tr -d '\0' <"$work/.errors")
    printf '%s\n' "+ $* ($status)" "$output" "$errors" >&2
}

# The same, for a command that must refuse. A crash or a missing program is not a refusal.
assert_fails() {
    run "$@"
    ((status != 0)) || fail "succeeded: $*"
    ((status < 126 || status == 255)) || fail "ended with status $status: $*"
}

# Processes

# spawn NAME COMMAND... starts a program that ends with the case. It logs to NAME.log.
spawn() {
    setpriv --pdeathsig TERM "${@:2}" >>"$work/$1.log" 2>&1 &
    children[$1]=$!
}

# stop NAME [SIGNAL]
stop() {
    [[ ${children[$1]:-} ]] || return 0
    kill "-${2:-TERM}" "${children[$1]}" 2>/dev/null || true
    wait "${children[$1]}" 2>/dev/null || true
    unset "children[$1]"
}

# await NAME COMMAND... repeats the command until it succeeds, while the spawned NAME lives.
await() {
    local deadline=$((SECONDS + 120))
    until "${@:2}"; do
        kill -0 "${children[$1]}" 2>/dev/null || fail "$1 ended before: ${*:2}"
        ((SECONDS < deadline)) || fail "gave up waiting for: ${*:2}"
        sleep 0.02
    done
}

# Runs a program, not built here, that loads the module. Its own leaks are not ours to report.
# `spawn` takes "${as_client[@]}" in place of this function.
client() {
    "${as_client[@]}" "$@"
}

# Unpacks packages under the build folder and prints the root of their files.
unpack() {
    "${outer_environment[@]}" "$source_folder/tools/unpack" "$unpacked" "$@"
}

# conda_prefix PACKAGE installs conda-forge's newest build under the build folder, and prints the
# folder that has its bin/.
conda_prefix() {
    command -v micromamba >/dev/null || skip "micromamba is not installed"
    "${outer_environment[@]}" "$source_folder/tools/conda-prefix" "$unpacked" "$1"
}

# use_debian_13 PROGRAM PACKAGE... unpacks these packages of Debian 13, and puts their PROGRAM on the
# PATH for the rest of the case. It sets $debian_13_libraries to the folder of their libraries.
use_debian_13() {
    local root loader program
    root=$("${outer_environment[@]}" "$source_folder/tools/unpack-debian-13" "$unpacked" "${@:2}")
    loader=$(find "$root"/usr/lib/*-linux-* -maxdepth 1 -name 'ld*.so.[0-9]' -print -quit)
    debian_13_libraries=${loader%/*}
    program=$(PATH=$root/usr/bin:$root/usr/sbin command -v "$1") || fail "${*:2} has no $1"
    rm -f "$work/.programs/$1"
    printf '#!/bin/sh\nexec "%s" --library-path "%s" "%s" "$@"\n' "$loader" \
        "$debian_13_libraries:$debian_13_libraries/systemd" "$program" >"$work/.programs/$1"
    chmod +x "$work/.programs/$1"
    hash -r
}

# The TPM

tpm_power_on() {
    rm -f "$work/tpm/socket"*
    spawn swtpm swtpm socket --tpm2 --tpmstate "dir=$work/tpm" \
        --server "type=unixio,path=$work/tpm/socket" \
        --ctrl "type=unixio,path=$work/tpm/socket.ctrl" --flags not-need-init,startup-clear \
        --log file=/dev/null
    await swtpm swtpm_ioctl --unix "$work/tpm/socket.ctrl" -c &>/dev/null
}

# Cuts the power. What is persistent stays.
tpm_stop() {
    stop abrmd
    stop swtpm KILL
}

# Starts a new TPM in place of any other.
tpm_start() {
    tpm_stop
    rm -rf "$work/tpm"
    mkdir "$work/tpm"
    tpm_power_on
    bare_tcti=swtpm:path=$work/tpm/socket
    use_tcti "$bare_tcti"
    [[ -z ${HOLDFAST_TEST_PROVISION:-} ]] || "$HOLDFAST_TEST_PROVISION"
}

use_tcti() {
    export TPM2TOOLS_TCTI=$1 HOLDFAST_TCTI=${HOLDFAST_TEST_TCTI_PREFIX:-}$1
}

tpm_reset() {
    tpm_stop
    tpm_power_on
}

tpm_restart() {
    tpm2_shutdown --clear
    tpm_reset
}

tpm_clear() {
    tpm2_clear -c platform
}

# Lets several processes hold keys in the TPM at once.
start_resource_manager() {
    rm -rf "$work/abrmd"
    spawn abrmd "${outer_environment[@]}" "$source_folder/test/support/resource-manager" \
        "$unpacked" "$work/abrmd" "$bare_tcti"
    await abrmd test -e "$work/abrmd/ready"
    export DBUS_SESSION_BUS_ADDRESS=unix:path=$work/abrmd/bus
    use_tcti "$work/abrmd/tcti.so:bus_type=session"
}

# Tokens, keys and the agent

# make_token [FLAG...]
make_token() {
    holdfast init --label test --pin-file "$work/pin" --so-pin-file "$work/so-pin" "$@"
}

# make_key LABEL [FLAG...] leaves the public key in LABEL.pub.
make_key() {
    holdfast keygen "$@" --pin-file "$work/pin" >"$work/$1.pub"
}

# Writes a PIN prompt that notes each question in `prompts` and gives what `answer` holds, at first
# $pin. With no such file it cancels.
make_askpass() {
    cp "$work/pin" "$work/answer"
    : >"$work/prompts"
    cat >"$work/askpass" <<EOF
#!/bin/sh
printf '%s\n' "\$1" >>"$work/prompts"
exec cat "$work/answer"
EOF
    chmod +x "$work/askpass"
    export HOLDFAST_ASKPASS=$work/askpass
}

# use_openssh PREFIX puts another OpenSSH in place of the system's, for the rest of the case.
use_openssh() {
    openssh=$1
    # The prefix may have an openssl, or other programs, that are not wanted.
    ln -sf "$openssh"/bin/ssh* "$work/.programs"
    hash -r
}

use_newest_openssh() {
    local prefix
    prefix=$(conda_prefix openssh)
    use_openssh "$prefix"
}

# openssh_program NAME ROOT prints where a program that is not on the PATH is: in the chosen OpenSSH,
# or else in the system's, whose files are under ROOT. It prints nothing if there is no such program.
openssh_program() {
    local folder
    for folder in bin sbin libexec libexec/openssh lib/openssh; do
        if [[ -x ${openssh:-$2/usr}/$folder/$1 ]]; then
            echo "${openssh:-$2/usr}/$folder/$1"
            return
        fi
    done
}

# start_agent [SOCKET [ALLOW-LIST [OPTION...]]]
start_agent() {
    export SSH_AUTH_SOCK=${1:-$work/agent}
    rm -f "$SSH_AUTH_SOCK"
    if [[ $sanitizer_runtime ]]; then
        # The agent is setgid, and so drops LD_PRELOAD.
        printf '#!/bin/bash\nexec %s %q "$@"\n' "${as_client[*]@Q}" \
            "$(openssh_program ssh-pkcs11-helper '')" >"$work/helper"
        chmod +x "$work/helper"
        export SSH_PKCS11_HELPER=$work/helper
    fi
    spawn agent ssh-agent -D -a "$SSH_AUTH_SOCK" -P "${2:-$module}" "${@:3}"
    await agent test -S "$SSH_AUTH_SOCK"
}

# Runs one of OpenSSH's programs, typing $pin wherever the program itself asks for a PIN.
typing_pin() {
    printf '#!/bin/sh\nexec cat "%s"\n' "$work/pin" >"$work/typist"
    chmod +x "$work/typist"
    SSH_ASKPASS=$work/typist SSH_ASKPASS_REQUIRE=force "$@"
}

add_to_agent() {
    typing_pin ssh-add -s "$module"
}

# Prints the comments of the keys that the agent lists, in order and on one line.
agent_comments() {
    { ssh-add -L || true; } | awk '/^(ssh|ecdsa)-/ { print $3 }' | sort | xargs
}

# assert_agent_signs LABEL: the agent signs with the key in LABEL.pub, and the signature verifies.
assert_agent_signs() {
    echo "signer $(<"$work/$1.pub")" >"$work/signers"
    ssh-keygen -Y sign -n test -f "$work/$1.pub" <<<message >"$work/signature"
    ssh-keygen -Y verify -n test -f "$work/signers" -I signer -s "$work/signature" <<<message
}

# Running cases

isolate() {
    # apt and micromamba may need the caller's proxy and certificates.
    local name
    for name in $(compgen -e); do
        case $name in
        PATH | LC_ALL | HOLDFAST_LOG | HOLDFAST_BUILD | HOLDFAST_TEST_* | GCOV_*) continue ;;
        *_proxy | *_PROXY | APT_CONFIG | CONDA_* | MAMBA_* | SSL_CERT_* | *_CA_BUNDLE)
            outer_environment+=("$name=${!name}")
            ;;
        esac
        export -n "${name?}"
    done
    mkdir -m 700 "$work/home" "$work/run"
    mkdir -m 755 "$work/.programs"
    # The system's Python has Debian's modules, and starts faster than a version manager's.
    [[ ! -x /usr/bin/python3 ]] || ln -s /usr/bin/python3 "$work/.programs"
    PATH=$work/.programs:$PATH
    [[ -z $openssh ]] || use_openssh "$openssh"
    export PATH=$bin_folder:$PATH HOME=$work/home XDG_RUNTIME_DIR=$work/run
    export HOLDFAST_STORE=$work/store HOLDFAST_ASKPASS=/bin/false HOLDFAST_TEST_ISOLATED=1
    export DBUS_SYSTEM_BUS_ADDRESS=unix:path=$work/no-bus
    export ASAN_OPTIONS=log_path=$work/sanitizer UBSAN_OPTIONS=log_path=$work/sanitizer
    as_client=(env)
    if [[ $sanitizer_runtime ]]; then
        as_client+=("LD_PRELOAD=$sanitizer_runtime" "ASAN_OPTIONS=$ASAN_OPTIONS:detect_leaks=0")
    fi
}

# The TPM goes last, since the others may still talk to it as they end.
stop_all() {
    local name
    for name in "${!children[@]}"; do
        [[ $name == swtpm || $name == abrmd ]] || stop "$name"
    done
    tpm_stop
}

run_case() (
    set -eE
    shopt -s inherit_errexit
    declare -gA children=()
    trap 'echo "FAILED: ${BASH_SOURCE[0]##*/}:$LINENO: $BASH_COMMAND" >&2' ERR
    trap stop_all EXIT
    cd "$work"
    isolate
    echo "$pin" >pin
    echo "$so_pin" >so-pin
    tpm_start
    "test_$1"
)

# Prints the named cases, or all in the order of the file.
case_names() {
    if (($#)); then
        printf '%s\n' "${@#test_}"
    else
        sed -n 's/^test_\([[:alnum:]_]*\) *().*/\1/p' "$0"
    fi
}

run_cases() {
    local name names result failures=0 passes=0
    mapfile -t names < <(case_names "$@")
    ((${#names[@]})) || fail "no cases"
    trap 'rm -rf "$work"' EXIT
    for name in "${names[@]}"; do
        work=$(mktemp -d /tmp/holdfast-test.XXXXXX) || exit
        # Not a condition, since that would switch `set -e` off inside the case.
        run_case "$name" </dev/null >"$work/.case" 2>&1
        result=$?
        compgen -G "$work/sanitizer.*" >/dev/null && result=1
        if [[ -e $work/.skipped ]] && ((result == 0 || result == skipped)); then
            echo "skip  $name: $(<"$work/.skipped")"
        elif ((result == 0)); then
            echo "ok    $name"
            passes=$((passes + 1))
        else
            echo "FAIL  $name"
            tail -n 60 "$work"/*.log "$work"/sanitizer.* "$work/.case" 2>/dev/null | sed 's/^/      /'
            failures=$((failures + 1))
        fi
        rm -rf "$work"
    done
    ((failures == 0)) || exit 1
    ((passes > 0)) || exit "$skipped"
}
