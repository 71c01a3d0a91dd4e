#!/bin/bash
# `holdfast agent serve` against what a hostile host could send down a forwarded connection.
# shellcheck source=../support/serve.sh
source "$(dirname "$0")/../support/serve.sh"

# Runs the Python on standard input. `key` is the agent's first, and `bound()` gives a connection
# with bindings by the host keys `jump` and `prod`, which a stock agent holds.
as_host() {
    ssh-keygen -q -t ed25519 -N '' -f jump
    ssh-keygen -q -t ecdsa -N '' -f prod
    (start_agent "$work/hosts" && ssh-add -q jump prod && PYTHONPATH=$source_folder/integration/support \
        SSH_AUTH_SOCK=$XDG_RUNTIME_DIR/holdfast/agent.sock timeout 120 python3 -B -c "
import subprocess
from agent_client import *
hosts = Agent('hosts')
jump, prod = hosts.keys()
key = Agent().keys()[0]
def binding(host, session, forwards):
    return bind(host, session, hosts.sign(host, session), forwards)
def bound(*bindings):
    agent = Agent()
    for each in bindings:
        assert agent.ask(binding(*each)) == SUCCESS
    return agent
def prompts():
    return open('prompts').read().splitlines()
$(cat)"; result=$?; stop agent; exit $result)
}

test_a_forged_or_misplaced_binding_ends_all_service() {
    serve_work_key
    as_host <<'END'
good = binding(prod, b"b", False)
forgeries = [bind(prod, b"b", hosts.sign(jump, b"b"), False), good[:-1], good + b"\0",
             bind(prod, b"c", hosts.sign(prod, b"b"), False), binding(prod, b"a", False),
             binding(prod, bytes(129), False)]
cases = [(bound((jump, b"a", True)), forgery) for forgery in forgeries]
cases += [(bound((jump, b"a", False)), good)]
cases += [(bound(*[(jump, bytes([i]), True) for i in range(16)]), good)]
for agent, message in cases:
    assert agent.ask(message) == EXTENSION_FAILURE
    assert agent.ask(good) == EXTENSION_FAILURE
    assert agent.keys() == [] and not agent.sign(key, b"data") and agent.ask(b"\x13") == FAILURE
assert prompts() == []
END
}

test_a_yes_is_not_stretched_to_another_user_or_host() {
    serve_work_key
    as_host <<'END'
way = (jump, b"a", True), (prod, b"b", False)
assert bound(*way).sign(key, login(b"b", key, prod))
assert bound(*way).sign(key, login(b"b", key, prod)) and len(prompts()) == 1
os.remove("answer")
assert not bound(*way).sign(key, login(b"b", key, prod, b"root"))
for data in login(b"x", key, prod), login(b"b", key, jump), login(b"b", key, None):
    assert not bound(*way).sign(key, data)
    assert "at an unverified host" in prompts()[-1]
assert not bound(way[0], (prod, b"b", True)).sign(key, login(b"b", key, prod))
assert not bound(way[0], (jump, b"a", False)).sign(key, login(b"a", key, jump))
assert not bound(*way).sign(key, login(b"b", key, prod, b'x" at "prod"\n<b>' + b"%" * 9000))
assert r'as "x\x22 at \x22prod\x22\x0a\x3cb>%' in prompts()[-1] and "- Key SHA256" in prompts()[-1]

unknown = frame(b"ssh-future") + frame(b"key")
agent = Agent()
assert agent.ask(bind(unknown, b"a", b"signature", False)) == SUCCESS
assert agent.sign(key, login(b"a", key, unknown))
agent = Agent()
assert agent.ask(bind(unknown, b"a", b"signature", True)) == SUCCESS
assert not agent.sign(key, login(b"a", key, unknown))
END
}

test_another_spelling_of_a_key_does_not_reach_the_upstream() {
    make_token
    ssh-keygen -q -t rsa -b 2048 -N '' -f both
    holdfast import both --label both --pin-file pin --yes
    serve
    ssh-add both
    holdfast agent rule both --forwarded never
    as_host <<'END'
name, exponent, modulus = strings(key)
spelling = frame(name) + frame(b"\0" + exponent) + frame(modulus)
assert Agent(os.environ["SSH_AUTH_SOCK"] + ".upstream").sign(spelling, b"data")
assert not bound((jump, b"a", True)).sign(spelling, b"data")
END
}

test_bad_framing_stalls_and_floods_leave_others_served() {
    serve_work_key
    make_key window --pin-window 1h
    signs window
    as_host <<'END'
for size in 0, 256 * 1024 + 1, 2**32 - 1:
    agent = Agent()
    agent.socket.sendall(struct.pack(">I", size))
    assert agent.receive() == b""
agent = Agent()
for message in b"\x0d", b"\x0d\xff\xff\xff\xff", b"\x1b", b"\x63", b"\xf3" + frame(b""):
    assert agent.ask(message) == FAILURE
assert agent.sign(key, bytes(255 * 1024))

window = agent.keys()[1]
crowd = [Agent() for _ in range(200)]
for each in crowd:
    each.send(sign_request(window, b"data"))
assert all(each.receive()[0] == 14 for each in crowd)

for each in crowd:
    each.socket.sendall(struct.pack(">I", 256 * 1024) + b"\x0d")
flood = [Agent() for _ in range(600)]
assert flood[-1].receive() == b""
subprocess.run(["ssh-add", "-T", "work.pub"], check=True)
assert all(each.receive() == b"" for each in crowd)
END
}

test_other_machines_neither_crowd_out_this_one_nor_flush_the_log() {
    serve_work_key
    signs work
    as_host <<'END'
agent = bound((jump, b"a", True))
for _ in range(1000):
    assert not agent.sign(b"junk", b"data")
message = binding(jump, b"a", True)
held = [Agent() for _ in range(250)]
assert all(each.ask(message) == SUCCESS for each in held)
if os.fork() == 0:
    held = [Agent() for _ in range(200)]
    served = sum(each.ask(message) == SUCCESS for each in held)
    os._exit(served > 133 or subprocess.run(["ssh-add", "-T", "work.pub"]).returncode)
assert os.wait()[1] == 0
END
    assert_equal "$(holdfast log | grep -c refused) $(holdfast log | grep -c signed)" '300 2'
}

test_refusals_do_not_keep_a_signature_out_of_the_log() {
    serve_work_key
    ssh-keygen -q -t ed25519 -N '' -C file -f file
    ssh-add file
    as_host <<'END'
agent = bound((jump, b"a", True))
for _ in range(301):
    assert not agent.sign(b"junk", b"data")
assert agent.sign(agent.keys()[1], b"data")
END
    assert_equal "$(last_logged '.key + " " + .result')" 'file signed'
}

run_cases "$@"
