#!/bin/bash
# `holdfast agent serve` with a real sshd: its guide, forwarding, destinations and certificates.
# Labels: long
# shellcheck source=../support/serve.sh
source "$(dirname "$0")/../support/serve.sh"

follow_the_manual() {
    follow_readme
    make_prompt
    start_hosts
    eval "$(excerpt agent 'Start it' sh)" 2>serve.log
    children[serve]=$!
    await serve test -S "$SSH_AUTH_SOCK.control"

    follow agent 'Read a prompt'
    assert_lines prompts 2
    assert_contains "$(head -n 1 prompts)" 'pin: Log in at "jump" as "guest" with key "work"?'
    local shown
    shown=$(excerpt agent 'Read a prompt' text | grep . | paste -s -d ' ')
    assert_contains "$(tail -n 1 prompts)" "confirm: ${shown%%...*}"
    assert_contains "$(tail -n 1 prompts)" '-A jump ssh prod true", process'
    follow agent 'The log'
    assert_equal "$(cut -c 20- <<<"$output")" "$(excerpt agent 'The log' text | cut -c 20-)"
    follow agent 'Unlock and lock'
    assert_lines typed 1
    is_in_state work unlocked
    follow agent Rules
    ssh -A jump ssh prod true
    assert_fails ssh other true
}

test_the_manual() {
    follow_the_manual
}

test_the_manual_with_the_newest_openssh() {
    use_newest_openssh
    follow_the_manual
}

test_a_yes_covers_one_way_user_and_destination() {
    serve_work_key
    start_hosts
    ssh -A jump 'ssh prod true && ssh prod true'
    ssh -A jump ssh prod true
    assert_lines prompts 2
    rm answer
    assert_fails ssh -A jump ssh other true
    assert_fails ssh -A other ssh prod true
    assert_fails ssh -A jump ssh-add -T "$work/work.pub"
    assert_fails ssh -A jump ssh -o PubkeyAuthentication=unbound prod true
    assert_contains "$(tail -n 1 prompts)" 'at an unverified host'
    assert_lines prompts 6
    cp pin answer
    ssh -A jump ssh -A other ssh prod true
    assert_contains "$(tail -n 1 prompts)" 'not verified: - Before that, forwarded by "other"'
    assert_equal "$(last_logged .forwarded_by)" 'jump, other'
    : >prompts
    holdfast agent lock
    ssh -A jump ssh prod true
    assert_lines prompts 2
}

test_a_forwarded_connection_signs_commits_but_manages_nothing() {
    serve_work_key
    start_hosts
    ssh-keygen -q -t ed25519 -N '' -C file -f file
    ssh-add file
    ssh -A jump "echo commit | ssh-keygen -Y sign -n git -f $work/work.pub"
    assert_contains "$(tail -n 1 prompts)" 'Sign a git commit or tag with key "work", for another'
    assert_fails ssh -A jump ssh-add -D
    assert_fails ssh -A jump ssh-add -d "$work/file.pub"
    assert_fails ssh -A jump ssh-add "$work/other"
    assert_equal "$(agent_comments)" 'file work'
    holdfast agent rule work --forwarded never
    assert_lacks "$(ssh -A jump ssh-add -l)" work
    assert_fails ssh -A jump ssh-add -T "$work/work.pub"
    holdfast agent rule work --forwarded allow
    : >prompts
    ssh -A jump ssh prod true
    assert_lines prompts 0
}

test_destinations_keep_nine_keys_from_too_many_failures() {
    local i
    serve_work_key
    start_hosts
    for i in {1..8}; do
        make_key "key$i"
    done
    cp key8.pub authorized_keys
    assert_fails ssh prod true
    assert_contains "$errors" 'Too many authentication failures'
    for i in work key{1..7}; do
        holdfast agent rule "$i" --destination other
    done
    printf 'Host alias\nHostKeyAlias prod\n' >>ssh_config
    assert_equal "$(holdfast agent rule key8 --destination alias)" 'destination prod'
    ssh prod true
    assert_fails signs key8
    holdfast agent rule key8 --clear --destination root@prod
    assert_fails ssh prod true
    holdfast agent rule key8 --clear --destination "guest@$(fingerprint_of prod.pub)"
    ssh prod true
    assert_fails holdfast agent rule key8 --destination nonesuch
    assert_contains "$errors" 'known_hosts has no key'
}

test_the_upstream_keeps_its_destination_constraints() {
    serve_work_key
    start_hosts
    ssh-keygen -q -t ed25519 -N '' -f file
    cp file.pub authorized_keys
    ssh-add -H "$HOME/.ssh/known_hosts" -h jump -h 'jump>prod' file
    ssh -A jump ssh prod true
    assert_fails ssh prod true
    assert_fails ssh -A jump ssh other true
}

test_certificates_of_users_and_hosts() {
    serve_work_key
    ssh-keygen -q -t ed25519 -N '' -f authority
    ssh-keygen -q -t ecdsa -N '' -f certified
    ssh-keygen -q -s authority -I host -h -n db.example certified.pub
    ssh-keygen -q -s authority -I user -n guest work.pub
    start_hosts "HostKey $work/certified
HostCertificate $work/certified-cert.pub
TrustedUserCAKeys $work/authority.pub"
    : >authorized_keys
    echo "@cert-authority *.example $(<authority.pub)" >>"$HOME/.ssh/known_hosts"
    printf 'Host db\nHostKeyAlias db.example\n' >>ssh_config
    assert_fails holdfast agent rule work --certificate certified-cert.pub
    holdfast agent rule work --certificate work-cert.pub --destination db.example
    ssh db true
    assert_equal "$(last_logged .host)" db.example
    holdfast agent rule work --clear --certificate work-cert.pub --destination web.example
    assert_fails ssh db true
}

test_sshd_takes_its_host_key_from_the_agent() {
    holdfast init --label host --no-pin --so-pin-file so-pin
    holdfast keygen host >host.pub
    serve --token host
    start_sshd "HostKeyAgent $SSH_AUTH_SOCK
HostKey $work/host.pub"
    echo "server $(<host.pub)" >known_hosts
    assert_logs_in host
}

test_paramiko_logs_in() {
    serve_work_key
    start_hosts
    /usr/bin/python3 - "$(awk '$1 == "Port" { print $2 }' ssh_config)" <<'END'
import sys, paramiko
transport = paramiko.Transport(("127.0.0.1", int(sys.argv[1])))
transport.start_client()
agent = paramiko.Agent()
transport.auth_publickey("guest", agent.get_keys()[0])
transport.close()
END
    assert_admitted work.pub
    assert_contains "$(<prompts)" 'Log in at an unverified host as "guest"'
}

test_the_client_of_go_logs_in() {
    local root
    root=$(unpack golang-1.19-go golang-1.19-src golang-golang-x-crypto-dev golang-golang-x-sys-dev)
    serve_work_key
    start_hosts
    cat >client.go <<'END'
package main

import ("log"; "net"; "os"; "golang.org/x/crypto/ssh"; "golang.org/x/crypto/ssh/agent")

func main() {
    socket, err := net.Dial("unix", os.Getenv("SSH_AUTH_SOCK"))
    if err == nil {
        _, err = ssh.Dial("tcp", os.Args[1], &ssh.ClientConfig{User: "guest",
            Auth: []ssh.AuthMethod{ssh.PublicKeysCallback(agent.NewClient(socket).Signers)},
            HostKeyCallback: ssh.InsecureIgnoreHostKey()})
    }
    if err != nil {
        log.Fatal(err)
    }
}
END
    GOROOT=$root/usr/lib/go-1.19 GOPATH=$root/usr/share/gocode GOCACHE=$build/go-cache \
        GO111MODULE=off CGO_ENABLED=0 "$root/usr/lib/go-1.19/bin/go" run client.go \
        "127.0.0.1:$(awk '$1 == "Port" { print $2 }' ssh_config)"
    assert_admitted work.pub
}

run_cases "$@"
