#!/bin/bash
# What a TPM cannot do is said when the key or token is made, with a remedy that works.
# shellcheck source=../support/tool.sh
source "$(dirname "$0")/../support/tool.sh"
# shellcheck source=../support/clients.sh
source "$(dirname "$0")/../support/clients.sh"
# shellcheck source=../support/other_tools.sh
source "$(dirname "$0")/../support/other_tools.sh"

# play CHIP
play() {
    export HOLDFAST_TCTI=$build/test/libfilter.so:$1:$bare_tcti
}

# The token's record says nothing of the lack, as in one from an older release.
test_a_window_that_the_chip_cannot_keep_is_told() {
    make_token
    run make_key kept --pin-window 15m
    assert_lacks "$errors" window
    play slb9670-7.40
    run make_key asks --pin-window 15m
    assert_equal "$status" 0
    assert_contains "$errors" 'will ask for the PIN at each use'
    ssh-keygen -q -t ecdsa -N '' -f old
    run holdfast import old --label imported --pin-window 15m --pin-file pin
    assert_contains "$errors" 'will ask for the PIN at each use'
    run make_key plain
    assert_lacks "$errors" window
}

test_an_rsa_key_that_ssh_will_refuse_is_told_and_the_remedy_works() {
    local warning
    play pluton
    start_sshd
    make_token
    run make_key rsa --type rsa-2048
    assert_equal "$status" 0
    assert_contains "$errors" 'ssh will fail'
    warning=$errors
    start_agent
    add_to_agent
    cp rsa.pub authorized_keys
    assert_fails ssh server true
    grep -o "PubkeyAcceptedAlgorithms [^']*" <<<"$warning" >"$HOME/.ssh/config"
    assert_logs_in rsa

    ssh-keygen -q -t rsa -b 2048 -N '' -f old
    run holdfast import old --label imported --pin-file pin
    assert_contains "$errors" 'ssh will fail'
    run holdfast import old --label opens --usage decrypt --pin-file pin
    assert_lacks "$errors" 'ssh will fail'
}

# Leaves the backup in `keys`, and a new TPM with an empty store.
lose_a_machine() {
    ssh-keygen -q -t ecdsa -N '' -f escrow
    make_token --escrow escrow.pub
    make_key rsa --type rsa-2048
    make_key ec
    holdfast backup keys
    rm -r store
    tpm_start
}

test_recover_names_the_key_that_ssh_will_refuse() {
    lose_a_machine
    play pluton
    run holdfast recover keys --escrow-key escrow --pin-file pin
    assert_equal "$status" 0
    assert_contains "$errors" "key 'rsa', so ssh will fail"
    assert_equal "$(grep -c 'ssh will fail' <<<"$errors")" 1
}

test_recover_on_a_chip_with_no_escrow_is_refused_before_a_pin_is_asked_for() {
    lose_a_machine
    play cr50
    refused 1 'on another machine' recover keys --escrow-key escrow
    refused 1 'on another machine' recover keys --escrow-key escrow --escrow escrow.pub
    assert_equal "$(tpm2_getcap handles-persistent)" ''
    assert_fails test -e store/holdfast.sqlite3
    holdfast recover keys --escrow-key escrow --check
}

test_migrate_names_the_key_that_ssh_will_refuse() {
    use_tpm2_pkcs11
    ptool init
    ptool addtoken --pid 1 --label ssh --sopin "$so_pin" --userpin "$pin"
    ptool addkey --label ssh --key-label rsa --algorithm rsa2048 --userpin "$pin"
    HOLDFAST_TCTI=$build/test/libfilter.so:pluton:$TPM2TOOLS_TCTI \
        run holdfast migrate --from "$old" --pin-file pin
    assert_equal "$status" 0
    assert_contains "$errors" "key 'rsa', so ssh will fail"
}

test_with_raw_rsa_sha_512_needs_no_warning() {
    play intel-ptt-600
    make_token
    run make_key rsa --type rsa-2048
    assert_lacks "$errors" SHA-512
    assert_key_signs rsa
}

test_a_lockout_that_will_refuse_the_new_pin_is_told() {
    play intel-ptt-11
    run make_key first
    assert_lacks "$errors" 'in lockout'
    tpm2_dictionarylockout --setup-parameters --max-tries 1 --recovery-time 600 \
        --lockout-recovery-time 600
    tpm2_nvdefine -Q -s 1 -p secret 1
    assert_fails tpm2_nvwrite -i- -P wrong 1 <<<''
    tpm2_flushcontext -l
    export HOLDFAST_STORE=$work/second
    run make_key first
    assert_equal "$status" 0
    assert_contains "$errors" 'in lockout'
    assert_contains "$errors" 'holdfast lockout reset'
    holdfast lockout reset
    make_key second
}

test_escrow_and_a_pcr_key_are_refused_before_a_pin_is_asked_for() {
    play cr50
    ssh-keygen -q -t ecdsa -N '' -f escrow
    refused 1 'cannot make a token with escrow' init --escrow escrow.pub
    openssl genrsa 2048 | openssl pkey -pubout -out signer.pem
    refused 1 'bind with --pcrs alone' init --pcr-key signer.pem --force
    make_token
    refused 1 'bind with --pcrs alone' bind --pcr-key signer.pem --force
    run holdfast doctor
    assert_contains "$output" 'cannot make a token with escrow'
    assert_contains "$output" 'cannot follow a PCR key'
    assert_contains "$output" 'asks for the PIN at each use'
}

test_with_only_sha_1_pcrs_a_pcr_key_is_refused_for_that() {
    make_token
    tpm2_pcrallocate sha1:all+sha256:none+sha384:none+sha512:none
    tpm_restart
    openssl genrsa 2048 | openssl pkey -pubout -out signer.pem
    refused 14 "turn that bank on in the firmware's settings" bind --pcr-key signer.pem
    assert_lacks "$errors" HOLDFAST_PCR_SIGNATURE
}

test_a_storage_hierarchy_that_is_off_is_named() {
    tpm2_hierarchycontrol -C platform shEnable clear
    assert_fails make_key first
    assert_contains "$errors" 'storage hierarchy is switched off'
    run holdfast doctor
    assert_equal "$status" 1
    assert_contains "$output" 'storage hierarchy is switched off'
    tpm_restart
    make_key first
    tpm2_hierarchycontrol -C platform shEnable clear
    assert_fails make_key second
    assert_contains "$errors" 'storage hierarchy is switched off'
    assert_fails make_token
    assert_contains "$errors" 'storage hierarchy is switched off'
}

test_a_default_rsa_key_of_openssh_is_refused_with_what_the_chip_has() {
    play slb9670-7.85
    ssh-keygen -q -t rsa -N '' -f old
    refused 11 'cannot hold an rsa-3072 key; it has' import old --label old --pin-file pin
}

test_the_manual_keeps_an_hmac_key_in_the_chip() {
    play slb9670-7.85
    make_token
    follow mechanisms 'Where a secret key computes'
    assert_equal "$(listed mac .computes)" tpm
    pkcs11_tool --keygen --key-type GENERIC:32 --label any --usage-sign --sensitive
    assert_equal "$(listed any .computes)" host
    run holdfast doctor
    assert_contains "$output" 'AES keys compute on the host'
    assert_contains "$output" 'HMAC keys compute in the TPM if limited to SHA-256 or SHA-1,'
}

run_cases "$@"
