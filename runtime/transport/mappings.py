"""The receiver's side of shared memory. It reads arrays where they lie, and yet they are its own.

A slab is mapped copy-on-write, so nobody else sees what the receiver writes. It is locked while any array refers to
it, so the sender does not write there either.
"""

import fcntl
import mmap
import os
import weakref
from collections import defaultdict
from functools import cache
from typing import Any

from ..messages.arrays import numpy
from ..messages.codec import Parcel
from ..protocol import Handle
from .edges import MIB
from .slabs import STAMP

MAPPED_SLABS, MAPPED_BYTES = 48, 256 * MIB  # that a reader keeps open, and so alive after their owner has gone
MOST_IN_PLACE = 3  # messages of one edge. An actor that keeps more gets copies, and so holds up no more slabs.
# The top byte of an entry in /proc/self/pagemap, for a page that is absent or is still the file's.
UNWRITTEN = bytes(top for top in range(256) if top & 0x20 or not top & 0xC0)


class Usage:
    """How an edge's consumer treats its arrays."""

    def __init__(self) -> None:
        self.in_place: set[Mapping] = set()
        self.writes = False  # then one copy is cheaper than a fault for each page


class Mapping:
    def __init__(self, path: str, usage: Usage) -> None:
        self._usage, self._descriptor = usage, -1
        self._descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        self._memory = mmap.mmap(self._descriptor, 0, access=mmap.ACCESS_COPY)
        self.size, self.is_spent = len(self._memory), False
        address = self._view().__array_interface__["data"][0]
        self._pages = 8 * -(-self.size // mmap.PAGESIZE), 8 * (address // mmap.PAGESIZE)  # its entries in the pagemap

    def read(self, handle: Handle) -> list[Any] | None:
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return None
        whole, usage, parts = self._view(), self._usage, None
        if self._memory[:STAMP] == handle.stamp:
            parts = [whole[start:end] for start, end in handle.spans]
            if not usage.writes and len(usage.in_place) < MOST_IN_PLACE and _pagemap() is not None:
                self.is_spent, self._watch = True, weakref.ref(whole, self._release)  # every view refers to `whole`
                usage.in_place.add(self)
                return parts
            parts = [part.copy() for part in parts]
        fcntl.flock(self._descriptor, fcntl.LOCK_UN)
        return parts

    def keep_locked(self) -> None:
        """The lock then ends with the last process that has this mapping."""
        self._watch = None
        self._usage.in_place.discard(self)

    def _view(self) -> Any:
        return numpy().ndarray(self.size, _byte(), self._memory)

    def _release(self, _: object) -> None:
        """The last array is gone. A page that was written to no longer shows the slab, so the mapping stays spent."""
        self._watch = None
        if os.pread(_pagemap() or -1, *self._pages)[7::8].translate(None, UNWRITTEN):
            self._usage.writes = True
        fcntl.flock(self._descriptor, fcntl.LOCK_UN)
        self.is_spent = self._usage.writes
        self._usage.in_place.discard(self)

    def __del__(self) -> None:
        if self._descriptor >= 0:
            os.close(self._descriptor)


class SlabReader:
    def __init__(self) -> None:
        self._mapped: dict[tuple[int, int], Mapping] = {}  # by edge and slab, the one used longest ago first
        self._usages: dict[int, Usage] = defaultdict(Usage)
        self.mapped_bytes = 0
        _readers.add(self)

    def fetch(self, edge: int, handle: Handle) -> Parcel | None:
        """None if the sender has given up on this receiver, and used the slab again. Raises OSError."""
        key = edge, handle.slab
        if (mapping := self._mapped.pop(key, None)) is None or mapping.is_spent:
            self.mapped_bytes -= mapping.size if mapping else 0
            mapping = self._map(edge, handle.path)
        self._mapped[key] = mapping
        parts = mapping.read(handle)
        return None if parts is None else Parcel(handle.skeleton, parts)

    def before_fork(self) -> None:
        """The child gets the arrays too, and neither process knows when the other is done with them."""
        for usage in list(self._usages.values()):
            for mapping in list(usage.in_place):
                mapping.keep_locked()

    def _map(self, edge: int, path: str) -> Mapping:
        try:
            mapping = Mapping(path, self._usages[edge])
        except (OSError, ValueError) as error:  # a ValueError if the path now leads to an empty file
            self._mapped, self.mapped_bytes = {}, 0  # each holds descriptors, which may be what is lacking
            raise OSError(str(error)) from None
        self.mapped_bytes += mapping.size
        while self._mapped and (len(self._mapped) >= MAPPED_SLABS or self.mapped_bytes > MAPPED_BYTES):
            self.mapped_bytes -= self._mapped.pop(next(iter(self._mapped))).size
        return mapping


@cache
def _byte() -> Any:
    return numpy().dtype("u1")


@cache
def _pagemap() -> int | None:
    """Without it, writes cannot be told, so every message is copied."""
    try:
        return os.open("/proc/self/pagemap", os.O_RDONLY)
    except OSError:
        return None


def _before_fork() -> None:
    for reader in list(_readers):
        reader.before_fork()


_readers: weakref.WeakSet[SlabReader] = weakref.WeakSet()
os.register_at_fork(before=_before_fork, after_in_child=_pagemap.cache_clear)
