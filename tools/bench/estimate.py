"""Estimates how long real chips would take over the commands that swtpm was seen to run.

The times come from the TPMScan dataset by CRoCS, Masaryk University ("TPMScan", CHES 2024;
github.com/crocs-muni/tpmscan-dataset). docs/reference/performance.md says which are stand-ins.
"""

from dataclasses import dataclass

from bench import chip_log as tpm

QUERY_MS = 3
SESSION_SWAP = 0.35  # of an object's swap
RSA_SALT_SIZE = 256


@dataclass(frozen=True)
class Chip:
    """The numbers are milliseconds. `profile` is the test filter's nearest to this chip."""

    name: str
    profile: str
    sign: int
    rsa_decrypt: int
    ecdh: int
    small_command: int
    load: int
    create_primary: int
    swap: int


CHIPS = [
    Chip("Intel PTT 600", "intel-ptt-600", 12, 20, 11, 3, 7, 16, 14),
    Chip("Intel PTT 500", "intel-ptt-600", 13, 216, 59, 3, 7, 17, 15),
    Chip("AMD fTPM 3.x", "amd-ftpm-3", 6, 17, 4, 3, 11, 11, 13),
    Chip("Pluton", "pluton", 27, 181, 6, 2, 4, 53, 13),
    Chip("SLB9670 7.85", "slb9670-7.85", 71, 192, 71, 15, 56, 218, 73),
    Chip("NPCT75x 7.2.1-2", "npct75x", 19, 73, 16, 4, 9, 77, 18),
    Chip("ST33 1.x", "st33", 51, 253, 81, 18, 28, 178, 75),
    # These four have no PIN index.
    Chip("Intel PTT 11, 30x", "intel-ptt-11", 136, 233, 48, 4, 10, 57, 19),
    Chip("NPCT6xx", "intel-ptt-11", 198, 565, 58, 6, 23, 77, 30),
    Chip("SLB9670 7.6x", "intel-ptt-11", 71, 528, 71, 24, 102, 152, 120),
    Chip("SLB9665", "intel-ptt-11", 73, 186, 73, 30, 56, 110, 184),
]


def command_ms(chip: Chip, command: tpm.Command, previous: tpm.Command | None) -> float:
    """The kernel swaps an object in three commands, and a session in two."""
    is_object = command.first_handle >> 24 == tpm.HT_TRANSIENT
    if command.code == tpm.CONTEXT_SAVE and command.failed:
        return QUERY_MS  # this is how the kernel learns that a handle has gone
    if command.code in (tpm.CONTEXT_LOAD, tpm.CONTEXT_SAVE):
        return chip.swap / 3 if is_object else chip.swap * SESSION_SWAP / 2
    if command.code == tpm.FLUSH_CONTEXT:
        is_swap = previous == tpm.Command(tpm.CONTEXT_SAVE, command.first_handle, command.size)
        return chip.swap / 3 if is_swap and is_object else QUERY_MS
    if command.code == tpm.START_AUTH_SESSION and command.is_asymmetric():
        return chip.rsa_decrypt if command.size > RSA_SALT_SIZE else chip.ecdh
    return {
        tpm.SIGN: chip.sign,
        tpm.RSA_DECRYPT: chip.rsa_decrypt,
        tpm.CREATE_PRIMARY: chip.create_primary,
        tpm.CREATE: chip.load,
        tpm.IMPORT: chip.load,
        tpm.LOAD: chip.load,
        tpm.GET_CAPABILITY: QUERY_MS,
        tpm.TEST_PARMS: QUERY_MS,
    }.get(command.code, chip.small_command)


def estimate_ms(chip: Chip, commands: list[tpm.Command]) -> float:
    previous: list[tpm.Command | None] = [None, *commands]
    return sum(command_ms(chip, *pair) for pair in zip(commands, previous))
