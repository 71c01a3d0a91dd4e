#!/bin/bash
# OpenVPN authenticates to a server on loopback. Neither side makes a network device.
# Labels: once
# shellcheck source=../support/tls.sh
source "$(dirname "$0")/../support/tls.sh"
# shellcheck source=../support/sudo.sh
source "$(dirname "$0")/../support/sudo.sh"
enter_private_mounts "$@"
hide_systemd

start_vpn_server() {
    local port
    port=$(free_port)
    make_authority
    spawn server openvpn --tls-server --dev null --proto tcp-server --local 127.0.0.1 \
        --lport "$port" --dh none --ca ca.pem --cert ca.pem --key ca.key --cipher AES-256-GCM
    await server grep -qs 'Listening for incoming' server.log
    # The client ends itself once it is connected.
    cat >client.ovpn <<END
tls-client
dev null
remote 127.0.0.1 $port tcp-client
ca ca.pem
cipher AES-256-GCM
tls-exit
script-security 2
up-delay
route-up "/bin/sh -c 'kill \$PPID'"
END
}

# assert_vpn_connects QUESTIONS [KEYGEN-FLAG...]
assert_vpn_connects() {
    make_sudo
    PATH=$(unpack openvpn)/usr/sbin:$PATH
    export HOLDFAST_STORE=$HOME/.local/share/holdfast
    start_vpn_server
    follow_readme
    make_key client "${@:2}"
    holdfast csr client --pin-file pin >client.csr
    certify_client
    holdfast import client.pem

    follow tls 'Connect with OpenVPN'
    id=$(sed -n 's/^ *Serialized id: *//p' <<<"$output") follow tls 'Start OpenVPN'
    assert_contains "$output" 'Initialization Sequence Completed'
    assert_lines typed "$1"
    await server grep -qF '[client] Peer Connection Initiated' server.log
}

test_an_ecdsa_key_authenticates() {
    assert_vpn_connects 1
}

test_openvpn_does_the_context_login_for_rsa() {
    assert_vpn_connects 2 --type rsa-2048 --always-authenticate
}

run_cases "$@"
