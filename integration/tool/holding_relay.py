"""For the `cmd:` TCTI: carries commands to the swtpm at SOCKET.

If the file `hold` is there, it stops for good once the TPM has run the command whose code the file
has. It then renames the file to `held`, so that a test can kill its client at that point.
"""

import socket
import sys
from pathlib import Path

hold = Path("hold")
awaited = int(hold.read_text(), 16) if hold.exists() else None


def read_message(stream):
    header = stream.read(10)
    return header and header + stream.read(int.from_bytes(header[2:6], "big") - 10)


while command := read_message(sys.stdin.buffer):
    with socket.socket(socket.AF_UNIX) as tpm:
        tpm.connect(sys.argv[1])
        tpm.sendall(command)
        reply = read_message(tpm.makefile("rb"))
    if int.from_bytes(command[6:10], "big") == awaited:
        hold.rename("held")
        sys.stdin.buffer.read()
        break
    sys.stdout.buffer.write(reply)
    sys.stdout.buffer.flush()
