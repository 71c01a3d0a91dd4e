#!/bin/bash
# systemd-cryptenroll and cryptsetup, on a LUKS2 image. No case needs the device mapper.
# Labels: once
# shellcheck source=../support/clients.sh
source "$(dirname "$0")/../support/clients.sh"
# shellcheck source=../support/sudo.sh
source "$(dirname "$0")/../support/sudo.sh"
command -v systemd-cryptenroll >/dev/null || skip "systemd-cryptenroll is not installed"
register_module "$@"
hide_systemd

make_disk() {
    make_sudo
    # systemd takes the disk's passphrase from PASSWORD, so all that the typist gives is the PIN.
    export disk=$work/disk.img PASSWORD='the passphrase'
    truncate --size 20M "$disk"
    printf %s "$PASSWORD" >passphrase
    cryptsetup luksFormat --batch-mode --pbkdf pbkdf2 --pbkdf-force-iterations 1000 \
        "$disk" passphrase
}

# enrol_other_key KEYGEN-FLAG...
enrol_other_key() {
    make_disk
    sudo holdfast init --label disks --pin-file pin --so-pin-file so-pin
    sudo holdfast keygen disk --pin-file pin "$@"
    sudo holdfast cert disk --pin-file pin
    follow disks 'Enrol the key'
}

assert_key_fits() {
    follow disks 'Try the key'
    assert_contains "$output" 'The key fits.'
    assert_lines typed 1
}

assert_only_the_passphrase_fits() {
    assert_fails at_terminal bash -c "$(excerpt disks 'Try the key' sh)"
    cryptsetup open --test-passphrase --key-file passphrase "$disk"
}

# As early in a boot, when nothing can be written.
with_read_only_store() {
    # shellcheck disable=SC2016 # the inner shell expands it
    local as_client=(unshare --mount sh -ec 'mount --bind -o ro root-store root-store; exec "$@"' -
        "${as_client[@]}")
    "$@"
}

test_the_key_opens_the_disk_for_as_long_as_it_exists() {
    make_disk
    follow disks 'Make a key'
    follow disks 'Enrol the key'
    assert_key_fits

    sudo holdfast keygen second --type rsa-2048 --pin-file pin
    sudo holdfast cert second --pin-file pin
    tpm_restart
    with_read_only_store assert_key_fits

    tpm_clear
    assert_only_the_passphrase_fits
    follow disks 'If the key is lost'
    assert_lacks "$(cryptsetup luksDump "$disk")" systemd-pkcs11
    assert_only_the_passphrase_fits
}

# systemd takes an EC key from release 256 on.
test_a_default_key_opens_the_disk() {
    (($(systemd-cryptenroll --version | awk 'NR == 1 { print $2 }') >= 256)) ||
        use_debian_13 systemd-cryptenroll systemd-cryptsetup cryptsetup-bin
    enrol_other_key
    if [[ ${debian_13_libraries:-} ]]; then
        # cryptsetup would otherwise load this machine's older plug-in for systemd's keys.
        use_debian_13 cryptsetup cryptsetup-bin
        sed -i "\$s#\$# --external-tokens-path '$debian_13_libraries/cryptsetup'#" .programs/cryptsetup
    fi
    assert_key_fits
}

test_the_trial_finds_out_a_key_that_needs_the_pin_at_each_use() {
    enrol_other_key --type rsa-2048 --always-authenticate
    assert_only_the_passphrase_fits
    make_askpass
    HOLDFAST_PROMPT=always assert_key_fits
    assert_lines prompts 1
}

run_cases "$@"
