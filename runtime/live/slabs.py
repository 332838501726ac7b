"""Large arrays cross between processes in shared memory. The packet carries only a handle.

A slab is an anonymous file, which others open through /proc. It has no name that could outlive the run.
The receiver copies the arrays out at once, so they are its own and never change.
"""

import itertools
import mmap
import os
import secrets
from functools import lru_cache
from typing import Any

from ..arrays import numpy
from ..codec import Parcel

HEADER = 64  # bytes. The first eight hold the stamp of the parcel that is in the slab.
SPARE = 8  # free slabs that a pool keeps


class Slab:
    def __init__(self, size: int) -> None:
        self._file = open(os.memfd_create("funnelflow"), "r+b", buffering=0)  # noqa: SIM115, PTH123
        self._file.truncate(size)
        self.memory = numpy().frombuffer(mmap.mmap(self._file.fileno(), size), "u1")
        self.path, self.id = f"/proc/{os.getpid()}/fd/{self._file.fileno()}", secrets.randbits(62)

    def __del__(self) -> None:
        self._file.close()


class Stored(Parcel):
    """A parcel in a slab. The slab is free again when no queue refers to this any more."""

    def __init__(self, parcel: Parcel, slab: Slab, stamp: bytes, free: list[Slab]) -> None:
        self._slab, self._free = slab, free
        slab.memory.data[:8] = stamp
        ends = list(itertools.accumulate(map(len, parcel.parts), initial=HEADER))
        super().__init__(parcel.skeleton, [slab.memory[start:end] for start, end in itertools.pairwise(ends)])
        for place, part in zip(self.parts, parcel.parts, strict=True):
            place[:] = part
        self.handle = [parcel.skeleton, slab.path, slab.id, stamp, ends]

    def __del__(self) -> None:
        self._free.append(self._slab)
        del self._free[:-SPARE]


class SlabPool:
    def __init__(self) -> None:
        self._free: list[Slab] = []
        self._stamps = itertools.count(secrets.randbits(62))

    def store(self, parcel: Parcel) -> Stored:
        size = HEADER + len(parcel)
        slab = next((slab for slab in reversed(self._free) if size <= len(slab.memory) <= 2 * size), None)
        if slab:
            self._free.remove(slab)
        return Stored(parcel, slab or Slab(size + size // 8), next(self._stamps).to_bytes(8), self._free)


def fetch(handle: list[Any]) -> Parcel | None:
    """None if the sender has died, or has given up on this receiver and used the slab again."""
    skeleton, path, slab_id, stamp, ends = handle
    try:
        memory = _open(path, slab_id)
    except (OSError, ValueError):
        return None
    parts = [memory[start:end].copy() for start, end in itertools.pairwise(ends)]
    return Parcel(skeleton, parts) if memory.data[:8] == stamp else None


@lru_cache(maxsize=96)
def _open(path: str, slab_id: int) -> Any:
    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    try:
        return numpy().frombuffer(mmap.mmap(descriptor, 0, prot=mmap.PROT_READ), "u1")
    finally:
        os.close(descriptor)
