"""Writes key files into the current folder whose KDFs would run for minutes or days.

They are built by hand, since no program could make them in time. argv[1] is an encrypted OpenSSH
key to edit.
"""

import base64
import hashlib
import subprocess
import sys
from pathlib import Path

HUGE = 2_000_000_000
SALT = bytes(8)


def der(tag, *parts):
    body = b"".join(parts)
    size = bytes([len(body)]) if len(body) < 128 else b"\x82" + len(body).to_bytes(2, "big")
    return bytes([tag]) + size + body


def sequence(*parts):
    return der(0x30, *parts)


def integer(number):
    return der(2, number.to_bytes(number.bit_length() // 8 + 1, "big", signed=True))


def octets(content):
    return der(4, content)


def oid(digits):
    return der(6, bytes.fromhex(digits))


def pkcs(digits):
    return oid("2a864886f70d01" + digits)


def pbkdf2(iterations):
    return sequence(pkcs("050c"), sequence(octets(SALT), integer(iterations)))


def scrypt(*numbers):
    return sequence(oid("2b06010401da47040b"), sequence(octets(SALT), *map(integer, numbers)))


def pbes2(kdf):
    aes_128_cbc = sequence(oid("608648016503040102"), octets(bytes(16)))
    return sequence(pkcs("050d"), sequence(kdf, aes_128_cbc))


def triple_des(iterations):
    return sequence(pkcs("0c0103"), sequence(octets(SALT), integer(iterations)))


def pkcs8(scheme):
    return sequence(scheme, octets(bytes(32)))


def key_bag(scheme):
    return sequence(pkcs("0c0a0102"), der(0xA0, pkcs8(scheme)))


def plain_safe(*bags):
    return sequence(pkcs("0701"), der(0xA0, octets(sequence(*bags))))


def encrypted_safe(scheme, content=bytes(32)):
    info = sequence(pkcs("0701"), scheme, der(0x80, content))
    return sequence(pkcs("0706"), der(0xA0, sequence(integer(0), info)))


def hidden(bag):
    """A safe that is cheap to open with the empty passphrase."""
    key = hashlib.pbkdf2_hmac("sha1", b"", SALT, 1, 16)
    command = ["openssl", "enc", "-aes-128-cbc", "-K", key.hex(), "-iv", "00" * 16]
    return encrypted_safe(pbes2(pbkdf2(1)), subprocess.check_output(command, input=sequence(bag)))


def mac(algorithm, iterations):
    return sequence(sequence(algorithm, octets(bytes(20))), octets(SALT), integer(iterations))


def pkcs12(safe, *mac_data):
    return sequence(integer(3), plain_safe(safe), *mac_data)


def openssh(rounds):
    lines = Path(sys.argv[1]).read_text().splitlines()
    key = base64.b64decode("".join(lines[1:-1]))
    at = key.index(b"bcrypt") + len("bcrypt") + 4 + 4 + 16
    key = key[:at] + rounds.to_bytes(4, "big") + key[at + 4 :]
    return f"{lines[0]}\n{base64.encodebytes(key).decode()}{lines[-1]}\n".encode()


SHA1 = sequence(oid("2b0e03021a"))
PBMAC1 = sequence(pkcs("050e"), sequence(pbkdf2(HUGE), sequence(oid("2a864886f70d0209"))))
CHEAP = plain_safe(key_bag(triple_des(1)))
FILES = {
    "costly-pbkdf2": pkcs8(pbes2(pbkdf2(HUGE))),
    "costly-past-64-bits": pkcs8(pbes2(pbkdf2(2**64 + HUGE))),
    "costly-negative": pkcs8(pbes2(pbkdf2(HUGE - 2**32))),
    "costly-pbes1": pkcs8(sequence(pkcs("0503"), sequence(octets(SALT), integer(HUGE)))),
    "costly-triple-des": pkcs8(triple_des(HUGE)),
    "costly-scrypt": pkcs8(pbes2(scrypt(16384, 8, 10000))),
    "costly-scrypt-overflow": pkcs8(pbes2(scrypt(2**62, 4, 1))),
    "costly-mac": pkcs12(CHEAP, mac(SHA1, HUGE)),
    "costly-pbmac1": pkcs12(CHEAP, mac(PBMAC1, 1)),
    "costly-safe": pkcs12(encrypted_safe(triple_des(HUGE))),
    "costly-bag": pkcs12(plain_safe(key_bag(triple_des(HUGE)))),
    "costly-nested-bag": pkcs12(
        plain_safe(sequence(pkcs("0c0a0106"), der(0xA0, sequence(key_bag(triple_des(HUGE))))))
    ),
    "costly-hidden-bag": pkcs12(hidden(key_bag(triple_des(HUGE)))),
    "costly-in-sum": pkcs12(encrypted_safe(triple_des(20_000_000)) * 100),
    "costly-openssh": openssh(HUGE),
    "greedy-scrypt": pkcs8(pbes2(scrypt(2**20, 8, 1))),
    "unknown-kdf": pkcs8(pbes2(sequence(oid("2a03"), sequence(octets(SALT), integer(1))))),
    "allowed-pbkdf2": pkcs8(pbes2(pbkdf2(30_000_000))),
    "allowed-openssh": openssh(5000),
}
for name, content in FILES.items():
    Path(name).write_bytes(content)
