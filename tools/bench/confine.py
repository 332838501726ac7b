"""Run by `unshare`, in a new network namespace: bring up its loopback, then become the given command."""

import fcntl
import os
import socket
import struct
import sys
import time
from pathlib import Path

SET_FLAGS, UP = 0x8914, 0x1

if __name__ == "__main__":
    with socket.socket() as handle:
        fcntl.ioctl(handle, SET_FLAGS, struct.pack("16sH22x", b"lo", UP))
    Path("began").write_text(str(time.monotonic_ns()))
    os.execv(sys.argv[1], sys.argv[1:])
