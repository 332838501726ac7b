"""The state of an actor that may be restarted, saved after every handler."""

import os
import struct
import zlib
from pathlib import Path
from typing import Any

import msgpack

HEAD = struct.Struct("<QQI")  # a count, the length, the checksum


class Checkpoint:
    """Two files are written in turn, so one is whole wherever the process dies."""

    def __init__(self, stem: Path) -> None:
        self._files = [os.open(f"{stem}.{side}", os.O_RDWR | os.O_CREAT, 0o600) for side in "ab"]
        self._count, self.latest = max(map(_read, self._files), key=lambda found: found[0])

    def write(self, content: Any) -> None:
        self._count += 1
        data: Any = msgpack.packb(content)
        os.pwritev(self._files[self._count % 2], [HEAD.pack(self._count, len(data), zlib.crc32(data)), data], 0)


def _read(file: int) -> tuple[int, Any]:
    count, length, checksum = HEAD.unpack(os.pread(file, HEAD.size, 0).ljust(HEAD.size, b"\0"))
    data = os.pread(file, length, HEAD.size)
    return (count, msgpack.unpackb(data)) if data and zlib.crc32(data) == checksum else (0, None)
