"""A client of the SSH agent protocol that can also send what no real client would."""

import os
import socket
import struct

FAILURE, SUCCESS, EXTENSION_FAILURE = b"\x05", b"\x06", b"\x1c"
LIST = b"\x0b"


def frame(content: bytes) -> bytes:
    return struct.pack(">I", len(content)) + content


def strings(data: bytes) -> list[bytes]:
    found = []
    while data:
        end = 4 + int.from_bytes(data[:4], "big")
        found.append(data[4:end])
        data = data[end:]
    return found


def bind(host_key: bytes, session: bytes, signature: bytes, forwards: bool) -> bytes:
    parts = b"session-bind@openssh.com", host_key, session, signature
    return b"\x1b" + b"".join(map(frame, parts)) + bytes([forwards])


def login(session: bytes, key: bytes, host_key: bytes | None, user: bytes = b"guest") -> bytes:
    method = b"publickey-hostbound-v00@openssh.com" if host_key else b"publickey"
    data = frame(session) + b"\x32" + b"".join(map(frame, (user, b"ssh-connection", method)))
    algorithm = key[4 : 4 + key[3]]
    return data + b"\x01" + frame(algorithm) + frame(key) + (frame(host_key) if host_key else b"")


def sign_request(key: bytes, data: bytes) -> bytes:
    return b"\x0d" + frame(key) + frame(data) + bytes(4)


class Agent:
    def __init__(self, path: str | None = None) -> None:
        self.socket = socket.socket(socket.AF_UNIX)
        self.socket.connect(path or os.environ["SSH_AUTH_SOCK"])

    def send(self, message: bytes) -> None:
        self.socket.sendall(frame(message))

    def receive(self) -> bytes:
        """Empty if the agent has hung up."""
        try:
            size = int.from_bytes(self.socket.recv(4, socket.MSG_WAITALL), "big")
            return self.socket.recv(size, socket.MSG_WAITALL)
        except ConnectionResetError:
            return b""

    def ask(self, message: bytes) -> bytes:
        self.send(message)
        return self.receive()

    def keys(self) -> list[bytes]:
        return strings(self.ask(LIST)[5:])[::2]

    def sign(self, key: bytes, data: bytes) -> bytes:
        """Empty if the agent refuses."""
        return self.ask(sign_request(key, data))[5:]
