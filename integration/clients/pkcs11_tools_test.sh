#!/bin/bash
# OpenSC's pkcs11-tool, GnuTLS's p11tool, and p11-kit's server.
# shellcheck source=../support/clients.sh
source "$(dirname "$0")/../support/clients.sh"
register_module "$@"

pkcs11_tool() {
    at_terminal pkcs11-tool --module "$module" --login "$@"
}

assert_pkcs11_tool_signs() {
    follow pkcs11-tools 'Sign with pkcs11-tool'
    assert_contains "$output" 'Verified OK'
}

assert_p11tool_signed() {
    assert_contains "$output" 'Verifying against private key parameters... ok'
    assert_contains "$output" 'Verifying against public key in the token... ok'
}

assert_self_test_passes() {
    follow pkcs11-tools "Run pkcs11-tool's self-test"
    assert_contains "$output" 'all 4 signature functions seem to work'
    assert_contains "$output" 'RSA-PKCS: OK'
    assert_contains "$output" 'RSA-PKCS-OAEP'
    assert_lacks "$output" ERR
    assert_equal "$(tail -n 1 <<<"$output")" 'No errors'
}

assert_pkcs11_tool_makes_a_key_and_signs() {
    follow pkcs11-tools 'Make a key with pkcs11-tool'
    assert_contains "$output" 'sensitive, always sensitive, never extractable, local'
    assert_pkcs11_tool_signs
    assert_lines typed 1
}

test_pkcs11_tool_makes_a_key_and_signs() {
    follow_readme
    assert_pkcs11_tool_makes_a_key_and_signs
    follow pkcs11-tools "Run pkcs11-tool's self-test"
    assert_equal "$(tail -n 1 <<<"$output")" 'No errors'
}

test_pkcs11_tool_makes_a_token_and_a_key_and_signs() {
    follow_readme
    follow pkcs11-tools 'Make a token with pkcs11-tool'
    assert_equal "$(holdfast pubkey work --token holdfast)" "$(<work.pub)"
    export HOLDFAST_STORE=$work/spare
    assert_pkcs11_tool_makes_a_key_and_signs
}

test_pkcs11_tool_does_the_context_login() {
    follow_readme
    pkcs11_tool --keypairgen --key-type EC:prime256v1 --label opensc --id 01 --always-auth
    assert_pkcs11_tool_signs
    assert_contains "$(<typed)" 'context specific PIN'
}

test_the_self_test_ends_with_no_error() {
    follow_readme
    make_key ecdsa
    make_key rsa --type rsa-2048
    pkcs11_tool --keypairgen --key-type rsa:2048 --label own --id 02
    assert_self_test_passes
}

test_the_self_test_ends_with_no_error_on_a_reauthenticating_key() {
    follow_readme
    make_key rsa --type rsa-2048 --always-authenticate
    assert_self_test_passes
    assert_contains "$(<typed)" 'context specific PIN'
}

test_p11tool_makes_tries_and_deletes_a_key() {
    follow_readme
    follow pkcs11-tools 'Make a key with p11tool'
    assert_contains "$output" 'Private key (EC/ECDSA-SECP256R1)'
    assert_contains "$output" CKA_NEVER_EXTRACTABLE
    follow pkcs11-tools 'Try a key with p11tool'
    assert_p11tool_signed
    follow pkcs11-tools 'Delete a key with p11tool'
    assert_contains "$output" '2 objects deleted'
    assert_lacks "$(holdfast list)" gnutls
}

# The rig's prompt cancels, so only a context login can have proved the PIN.
test_p11tool_does_the_context_login() {
    follow_readme
    make_key gnutls --type rsa-2048 --always-authenticate
    follow pkcs11-tools 'Try a key with p11tool'
    assert_p11tool_signed
}

# If the proxy does not start, its users lose every other module too.
test_p11_kits_proxy_starts_beside_a_ruined_store() {
    follow_readme
    echo 'This is not a database.' | tee "$HOLDFAST_STORE"/* >/dev/null
    run client pkcs11-tool --module "$(pkg-config --variable proxy_module p11-kit-1)" --list-slots
    assert_contains "$output" 'Holdfast slot 1'
    assert_contains "$output" '(empty)'
}

# The far side has none of the case's variables, so it can reach the key by the socket alone.
test_a_forwarded_token_signs_on_the_far_side() {
    follow_readme
    replace_work_key --always-authenticate
    spawn p11-kit "${as_client[@]}" bash -c \
        "exec $(excerpt pkcs11-tools 'Serve the token on a socket' sh)"
    await p11-kit test -S run/token
    start_sshd
    mkdir -p run/user/1000
    ssh-keygen -q -t ed25519 -N '' -f laptop
    cp laptop.pub authorized_keys
    echo "IdentityFile $work/laptop" >"$HOME/.ssh/config"
    follow pkcs11-tools 'Forward the socket'
    assert_p11tool_signed
}

run_cases "$@"
