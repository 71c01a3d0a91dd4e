"""What the chip itself runs behind the kernel's resource manager, read from swtpm's log."""

import os
import re
import tempfile
from dataclasses import dataclass
from pathlib import Path

from bench.rig import BUILD, SOURCE, run

CREATE_PRIMARY = 0x131
CREATE = 0x153
ECDH_ZGEN = 0x154
IMPORT = 0x156
LOAD = 0x157
RSA_DECRYPT = 0x159
SIGN = 0x15D
CONTEXT_LOAD = 0x161
CONTEXT_SAVE = 0x162
FLUSH_CONTEXT = 0x165
START_AUTH_SESSION = 0x176
GET_CAPABILITY = 0x17A
GET_RANDOM = 0x17B
GET_TEST_RESULT = 0x17C
TEST_PARMS = 0x18A
RH_NULL = 0x40000007
HT_TRANSIENT = 0x80


@dataclass(frozen=True)
class Command:
    code: int
    first_handle: int  # of ContextLoad, the handle that was saved
    size: int
    failed: bool = False

    def is_asymmetric(self) -> bool:
        """A session's first handle is the key that decrypts its salt."""
        if self.code == START_AUTH_SESSION:
            return self.first_handle != RH_NULL
        return self.code in (CREATE_PRIMARY, ECDH_ZGEN, RSA_DECRYPT, SIGN)


def read_command(message: bytes, reply: bytes) -> Command:
    code = int.from_bytes(message[6:10], "big")
    handle = message[18:22] if code == CONTEXT_LOAD else message[10:14]
    return Command(code, int.from_bytes(handle, "big"), len(message), any(reply[6:10]))


def read_commands(log: str) -> list[Command]:
    """Leaves out TPM2_GetRandom, which the kernel sends when it likes."""
    dumps = re.findall(r"SWTPM_IO_(?:Read|Write): length \d+\n((?:(?: +[0-9A-F]{2})+ *\n)+)", log)
    messages = [bytes.fromhex(dump) for dump in dumps]
    commands = map(read_command, messages[::2], messages[1::2])
    return [command for command in commands if command.code != GET_RANDOM]


def read_counts(folder: Path) -> dict[tuple[str, str], list[Command]]:
    """Gives the commands that guest-job has bracketed, by column and piece of work."""
    names = re.findall(r"^counted\t(.*)\t(.*)$", (folder / "guest.log").read_text(), re.MULTILINE)
    commands = read_commands((folder / "commands.log").read_text())
    marks = [i for i, command in enumerate(commands) if command.code == GET_TEST_RESULT]
    brackets = zip(names, marks[::2], marks[1::2], strict=True)
    return {name: commands[start + 1 : end] for name, start, end in brackets}


def count_in_guest(profiles: list[str]) -> dict[tuple[str, str], list[Command]]:
    with tempfile.TemporaryDirectory(prefix="holdfast-") as folder:
        environment = os.environ | {"HOLDFAST_BUILD": str(BUILD)}
        run(SOURCE / "tools/bench/record-guest", folder, *profiles, environment=environment)
        return read_counts(Path(folder))
