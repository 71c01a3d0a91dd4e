#!/bin/bash
# Holdfast, really installed, does the main job for a new user who is not root. The installation
# and the user, and the build folder's record of them, exist only in overlays.
# shellcheck source=../support/clients.sh
source "$(dirname "$0")/../support/clients.sh"
# shellcheck source=../support/overlay.sh
source "$(dirname "$0")/../support/overlay.sh"
((EUID == 0)) || skip "installing needs root"
[[ -z $sanitizer_runtime ]] || skip "a sanitized build is not for installing"
enter_private_mounts "$@"

# Follows docs/guides/install.md, as root, in a folder whose `build` leads to this one.
administer() {
    local as_client=(env)
    ln -sfn "$build" build
    # Indexing the machine's manual pages is slow, and not under test.
    rm -f /var/lib/man-db/auto-update
    follow install "$1"
}

# From here on a client runs as a new user, who has a bare environment and cannot see the checkout.
become_newcomer() {
    /usr/sbin/useradd --no-log-init --user-group --home-dir "$HOME" newcomer
    make_askpass
    start_sshd
    chown -R newcomer: "$HOME" tpm prompts
    chown newcomer: "$work"
    # shellcheck disable=SC2016 # the inner shell expands them
    as_client=(unshare --mount sh -ec 'for folder in "$1" "$2"; do
            mount -t tmpfs hidden "$folder"; done; shift 2; exec "$@"' - "$build" "$source_folder"
        setpriv --reuid newcomer --regid newcomer --clear-groups
        env -i "HOME=$HOME" "PATH=$work/bin:$1/bin:/usr/bin:/bin" "SSH_AUTH_SOCK=$work/agent"
        "SSH_ASKPASS=$work/askpass")
}

# assert_main_job PREFIX
assert_main_job() {
    become_newcomer "$1"
    assert_contains "$(client holdfast module)" "$1/lib"
    client env "HOLDFAST_TCTI=$bare_tcti" holdfast keygen work --pin-file pin >work.pub
    assert_equal "$(stat -c '%U %a' "$HOME/.local/share/holdfast")" 'newcomer 700'
    follow ssh 'A key that needs the PIN each time'

    spawn agent "${as_client[@]}" ssh-agent -D -a "$work/agent"
    await agent test -S "$work/agent"
    cp work.pub authorized_keys
    follow ssh 'Give the keys to the agent'
    follow ssh 'Log in through the agent'
    assert_admitted work.pub
    assert_logs_in production client ssh
    assert_lines prompts 2
    assert_contains "$(client p11tool --list-all pkcs11:)" 'Label: production'
    assert_equal "$(client holdfast doctor --json |
        jq -r '.checks[] | select(.status != "ok" and .check != "prompt").finding')" ''
}

assert_lintian_wants_only_a_licence_and_a_maintainer() {
    run lintian --fail-on none build/holdfast_*.deb
    assert_equal "$status" 0
    assert_equal "$(grep -vE 'no-copyright-file|malformed-contact|bogus-mail-host' <<<"$output")" ''
}

test_the_debian_package_does_the_main_job() {
    local library
    overlay_system "$build"
    administer 'Install as a Debian package'
    for library in libc6 libjson-c5 'libsqlite3-0 (>= 3.37)' libssl3 libtss2-sys1 \
        libtss2-tctildr0; do
        assert_contains "$(dpkg-query --show --showformat '${Depends}' holdfast)" "$library"
    done
    for library in json-c openssl sqlite3; do
        assert_contains "$(dpkg --field build/holdfast_*.deb Built-Using)" "$library (= "
    done
    assert_equal "$(dpkg --contents build/holdfast_*.deb | grep -vE ' root/root .* \./(usr/|$)')" ''
    assert_equal "$(dpkg --verify holdfast)" ''
    assert_lintian_wants_only_a_licence_and_a_maintainer
    assert_main_job /usr

    administer 'Remove the package'
    [[ ! -e /usr/bin/holdfast && ! -e /usr/share/p11-kit/modules/holdfast.module ]]
    [[ $(ls "$HOME/.local/share/holdfast") ]]
}

test_cmake_install_does_the_main_job() {
    overlay_system "$build"
    administer 'Install without a package'
    assert_main_job "$(sed -n 's/^CMAKE_INSTALL_PREFIX:PATH=//p' "$build/CMakeCache.txt")"
}

# Prints the files, and the folders of Holdfast's own, that the case has added to the system.
added_to_system() {
    find layers/{usr,etc}/upper -type f -o -type d -name holdfast
}

test_uninstall_removes_what_was_installed_and_leaves_the_keys() {
    overlay_system "$build"
    make_key work
    administer 'Install without a package'
    assert_contains "$(added_to_system)" holdfast-pkcs11.so
    # As CPack does.
    DESTDIR=$work/root cmake --install build --prefix /usr
    mount -o remount,bind,ro /usr
    assert_fails cmake --build build --target uninstall
    assert_contains "$output$errors" 'Cannot remove'
    mount -o remount,bind,rw /usr

    administer 'Uninstall'
    assert_equal "$(added_to_system)" ''
    assert_equal "$(holdfast pubkey work)" "$(<work.pub)"
    assert_fails cmake --build build --target uninstall
    assert_contains "$output$errors" 'no record of an installation'
}

run_cases "$@"
