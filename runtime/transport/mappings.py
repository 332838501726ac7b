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

from ..linux.memory import can_see_writes, has_written
from ..messages.arrays import numpy
from ..messages.codec import Parcel
from ..protocol import Handle
from .edges import MIB
from .slabs import STAMP

MAPPED_SLABS = 48  # that a reader keeps open, and so alive after their owner has gone
MAPPED_BYTES = 256 * MIB
MOST_IN_PLACE = 3  # messages of one edge. An actor that keeps more gets copies, and so holds up no more slabs.
MOST_IN_PLACE_IN_ALL = 64  # of all the edges of a process. Each takes two descriptors.


class Usage:
    """How an edge's consumer treats its arrays."""

    def __init__(self) -> None:
        self.in_place: set[Mapping] = set()
        # It writes to them, or its memory is locked. Either gives it pages of its own, and one copy is cheaper.
        self.wants_copies = False


class Mapping:
    """One slab, as one edge reads it."""

    def __init__(self, path: str, usage: Usage) -> None:
        self._usage = usage
        self._descriptor = -1
        self._descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        self._memory: mmap.mmap | None = None
        self._address = 0
        self._watch: weakref.ref[Any] | None = None
        self.size = os.fstat(self._descriptor).st_size
        self.is_lent = False  # to arrays that may still exist

    def read(self, handle: Handle, may_lend: bool) -> list[Any] | None:
        """Return the message's arrays as flat bytes, or None if the slab no longer holds them."""
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return None
        try:
            if may_lend and self._memory and self._memory[:STAMP] == handle.stamp:  # as nearly always
                return self._lend(handle)
            if os.pread(self._descriptor, STAMP, 0) != handle.stamp:
                return None
            if may_lend and self._map():
                return self._lend(handle)
            return [self._copy(start, end) for start, end in handle.spans]
        finally:
            if not self.is_lent:
                fcntl.flock(self._descriptor, fcntl.LOCK_UN)

    def keep_locked(self) -> None:
        """The lock then ends with the last process that has this mapping."""
        self._watch = None
        self._usage.in_place.discard(self)

    def _map(self) -> bool:
        if self._memory:  # which no longer shows the slab, since `mlockall` has made a copy of each page
            self._give_up_mapping()
            return False
        try:
            self._memory = mmap.mmap(self._descriptor, 0, access=mmap.ACCESS_COPY)
        except OSError:  # there is no descriptor left, or no more memory may be locked
            return False
        self._address = self._view().__array_interface__["data"][0]
        return True

    def _give_up_mapping(self) -> None:
        self._memory = None
        self._usage.wants_copies = True

    def _view(self) -> Any:
        return numpy().ndarray(self.size, _byte(), self._memory)

    def _lend(self, handle: Handle) -> list[Any]:
        whole = self._view()
        self.is_lent = True
        self._watch = weakref.ref(whole, self._take_back)  # every view refers to `whole`
        self._usage.in_place.add(self)
        return [whole[start:end] for start, end in handle.spans]

    def _take_back(self, _: object) -> None:
        """The last array is gone. A page that was written to no longer shows the slab."""
        self._watch = None
        if has_written(self._address, self.size):
            self._give_up_mapping()
        fcntl.flock(self._descriptor, fcntl.LOCK_UN)
        self.is_lent = False
        self._usage.in_place.discard(self)

    def _copy(self, start: int, end: int) -> Any:
        part = numpy().empty(end - start, _byte())
        if os.preadv(self._descriptor, [part], start) != len(part):
            raise OSError("the slab is shorter than its message")
        return part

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
        mapping = self._mapped.pop(key, None)
        if mapping is None or mapping.is_lent:
            self.mapped_bytes -= mapping.size if mapping else 0
            mapping = self._open(edge, handle.path)
        self._mapped[key] = mapping
        parts = mapping.read(handle, self._may_lend(self._usages[edge]))
        return None if parts is None else Parcel(handle.skeleton, parts)

    def before_fork(self) -> None:
        """The child gets the arrays too, and neither process knows when the other is done with them."""
        for usage in list(self._usages.values()):
            for mapping in list(usage.in_place):
                mapping.keep_locked()

    def _may_lend(self, usage: Usage) -> bool:
        if usage.wants_copies or len(usage.in_place) >= MOST_IN_PLACE or not can_see_writes():
            return False
        return sum([len(other.in_place) for other in self._usages.values()]) < MOST_IN_PLACE_IN_ALL

    def _open(self, edge: int, path: str) -> Mapping:
        try:
            mapping = Mapping(path, self._usages[edge])
        except OSError:
            self._mapped = {}  # each holds descriptors, which may be what is lacking
            self.mapped_bytes = 0
            raise
        self.mapped_bytes += mapping.size
        while self._mapped and (len(self._mapped) >= MAPPED_SLABS or self.mapped_bytes > MAPPED_BYTES):
            self.mapped_bytes -= self._mapped.pop(next(iter(self._mapped))).size
        return mapping


@cache
def _byte() -> Any:
    return numpy().dtype("u1")


def _before_fork() -> None:
    for reader in list(_readers):
        reader.before_fork()


_readers: weakref.WeakSet[SlabReader] = weakref.WeakSet()
os.register_at_fork(before=_before_fork)
