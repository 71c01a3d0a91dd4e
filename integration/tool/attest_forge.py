"""Usage: attest_forge.py get FIELD < REQUEST, or attest_forge.py set FIELD=FILE... < REQUEST

Reads or replaces fields of an attestation request, as docs/guides/attest.md lays them out.
"""
import base64
import sys
from pathlib import Path

FIELDS = ["chain", "key", "attester", "certified", "signature", "guard-index", "guard-object",
          "endorsement", "window", "escrow-key", "escrow-parent", "escrow-root", "escrow-creation",
          "escrow-certified", "escrow-signature"]


def main(verb: str, arguments: list[str]) -> None:
    first, *body, last = sys.stdin.read().splitlines()
    content = base64.b64decode("".join(body))
    version, rest = content[:8], content[8:]
    fields: dict[str, bytes] = {}
    for name in FIELDS:
        end = 8 + int.from_bytes(rest[:8], "big")
        fields[name], rest = rest[8:end], rest[end:]
    if verb == "get":
        sys.stdout.buffer.write(fields[arguments[0]])
        return
    for argument in arguments:
        name, path = argument.split("=", 1)
        assert name in fields, name
        fields[name] = Path(path).read_bytes()
    content = version + b"".join(len(part).to_bytes(8, "big") + part for part in fields.values())
    print(first, base64.encodebytes(content).decode() + last, sep="\n")


main(sys.argv[1], sys.argv[2:])
