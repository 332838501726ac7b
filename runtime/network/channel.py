"""An ordered stream to one other host that survives a cut, and the offset between the two clocks.

TCP loses what is in flight when a connection dies. So letters are numbered, kept until they are
acknowledged, and sent again. The edges' own flow control bounds how many there can be.
"""

import time
from collections import deque
from collections.abc import Callable, Hashable
from typing import Any

SILENT_AFTER = 1.0  # seconds without a beat, after which the link counts as cut
FIRST_PATIENCE = 0.4  # seconds without an acknowledgement, before sending again
CLOCK_SAMPLES = 50


class Channel:
    def __init__(self, transmit: Callable[[list[Any]], bool]) -> None:
        """`transmit` returns false if there is no connection."""
        self._transmit = transmit
        self._waiting: deque[list[Any]] = deque()  # [number, letter]
        self._newest: dict[Hashable, list[Any]] = {}
        self._sent = self._received = 0
        self._moved_at, self._patience, self._is_behind = time.monotonic(), FIRST_PATIENCE, False
        self._echo: tuple[int, int] | None = None  # their time of their last beat, and ours of its arrival
        self._heard_at = -SILENT_AFTER
        self.samples: deque[tuple[int, int]] = deque(maxlen=CLOCK_SAMPLES)  # round trip, offset

    @property
    def is_up(self) -> bool:
        return time.monotonic() < self._heard_at + SILENT_AFTER

    @property
    def is_flushed(self) -> bool:
        return not self._waiting

    @property
    def offset_ns(self) -> int:
        """Their clock less ours. The quickest round trip has the least room for asymmetry."""
        return min(self.samples)[1]

    def send(self, letter: Any, replaces: Hashable | None = None) -> None:
        """A letter makes void the earlier one with the same `replaces`, should that have to be sent again."""
        if not self._waiting:
            self._moved_at = time.monotonic()
        self._sent += 1
        self._waiting.append(entry := [self._sent, letter])
        if replaces is not None:
            self._newest.get(replaces, [0, None])[1] = None
            self._newest[replaces] = entry
        self._is_behind = self._is_behind or not self._transmit(["letter", *entry])

    def beat(self) -> None:
        """Called ten times a second."""
        self._transmit(["beat", self._received, time.monotonic_ns(), self._echo])
        is_overdue = self._waiting and time.monotonic() > self._moved_at + self._patience
        if self.is_up and (self._is_behind or is_overdue):
            self._moved_at, self._patience = time.monotonic(), self._patience * (2 if is_overdue else 1)
            self._is_behind = not all(self._transmit(["letter", *entry]) for entry in self._waiting)

    def receive(self, kind: str, *parts: Any) -> Any:
        """Returns the next letter in order, if this is it."""
        self._heard_at = time.monotonic()
        if kind == "letter":
            if parts[0] != self._received + 1:
                return None
            self._received += 1
            return parts[1]
        (acknowledged, their_time, echo), now = parts, time.monotonic_ns()
        while self._waiting and self._waiting[0][0] <= acknowledged:
            self._waiting.popleft()
            self._moved_at, self._patience = time.monotonic(), FIRST_PATIENCE
        if echo:
            there, back = echo[1] - echo[0], now - their_time
            self.samples.append((there + back, (there - back) // 2))
        self._echo = their_time, now
        return None
