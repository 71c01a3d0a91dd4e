"""A module with its own swtpm and stores, and the ways to time it."""

import os
import shutil
import statistics
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

SOURCE = Path(__file__).resolve().parents[2]
BUILD = SOURCE / "build-benchmark"
UNPACKED = BUILD / "unpacked"


@dataclass(frozen=True)
class Sample:
    seconds: float
    commands: float = 0
    kilobytes: float = 0


def median(samples: list[Sample]) -> Sample:
    return Sample(
        statistics.median(sample.seconds for sample in samples),
        statistics.median(sample.commands for sample in samples),
        statistics.median(sample.kilobytes for sample in samples),
    )


def run(*command: object, environment: dict[str, str] | None = None) -> str:
    words = [str(word) for word in command]
    done = subprocess.run(words, env=environment, capture_output=True, text=True, check=False)
    if done.returncode != 0:
        raise SystemExit(f"{' '.join(words)} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


@contextmanager
def serving(command: list[object], ready: Callable[[], bool]) -> Iterator[None]:
    with subprocess.Popen([str(word) for word in command]) as process:
        try:
            while not ready():
                if process.poll() is not None:
                    raise SystemExit(f"{command[0]} did not start")
                time.sleep(0.02)
            yield
        finally:
            process.terminate()


@contextmanager
def swtpm(folder: Path) -> Iterator[str]:
    """Gives the TCTI of a new TPM that has a persistent P-256 storage key."""
    folder.mkdir(parents=True)
    socket = folder / "socket"
    command: list[object] = ["swtpm", "socket", "--tpm2", "--tpmstate", f"dir={folder}"]
    command += ["--server", f"type=unixio,path={socket}", "--log", "file=/dev/null"]
    command += ["--ctrl", f"type=unixio,path={socket}.ctrl"]
    command += ["--flags", "not-need-init,startup-clear"]
    with serving(command, lambda: socket.exists() and Path(f"{socket}.ctrl").exists()):
        tcti = f"swtpm:path={socket}"
        flags = "fixedtpm|fixedparent|sensitivedataorigin|userwithauth|noda|restricted|decrypt"
        run("tpm2_createprimary", "-T", tcti, "-G", "ecc256", "-a", flags, "-c", folder / "key")
        run("tpm2_evictcontrol", "-T", tcti, "-c", folder / "key", "0x81000001")
        run("tpm2_flushcontext", "-T", tcti, "-t")
        yield tcti


class Rig:
    """`prefix` starts the names of the module's variables for its store and its TCTI."""

    def __init__(self, module: Path, prefix: str, folder: Path, tcti: str) -> None:
        self.module = module
        self.prefix = prefix
        self.folder = folder
        self.tcti = tcti
        self.traffic = folder / "traffic"
        self.through_manager: dict[str, str] = {}

    def environment(self, store: object, counting: bool = False) -> dict[str, str]:
        variables = {"PATH": os.environ["PATH"], "HOME": str(self.folder)}
        variables[f"{self.prefix}_STORE"] = str(self.folder / f"store-{store}")
        variables[f"{self.prefix}_TCTI"] = self.tcti
        if counting:
            self.traffic.write_text("")
            variables["BENCH_TRAFFIC"] = str(self.traffic)
            tap = f"{BUILD}/test/libfilter.so:log={self.traffic}"
            variables[f"{self.prefix}_TCTI"] = f"{tap}:{self.tcti}"
        return variables | self.through_manager

    def drive(
        self, work: str, rounds: int, keys: int, store: object = None, counting: bool = False
    ) -> Sample:
        """Works on the store with that many key pairs, unless another is named."""
        environment = self.environment(store or keys, counting)
        driver = BUILD / "tools/bench/bench-driver"
        output = run(driver, self.module, work, rounds, keys, environment=environment)
        return Sample(*map(float, output.split()))

    def list_keys(self, keys: int, counting: bool = False) -> Sample:
        environment = self.environment(keys, counting)
        start = time.perf_counter()
        output = run("ssh-keygen", "-D", self.module, environment=environment)
        seconds = time.perf_counter() - start
        if len(output.splitlines()) != keys:
            raise SystemExit(f"ssh-keygen did not list {keys} keys of {self.module}")
        return Sample(seconds, len(self.traffic.read_text().splitlines()) if counting else 0)

    def make_store(self) -> None:
        (self.folder / "store-0").mkdir(mode=0o700)
        self.drive("make-token", 1, 0)

    def copy_store(self, old: object, new: object) -> None:
        shutil.copytree(self.folder / f"store-{old}", self.folder / f"store-{new}")

    def grow_store(self, old: int, new: int) -> None:
        self.copy_store(old, new)
        # tpm2-pkcs11 runs out of handles if one process makes many keys.
        batch = 10 if self.through_manager else new - old
        for first in range(old, new, batch):
            self.drive("add-pair", batch, first, store=new)

    @contextmanager
    def resource_manager(self) -> Iterator[None]:
        folder = self.folder / "manager"
        command: list[object] = [SOURCE / "test/support/resource-manager", UNPACKED, folder]
        with serving(command + [self.tcti], (folder / "ready").exists):
            self.through_manager = {
                f"{self.prefix}_TCTI": f"{folder}/tcti.so:bus_type=session",
                "DBUS_SESSION_BUS_ADDRESS": f"unix:path={folder}/bus",
            }
            try:
                yield
            finally:
                self.through_manager = {}
