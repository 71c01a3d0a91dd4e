# shellcheck shell=bash
#
# What the tests of `holdfast agent serve` need beside clients.sh.

# shellcheck source=../support/clients.sh
source "$(dirname "${BASH_SOURCE[0]}")/clients.sh"

# serve [FLAG...] starts the agent at its default socket.
serve() {
    export SSH_AUTH_SOCK=$XDG_RUNTIME_DIR/holdfast/agent.sock
    : >"$work/serve.log"
    spawn serve holdfast agent serve "$@"
    await serve grep -qs '^Serving at' "$work/serve.log"
}

# Writes a prompt that notes each question in `prompts`, and then waits while the file `hold` exists.
# It gives the PIN in `answer`, or a yes. With no such file it cancels.
make_prompt() {
    make_askpass
    cat >"$work/askpass" <<END
#!/bin/sh
printf '%s\n' "\${SSH_ASKPASS_PROMPT:-pin}: \$1" >>"$work/prompts"
echo \$\$ >"$work/prompt.pid"
while [ -e "$work/hold" ]; do sleep 0.02; done
[ "\$SSH_ASKPASS_PROMPT" = confirm ] && exec test -e "$work/answer"
exec cat "$work/answer"
END
}

# A token with the key `work`, the prompt above, and the agent.
serve_work_key() {
    make_token
    make_key work
    make_prompt
    serve "$@"
}

# Starts an sshd that is three hosts, each with another type of key: jump, prod and other. Its
# sessions have the case's ssh. The names in known_hosts are hashed, as on Debian.
start_hosts() {
    local host
    ssh-keygen -q -N '' -t ed25519 -f "$work/jump"
    ssh-keygen -q -N '' -t ecdsa -b 384 -f "$work/prod"
    ssh-keygen -q -N '' -t rsa -b 2048 -f "$work/other"
    mkdir -p "$HOME/.ssh"
    for host in jump prod other; do
        echo "$host $(<"$work/$host.pub")" >>"$HOME/.ssh/known_hosts"
    done
    ssh-keygen -q -H -f "$HOME/.ssh/known_hosts" &>/dev/null
    start_sshd "$(printf "HostKey $work/%s\n" jump prod other)
MaxStartups 100
SetEnv PATH=$work/bin:$PATH
${1:-}"
    sed -i -e '/^HostKeyAlias/d' -e "s|^UserKnownHostsFile.*|UserKnownHostsFile $HOME/.ssh/known_hosts|" \
        -e '1i UpdateHostKeys no' "$work/ssh_config"
    for host in jump prod other; do
        printf 'Host %s\nHostKeyAlias %s\n' "$host" "$host" >>"$work/ssh_config"
    done
    cp "$work/work.pub" "$work/authorized_keys"
}

# signs LABEL: like `ssh-add -T`, a signature of unknown data that is then verified.
signs() {
    ssh-add -T "$work/$1.pub"
}

has_lines() {
    (($(wc -l <"$1") == $2))
}

# waiting COUNT
waiting() {
    [[ $(holdfast agent status --json | jq '.waiting | length') == "$1" ]]
}

# is_in_state LABEL STATE
is_in_state() {
    [[ $(holdfast agent status --json | jq -r --arg name "$1" \
        '.keys[] | select(.label == $name) | .state') == "$2" ]]
}

# last_logged FILTER prints what the jq filter makes of the log's last entry.
last_logged() {
    holdfast log --json | jq -r ".entries[-1] | $1"
}

pid_of() {
    # shellcheck disable=SC2031 # a case runs in the subshell that sets it
    echo "${children[$1]}"
}

has_ended() {
    ! kill -0 "$1" 2>/dev/null
}
