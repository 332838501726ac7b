"""Large arrays cross between processes in shared memory. The packet carries only a handle.

A slab is an anonymous file, which others open through /proc. It has no name that could outlive the run.
The receiver copies the arrays out at once, so they are its own and never change.
"""

import itertools
import mmap
import os
import secrets
from typing import Any

from ..arrays import numpy
from ..codec import Parcel, flatten
from ..protocol import Handle
from .edges import MIB, Shared

HEADER = 64  # bytes. The first eight hold the stamp of the parcel that is in the slab.
SPARE_SLABS, SPARE_BYTES = 8, 96 * MIB  # free ones that a pool keeps
MAPPED_SLABS, MAPPED_BYTES = 96, 192 * MIB  # that a reader keeps open, and so alive after their owner has gone


class Slab:
    def __init__(self, size: int) -> None:
        self._descriptor = -1
        self._descriptor = os.memfd_create("funnelflow")
        os.ftruncate(self._descriptor, size)
        self.memory = numpy().frombuffer(mmap.mmap(self._descriptor, size), "u1")
        self.path, self.id = f"/proc/{os.getpid()}/fd/{self._descriptor}", secrets.randbits(62)

    def __del__(self) -> None:
        if self._descriptor >= 0:
            os.close(self._descriptor)


class Stored(Shared):
    """A parcel in a slab. The slab is free again when no queue refers to this any more."""

    def __init__(self, parcel: Parcel, slab: Slab, stamp: bytes, pool: "SlabPool") -> None:
        self._slab, self._pool = slab, pool
        slab.memory.data[:8] = stamp
        ends = list(itertools.accumulate(map(len, parcel.parts), initial=HEADER))
        super().__init__(parcel.skeleton, [slab.memory[start:end] for start, end in itertools.pairwise(ends)])
        for place, part in zip(self.parts, parcel.parts, strict=True):
            place[:] = part
        self.handle = Handle(parcel.skeleton, pool.id, slab.path, slab.id, stamp, ends)

    def __del__(self) -> None:
        self._pool.give_back(self._slab)


class SlabPool:
    def __init__(self) -> None:
        self.id = secrets.randbits(62) + 1
        self._free: list[Slab] = []
        self._stamps = itertools.count(secrets.randbits(62))

    def store(self, parcel: Parcel) -> Stored | bytes:
        """If no shared memory can be had, the message as plain bytes."""
        size = HEADER + len(parcel)
        slab = next((slab for slab in reversed(self._free) if size <= len(slab.memory) <= 2 * size), None)
        if slab:
            self._free.remove(slab)
        try:
            return Stored(parcel, slab or Slab(size + size // 8), next(self._stamps).to_bytes(8), self)
        except OSError:
            self._free.clear()
            return flatten(parcel)

    def give_back(self, slab: Slab) -> None:
        self._free.append(slab)
        while len(self._free) > SPARE_SLABS or sum(len(slab.memory) for slab in self._free) > SPARE_BYTES:
            del self._free[0]


class SlabReader:
    def __init__(self) -> None:
        self._mapped: dict[int, Any] = {}  # by slab, the one used longest ago first
        self.mapped_bytes = 0

    def fetch(self, handle: Handle) -> Parcel | None:
        """None if the sender has given up on this receiver, and used the slab again. Raises OSError."""
        memory = self._mapped.pop(handle.slab, None)
        self._mapped[handle.slab] = memory = self._map(handle.path) if memory is None else memory
        parts = [memory[start:end].copy() for start, end in itertools.pairwise(handle.ends)]
        if memory.data[:8] == handle.stamp:
            return Parcel(handle.skeleton, parts)
        return None

    def _map(self, path: str) -> Any:
        try:
            descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
            try:
                memory = numpy().frombuffer(mmap.mmap(descriptor, 0, prot=mmap.PROT_READ), "u1")
            finally:
                os.close(descriptor)
        except (OSError, ValueError) as error:  # a ValueError if the path now leads to an empty file
            self._mapped, self.mapped_bytes = {}, 0  # each holds a descriptor, which may be what is lacking
            raise OSError(str(error)) from None
        self.mapped_bytes += len(memory)
        while self._mapped and (len(self._mapped) >= MAPPED_SLABS or self.mapped_bytes > MAPPED_BYTES):
            self.mapped_bytes -= len(self._mapped.pop(next(iter(self._mapped))))
        return memory
