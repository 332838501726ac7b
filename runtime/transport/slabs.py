"""The sender's side of shared memory. Large arrays are copied into a slab, and the packet carries only a handle.

A slab is an anonymous file, which others open through /proc. It has no name that could outlive the run. A receiver
holds a shared lock on it for as long as it has arrays there, and the sender meanwhile uses other slabs.
"""

import fcntl
import itertools
import mmap
import os
import resource
import weakref
from typing import Any

from ..linux.memory import create_anonymous_file
from ..messages.codec import Parcel, flatten
from ..protocol import Handle
from .edges import MIB, Shared

STAMP = 8  # bytes. A slab begins with the stamp of the parcel that is in it.
ALIGNMENT = 64
SPARE_SLABS = 10  # free ones that a pool keeps
SPARE_BYTES = 128 * MIB
SHARE_OF_DESCRIPTORS = 0.25  # that a process's slabs may take, at two each. The rest are its actors'.

_slabs: "weakref.WeakSet[Slab]" = weakref.WeakSet()  # of this process


def _random_id() -> int:
    return (int.from_bytes(os.urandom(8)) >> 2) + 1


class Slab:
    def __init__(self, size: int) -> None:
        """Raises OSError."""
        self._descriptor = -1
        if 2 * len(_slabs) >= SHARE_OF_DESCRIPTORS * resource.getrlimit(resource.RLIMIT_NOFILE)[0]:
            raise OSError("this process has slabs enough")
        self._descriptor = create_anonymous_file(size)
        self.memory = memoryview(mmap.mmap(self._descriptor, size))
        self.size = size
        self.path = f"/proc/{os.getpid()}/fd/{self._descriptor}"
        self.id = _random_id()
        _slabs.add(self)

    def claim(self, stamp: bytes) -> bool:
        """False while a receiver has arrays here. One that comes later finds the new stamp, and keeps out."""
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        self.memory[:STAMP] = stamp
        fcntl.flock(self._descriptor, fcntl.LOCK_UN)
        return True

    def __del__(self) -> None:
        if self._descriptor >= 0:
            os.close(self._descriptor)


class Stored(Shared):
    """A parcel in a slab. The slab goes back to its pool when no queue refers to this any more."""

    def __init__(self, parcel: Parcel, slab: Slab, stamp: bytes, pool: "SlabPool") -> None:
        self._slab = slab
        self._pool = pool
        self.skeleton = parcel.skeleton
        self.size = parcel.size
        self.parts = []
        spans: list[Any] = []
        end = STAMP
        for part in parcel.parts:
            start = end + -end % ALIGNMENT
            end = start + len(part)
            place = slab.memory[start:end]
            place[:] = part
            spans.append((start, end))
            self.parts.append(place)
        self.handle = tuple.__new__(Handle, (parcel.skeleton, pool.id, slab.path, slab.id, stamp, spans))

    def __del__(self) -> None:
        self._pool.give_back(self._slab)


class SlabPool:
    def __init__(self) -> None:
        self.id = _random_id()
        self._free: list[Slab] = []
        self._free_bytes = 0
        self._stamps = itertools.count(_random_id())

    def store(self, parcel: Parcel) -> Stored | bytes:
        """If no shared memory can be had, the message as plain bytes."""
        size = parcel.size + ALIGNMENT * len(parcel.parts)
        stamp = next(self._stamps).to_bytes(STAMP)
        try:
            return Stored(parcel, self._claim(size, stamp), stamp, self)
        except OSError:
            self._free = []
            self._free_bytes = 0
            return flatten(parcel)

    def _claim(self, size: int, stamp: bytes) -> Slab:
        for slab in reversed(self._free):
            if size <= slab.size <= 2 * size and slab.claim(stamp):
                self._free.remove(slab)
                self._free_bytes -= slab.size
                return slab
        slab = Slab(size + size // 8)
        slab.claim(stamp)
        return slab

    def give_back(self, slab: Slab) -> None:
        self._free.append(slab)
        self._free_bytes += slab.size
        while len(self._free) > SPARE_SLABS or self._free_bytes > SPARE_BYTES:
            self._free_bytes -= self._free.pop(0).size
