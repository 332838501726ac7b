"""The same two programs on each runtime: a driver, and consumers that answer it.

In a round trip the consumer returns every message, and the driver sends the next at once or at the next tick.
In `flood` each consumer answers the last message only, with the number that it has received. `launch` ends at the
first answer.
"""

import json
import os
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

SMALL = 128  # bytes
SHAPES = {"small": (SMALL,), "frame": (480, 640, 3), "1080p": (1080, 1920, 3)}


class Race:
    """What the driver does between messages, whichever runtime carries them."""

    def __init__(self) -> None:
        plan = json.loads(os.environ["FUNNELFLOW_RACE"])
        self.kind, self.count, self.consumers = str(plan["kind"]), int(plan["messages"]), int(plan["consumers"])
        self.period = 1 / plan["rate"] if plan["rate"] else 0.0
        self.warm_up, self._folder = 10 if self.period else 50, Path(plan["folder"])
        self._marks: list[int] = []  # when each message left, and when its answer came
        self._received: list[int] = []
        self._cpu_ns = self._measuring_ns = 0

    def payload(self, as_array: bool = True) -> Any:
        if self.kind not in SHAPES or not (as_array or self.kind != "small"):
            return bytes(SMALL)
        import numpy as np

        load = np.random.default_rng(0).integers(256, size=SHAPES[self.kind], dtype=np.uint8)
        return load.view(float) if self.kind == "small" else load

    def until_tick(self) -> float:
        return self.period - time.monotonic() % self.period

    def serve(self) -> None:
        """For a driver that may block. Call it just before sending."""
        if self.period:
            time.sleep(self.until_tick())
        self.mark()

    def mark(self) -> None:
        self._marks.append(time.monotonic_ns())

    def lap(self) -> bool:
        """An answer has come. Returns whether to send another message."""
        self.mark()
        if (laps := len(self._marks) // 2) == self.warm_up:
            self._cpu_ns = self._spent_ns()
        if laps < self.warm_up + self.count and self.kind != "launch":
            return True
        self._write(self._marks[-2 * self.count :], self._spent_ns() - self._cpu_ns)
        return False

    def tally(self, received: int) -> bool:
        """A consumer has seen the end of the flood. Returns whether all have."""
        self._received.append(received)
        if is_over := len(self._received) == self.consumers:
            self.mark()
            self._write(self._marks, 0)
        return is_over

    def _spent_ns(self) -> int:
        """Less what it takes to find that out."""
        began = time.thread_time_ns()
        spent = cpu_ns(int((self._folder / "pid").read_text()))
        self._measuring_ns += time.thread_time_ns() - began
        return spent - self._measuring_ns

    def _write(self, marks: list[int], cpu: int) -> None:
        result = {"marks": marks, "received": self._received, "cpu_ns": cpu}
        (self._folder / "result.json").write_text(json.dumps(result))


def cpu_ns(root: int) -> int:
    """The CPU time of a process and of its living descendants, with all their threads."""
    parents, family, total = {}, [root], 0
    for file in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            parents[int(file.parent.name)] = int(file.read_text().rpartition(")")[2].split()[1])
    for pid in family:
        family += [child for child, parent in parents.items() if parent == pid]
    for pid in family:
        with suppress(OSError):
            total += time.clock_gettime_ns(~pid << 3 | 2)  # the clock that clock_getcpuclockid gives
    return total
