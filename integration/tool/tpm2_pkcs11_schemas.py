#!/usr/bin/env python3
"""Usage: tpm2_pkcs11_schemas.py SHAPE FILE

Rewrites a store that tpm2-pkcs11 1.9.0 made as another release would have written it. The tables
are the same in all; the objects differ in two things, the list of mechanisms and the envelopes.
"""

import re
import sqlite3
import struct
import sys
from typing import Callable, NamedTuple

ALLOWED_MECHANISMS = 0x40000600
AUTH_ENVELOPE = 0x8F000001
VALUE_ENVELOPE = 0x8F000004
CKM_ECDSA = 0x1041
CKM_ECDH1_DERIVE = 0x1050
MODIFIABLE = 0x170


def as_list(mechanisms: list[int]) -> str:
    return "!!seq [" + "".join(f' !!int "{number}",' for number in mechanisms) + " ]"


def as_native_array(mechanisms: list[int]) -> str:
    return '!!str "' + struct.pack(f"{len(mechanisms)}L", *mechanisms).hex() + '"'


def as_halves(mechanisms: list[int]) -> str:
    """The tool's upgrade reads a 64-bit array as 32-bit numbers."""
    return as_list([half for number in mechanisms for half in (number, 0)])


def with_ecdh(mechanisms: list[int]) -> str:
    return as_list(mechanisms + [CKM_ECDH1_DERIVE] * (CKM_ECDSA in mechanisms))


class Shape(NamedTuple):
    schema: int
    write_mechanisms: Callable[[list[int]], str]
    terminated: bool  # an envelope ends with a NUL


SHAPES = {
    "7": Shape(7, as_native_array, True),
    "9": Shape(9, with_ecdh, False),
    "7-upgraded-by-module": Shape(9, as_list, True),
    "7-upgraded-by-tool": Shape(9, as_halves, True),
}


def rewrite(row: str, attribute: int, change: Callable[[str], str]) -> str:
    pattern = rf'(\? !!int "{attribute}"\s*: )(!!seq \[[^]]*\]|!!str "[^"]*")'
    return re.sub(pattern, lambda found: found[1] + change(found[2]), row)


def read_mechanisms(text: str) -> list[int]:
    quoted = re.findall(r'"([^"]*)"', text)
    if text.startswith("!!seq"):
        return [int(number) for number in quoted]
    return [number for (number,) in struct.iter_unpack("L", bytes.fromhex(quoted[0]))]


def is_the_modules(row: str) -> bool:
    """What the tool makes is never modifiable, and is written alike by every release."""
    return re.search(rf'"{MODIFIABLE}"\s*: !!bool "true"', row) is not None


def reshape(row: str, shape: Shape) -> str:
    row = rewrite(
        row, ALLOWED_MECHANISMS, lambda text: shape.write_mechanisms(read_mechanisms(text))
    )
    if shape.terminated:
        for envelope in (AUTH_ENVELOPE, VALUE_ENVELOPE):
            row = rewrite(row, envelope, lambda text: text[:-1] + '00"')
    return row


def main(shape: Shape, path: str) -> None:
    with sqlite3.connect(path) as store:
        rows = store.execute("SELECT id, attrs FROM tobjects").fetchall()
        changed = [(reshape(row, shape), key) for key, row in rows if is_the_modules(row)]
        if not changed:
            sys.exit("the module made none of the objects")
        store.executemany("UPDATE tobjects SET attrs = ? WHERE id = ?", changed)
        store.execute("UPDATE schema SET schema_version = ?", (shape.schema,))


if __name__ == "__main__":
    main(SHAPES[sys.argv[1]], sys.argv[2])
