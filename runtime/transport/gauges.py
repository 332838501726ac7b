"""The actors' counters, in one mapped file. They can be read while an actor hangs, and after it has died."""

import mmap
import os
from pathlib import Path

from ..protocol import Wiring
from .timing import Timing

# The run's own.
PAUSED_NS = 0  # for how long Ctrl-Z has held the real clock
SIM_NS = 1  # the sim clock's time
STOPPED_NS = 2  # for how long Ctrl-Z has stopped this host. The event loops' time leaves that out.

# Each actor's. In the first three, zero means that it is not.
BUSY_SINCE = 0  # a monotonic time
IN_START_SINCE = 1  # a monotonic time
BLOCKED_ON = 2  # an edge's number, plus one
CALLS = 3
UNRECORDED = 4
FIXED = 5  # how many these are

NOT_BEGUN = -1  # in place of the last number taken, on an edge that was added later and has had no message
CACHE_LINE = 8  # gauges
CAPACITY = 2**23  # gauges. The file is sparse, and so has room for any graph that `apply` brings.


def map_gauges(folder: Path, create: bool = False) -> memoryview:
    descriptor = os.open(folder / "gauges", os.O_RDWR | os.O_CREAT, 0o600)
    try:
        if create:
            os.ftruncate(descriptor, 8 * CAPACITY)
        return memoryview(mmap.mmap(descriptor, 0)).cast("q")
    finally:
        os.close(descriptor)


def reserve_gauges(folder: Path, count: int) -> None:
    """So that a full disk is an error here, and no SIGBUS later."""
    with (folder / "gauges").open("r+b") as file:
        os.posix_fallocate(file.fileno(), 0, 8 * count)


class Gauges:
    """Those of one actor."""

    def __init__(self, mapped: memoryview, wiring: Wiring) -> None:
        self.values = mapped[wiring.first_gauge :][:FIXED]
        # For each output, its last sequence number. For each edge, the last one taken and the count of drops.
        self.sent = {port: mapped[cell:][:1] for port, cell in wiring.count_gauges.items()}
        self.taken = {end.edge: mapped[end.gauge :][:2] for end in wiring.inputs}
        self.timings = {handler: Timing(mapped[cell:]) for handler, cell in wiring.timing_gauges.items()}

    def set_idle(self) -> None:
        self.values[BUSY_SINCE] = self.values[IN_START_SINCE] = self.values[BLOCKED_ON] = 0
