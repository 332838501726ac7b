"""The actors' counters, in one mapped file. They can be read while an actor hangs, and after it has died."""

import mmap
import os
from pathlib import Path

from .protocol import Wiring

# The first two are monotonic times, and BLOCKED_ON is an edge's number plus one. Zero means that it is not.
BUSY_SINCE, IN_START_SINCE, BLOCKED_ON, CALLS, TOTAL_NS, LONGEST_NS, UNRECORDED, _FIXED = range(8)
CACHE_LINE = 8  # gauges. Two actors that shared a line would slow each other.


def map_gauges(folder: Path, count: int = 0) -> memoryview:
    """With a count, the file is made."""
    descriptor = os.open(folder / "gauges", os.O_RDWR | os.O_CREAT, 0o600)
    try:
        if count:
            os.posix_fallocate(descriptor, 0, 8 * count)
        return memoryview(mmap.mmap(descriptor, 0)).cast("q")
    finally:
        os.close(descriptor)


def count_gauges(wiring: Wiring) -> int:
    return (_FIXED + len(wiring.outputs) + 2 * len(wiring.inputs)) // CACHE_LINE * CACHE_LINE + CACHE_LINE


class Gauges:
    """Those of one actor."""

    def __init__(self, mapped: memoryview, wiring: Wiring) -> None:
        self.values = values = mapped[wiring.first_gauge :][: count_gauges(wiring)]
        first_input = _FIXED + len(wiring.outputs)
        # For each output, its last sequence number. For each edge, the last one taken and the count of drops.
        self.sent = {port: values[_FIXED + k :][:1] for k, port in enumerate(wiring.outputs)}
        self.taken = {end.edge: values[first_input + 2 * k :][:2] for k, end in enumerate(wiring.inputs)}

    def set_idle(self) -> None:
        self.values[BUSY_SINCE] = self.values[IN_START_SINCE] = self.values[BLOCKED_ON] = 0
