#!/bin/bash
# What else OpenSSH signs: files, git commits, certificates, and a server's side of the handshake.
# Labels: quick
# shellcheck source=../support/clients.sh
source "$(dirname "$0")/../support/clients.sh"

# load_work_key [KEYGEN-FLAG...]
load_work_key() {
    follow_readme
    (($# == 0)) || replace_work_key "$@"
    make_askpass
    start_agent
    holdfast agent load
}

test_a_file_is_signed_through_the_agent() {
    load_work_key
    follow ssh 'Sign a file'
    assert_contains "$output" 'Good "file" signature for me@example.org'
}

test_git_signs_a_commit_with_one_prompt() {
    load_work_key --always-authenticate
    export GIT_CONFIG_NOSYSTEM=1
    git init -q
    git config user.name Test
    git config user.email me@example.org
    follow ssh 'Sign git commits'
    assert_equal "$(git log --format='%G? %GF')" "G $(fingerprint_of work.pub)"
    assert_lines prompts 1
}

test_a_rebase_in_a_pin_window_asks_once_until_the_keys_are_locked() {
    load_work_key
    follow ssh 'Give the keys to the agent'
    follow ssh 'A key with a PIN window'
    export GIT_CONFIG_NOSYSTEM=1
    git init -q
    git config user.name Test
    git config user.email me@example.org
    git config gpg.format ssh
    git config user.signingKey "key::$(<commits.pub)"
    for _ in 1 2 3; do
        git commit -q --allow-empty -m Unsigned
    done
    git rebase --root --force-rebase --gpg-sign
    assert_equal "$(git log --format=raw | grep -c 'BEGIN SSH SIGNATURE')" 3
    assert_lines prompts 1
    holdfast agent lock
    assert_agent_signs commits
    assert_lines prompts 2
}

test_a_certificate_from_the_authority_logs_in() {
    follow_readme
    make_askpass
    follow ssh 'Run a certificate authority'
    assert_lines prompts 1
    mkdir -p etc/ssh
    cp ca.pub etc/ssh
    start_sshd "$(excerpt ssh 'Run a certificate authority' text)"
    ssh -i laptop server true
    assert_admitted ca.pub
}

# The guide has root do this, whose store is empty.
test_sshd_has_its_host_key_in_a_token_with_no_pin() {
    mkdir -p etc/ssh run/holdfast
    follow ssh 'Keep a host key in the TPM'
    assert_lines typed 0
    start_agent "$work/run/holdfast/host-key.sock"
    holdfast agent load
    echo "server $(<etc/ssh/tpm_host_key.pub)" >known_hosts
    start_sshd "$(excerpt ssh 'Keep a host key in the TPM' text)"
    ssh-keygen -q -t ed25519 -N '' -f laptop
    assert_logs_in laptop ssh -i laptop -o IdentityAgent=none
}

run_cases "$@"
