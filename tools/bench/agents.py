"""Holdfast's own agent beside the stock ssh-agent with the module, on one TPM and one store."""

import socket
import statistics
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bench.rig import BUILD, Rig, run

KEYS = {"plain": [], "each": ["--always-authenticate"], "window": ["--pin-window", "1h"]}
CLIENTS = 200
IDLE_SECONDS = 5
SIGN_RESPONSE = 14


def frame(content: bytes) -> bytes:
    return len(content).to_bytes(4, "big") + content


def receive(client: socket.socket) -> bytes:
    size = int.from_bytes(client.recv(4, socket.MSG_WAITALL), "big")
    return client.recv(size, socket.MSG_WAITALL)


def listens(path: Path) -> bool:
    with socket.socket(socket.AF_UNIX) as client:
        return client.connect_ex(str(path)) == 0


class Agent:
    def __init__(self, path: Path, pid: int) -> None:
        self.path = path
        self.pid = pid
        self.requests: dict[str, bytes] = {}
        with self.connect() as client:
            client.sendall(frame(b"\x0b"))
            rest = receive(client)[5:]
        while rest:
            key = rest[: 4 + int.from_bytes(rest[:4], "big")]
            end = len(key) + 4 + int.from_bytes(rest[len(key) : len(key) + 4], "big")
            label = rest[len(key) + 4 : end].decode()
            self.requests[label] = frame(b"\x0d" + key + frame(bytes(32)) + bytes(4))
            rest = rest[end:]

    def connect(self) -> socket.socket:
        client = socket.socket(socket.AF_UNIX)
        client.connect(str(self.path))
        return client

    def sign(self, label: str) -> float:
        """Gives the seconds that it took, on a new connection as ssh would make one."""
        start = time.perf_counter()
        with self.connect() as client:
            client.sendall(self.requests[label])
            if receive(client)[0] != SIGN_RESPONSE:
                raise SystemExit(f"{self.path.name} did not sign with {label}")
        return time.perf_counter() - start

    def failures_in_a_crowd(self) -> int:
        clients = [self.connect() for _ in range(CLIENTS)]
        for client in clients:
            client.sendall(self.requests["plain"])
        failures = sum(receive(client)[:1] != bytes([SIGN_RESPONSE]) for client in clients)
        for client in clients:
            client.close()
        return failures

    def total(self, field: str, of_threads: bool = False) -> int:
        """Sums a field of /proc/PID/status over the agent and its helper."""
        children = Path(f"/proc/{self.pid}/task/{self.pid}/children").read_text().split()
        pattern = "task/*/status" if of_threads else "status"
        files = [file for pid in [self.pid, *children] for file in Path(f"/proc/{pid}").glob(pattern)]
        lines = [line for file in files for line in file.read_text().splitlines()]
        return sum(int(line.split()[1]) for line in lines if line.startswith(field))


@contextmanager
def agent(rig: Rig, is_ours: bool, counting: bool = False) -> Iterator[Agent]:
    path = rig.folder / ("serve" if is_ours else "ssh-agent")
    environment = rig.environment("agents", counting) | {
        "SSH_AUTH_SOCK": str(path),
        "HOLDFAST_ASKPASS": str(rig.folder / "askpass"),
        "XDG_RUNTIME_DIR": str(rig.folder),
        "DBUS_SYSTEM_BUS_ADDRESS": f"unix:path={rig.folder}/no-bus",
    }
    command = ["ssh-agent", "-D", "-a", str(path), "-P", str(rig.module)]
    if is_ours:
        command = [str(BUILD / "holdfast"), "agent", "serve", "--socket", str(path)]
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, env=environment, stdout=quiet, stderr=quiet) as process:
        try:
            while process.poll() is None and not listens(path):
                time.sleep(0.02)
            if not is_ours:
                run(BUILD / "holdfast", "agent", "load", environment=environment)
            yield Agent(path, process.pid)
            if not is_ours:
                run(BUILD / "holdfast", "agent", "unload", environment=environment)
        finally:
            process.terminate()


def commands(rig: Rig, is_ours: bool) -> dict[str, str]:
    counts = {}
    with agent(rig, is_ours, counting=True) as counted:
        for title, label in [
            ("commands for a first signature", "plain"),
            ("commands for the next", "plain"),
            ("commands with the PIN at each use", "each"),
            ("commands to open a PIN window", "window"),
            ("commands within it", "window"),
        ]:
            before = len(rig.traffic.read_text().splitlines())
            counted.sign(label)
            counts[title] = str(len(rig.traffic.read_text().splitlines()) - before)
    return counts


def warm_seconds(rig: Rig, is_ours: bool) -> float:
    with agent(rig, is_ours) as timed:
        return statistics.median(timed.sign("plain") for _ in range(200))


def under_load(rig: Rig, is_ours: bool) -> dict[str, str]:
    with agent(rig, is_ours) as loaded:
        failures = loaded.failures_in_a_crowd()
        time.sleep(1)
        before = loaded.total("voluntary_ctxt_switches", of_threads=True)
        time.sleep(IDLE_SECONDS)
        wakings = loaded.total("voluntary_ctxt_switches", of_threads=True) - before
        return {
            f"failures among {CLIENTS} clients at once": str(failures),
            f"then, wake-ups in {IDLE_SECONDS} idle seconds": str(wakings),
            "and resident memory": f"{loaded.total('VmRSS') / 1024:.1f} MiB",
        }


def compare_agents(rig: Rig) -> list[tuple[str, str, str]]:
    """Gives rows of a title, our agent's figure and the stock agent's."""
    pin, askpass = rig.folder / "pin", rig.folder / "askpass"
    pin.write_text("benchmark")
    askpass.write_text("#!/bin/sh\necho benchmark\n")
    askpass.chmod(0o700)
    for label, options in KEYS.items():
        keygen = [BUILD / "holdfast", "keygen", label, "--pin-file", pin, *options]
        run(*keygen, environment=rig.environment("agents"))
    turns = [(warm_seconds(rig, True), warm_seconds(rig, False)) for _ in range(9)]
    ours, stock = (
        commands(rig, is_ours)
        | {"a warm P-256 signature": f"{1000 * statistics.median(seconds):.2f} ms"}
        | under_load(rig, is_ours)
        for is_ours, seconds in zip((True, False), zip(*turns))
    )
    return [(title, ours[title], stock[title]) for title in ours]
