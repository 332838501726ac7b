"""Memory that processes share, and seeing which of its pages a process has written to."""

import mmap
import os
import tempfile
from contextlib import suppress
from functools import cache

from . import may_use_tricks

# The top byte of an entry in /proc/self/pagemap, for a page that is absent or is still the file's.
UNWRITTEN = bytes(top for top in range(256) if top & 0x20 or not top & 0xC0)
ENTRY = 8  # bytes for each page


def create_anonymous_file(size: int) -> int:
    """Return the descriptor of a file in memory, which has no name that could outlive the run. Raises OSError."""
    if may_use_tricks() and hasattr(os, "memfd_create"):  # conda-forge's Python lacks it
        with suppress(OSError), os.fdopen(os.memfd_create("funnelflow"), "wb") as file:  # some sandboxes forbid it
            file.truncate(size)
            return os.dup(file.fileno())
    with tempfile.TemporaryFile(dir="/dev/shm") as file:
        os.posix_fallocate(file.fileno(), 0, size)  # so that a full /dev/shm is an error here, and no SIGBUS later
        return os.dup(file.fileno())


def can_see_writes() -> bool:
    return _open_pagemap() is not None


def has_written(address: int, size: int) -> bool:
    """Whether any page of this private mapping of a file has become this process's own copy."""
    pagemap = _open_pagemap()
    return pagemap is None or _has_written(pagemap, address, size)


def _has_written(pagemap: int, address: int, size: int) -> bool:
    pages = -(-size // mmap.PAGESIZE)
    entries = os.pread(pagemap, ENTRY * pages, ENTRY * (address // mmap.PAGESIZE))
    return bool(entries[ENTRY - 1 :: ENTRY].translate(None, UNWRITTEN))


@cache
def _open_pagemap() -> int | None:
    """Return its descriptor, if it shows a page that has been written to. Some sandboxes give only zeros."""
    if not may_use_tricks():
        return None
    import numpy as np

    try:
        pagemap = os.open("/proc/self/pagemap", os.O_RDONLY)
        written = np.ones(1)
        if _has_written(pagemap, written.ctypes.data, 1):
            return pagemap
        os.close(pagemap)
    except OSError:
        pass
    return None


os.register_at_fork(after_in_child=_open_pagemap.cache_clear)
