"""The same two programs on each runtime: a driver, and consumers that answer it.

In the `small` and `frame` races the consumer returns every message. In `flood` each consumer answers the last
message only, with the number that it has received. `launch` ends at the first answer.
"""

import json
import os
import time
from pathlib import Path
from typing import Any

SMALL, FRAME_SHAPE, WARM_UP = 128, (480, 640, 3), 50


class Race:
    """What the driver does between messages, whichever runtime carries them."""

    def __init__(self) -> None:
        self.kind, count, consumers, self._result = json.loads(os.environ["FUNNELFLOW_RACE"])
        self.count, self.consumers = int(count), int(consumers)
        self._marks: list[int] = []
        self._received: list[int] = []

    def payload(self) -> Any:
        if self.kind != "frame":
            return bytes(SMALL)
        import numpy as np

        return np.random.default_rng(0).integers(256, size=FRAME_SHAPE, dtype=np.uint8)

    def mark(self) -> None:
        self._marks.append(time.monotonic_ns())

    def lap(self) -> bool:
        """An answer has come. Returns whether to send another message."""
        self.mark()
        if len(self._marks) <= self.count + WARM_UP and self.kind != "launch":
            return True
        self._write()
        return False

    def tally(self, received: int) -> bool:
        """A consumer has seen the end of the flood. Returns whether all have."""
        self._received.append(received)
        if is_over := len(self._received) == self.consumers:
            self.mark()
            self._write()
        return is_over

    def _write(self) -> None:
        Path(self._result).write_text(json.dumps({"marks": self._marks, "received": self._received}))
