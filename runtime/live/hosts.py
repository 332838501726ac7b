"""What a process gives its actors under each clock: the time, alarms, and a way to reach each other."""

import asyncio
import heapq
import itertools
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path

from .post import Packet, Post


class Host(ABC):
    is_real: bool
    journal_period_ns: int  # how long a journal's entries may wait for company

    def __init__(self, post: Post, launcher: str) -> None:
        self.post, self.launcher = post, launcher
        self.folder = Path(launcher.removeprefix("ipc://")).parent
        self.loop = asyncio.get_running_loop()
        self.routes: dict[str, str] = {}  # each actor's inbox
        self.epoch_ns: int | None = None  # the monotonic time at which the run began

    @abstractmethod
    def now_ns(self) -> int: ...

    @abstractmethod
    def call_at(self, time_ns: int, callback: Callable[[], None]) -> None: ...

    @abstractmethod
    def send(self, sender: str, receiver: str, packet: Packet) -> None: ...

    @abstractmethod
    def set_busy(self, actor: str, busy: bool) -> None:
        """An actor is busy unless it waits for a message, a timer or room in a queue."""

    @abstractmethod
    def suggest_time(self, time_ns: int) -> None:
        """For a process that takes no part in the sim clock's rounds yet."""

    def report(self, sender: str, packet: Packet) -> None:
        """Tell the launcher."""
        self.post.send(self.launcher, packet)


class RealHost(Host):
    """Packets go straight from process to process."""

    is_real, journal_period_ns = True, 20_000_000
    _latest_ns = 0

    def now_ns(self) -> int:
        # On a second computer the epoch is corrected as the clocks drift. Time must not step back for that.
        if self.epoch_ns is not None and (now := time.monotonic_ns() - self.epoch_ns) > self._latest_ns:
            self._latest_ns = now
        return self._latest_ns

    def call_at(self, time_ns: int, callback: Callable[[], None]) -> None:
        self.loop.call_at(((self.epoch_ns or 0) + time_ns) / 1e9, callback)

    def send(self, sender: str, receiver: str, packet: Packet) -> None:
        address = self.routes[receiver]
        if address == self.post.address:
            self.post.dispatch(packet)
        else:
            self.post.send(address, packet)

    def set_busy(self, actor: str, busy: bool) -> None:
        pass

    def suggest_time(self, time_ns: int) -> None:
        pass


class SimHost(Host):
    """Works in the launcher's rounds: take a batch of packets, run until idle, hand back what was sent."""

    is_real, journal_period_ns = False, 100_000_000

    def __init__(self, post: Post, launcher: str) -> None:
        super().__init__(post, launcher)
        self._time_ns = 0
        self._alarms: list[tuple[int, int, Callable[[], None]]] = []
        self._order = itertools.count()
        self._outbox: list[tuple[str, str | None, Packet]] = []
        self._busy: set[str] = set()
        self._in_round = False

    def now_ns(self) -> int:
        return self._time_ns

    def call_at(self, time_ns: int, callback: Callable[[], None]) -> None:
        heapq.heappush(self._alarms, (time_ns, next(self._order), callback))

    def send(self, sender: str, receiver: str | None, packet: Packet) -> None:
        self._outbox.append((sender, receiver, packet))

    def report(self, sender: str, packet: Packet) -> None:
        self.send(sender, None, packet)

    def set_busy(self, actor: str, busy: bool) -> None:
        if busy:
            self._busy.add(actor)
        else:
            self._busy.discard(actor)
            self._end_round_if_idle()

    def suggest_time(self, time_ns: int) -> None:
        self._time_ns = time_ns

    def run_round(self, time_ns: int, packets: list[Packet]) -> None:
        self._time_ns = time_ns
        for packet in packets:
            self.post.dispatch(packet)
        while self._alarms and self._alarms[0][0] <= time_ns:
            heapq.heappop(self._alarms)[2]()
        self._in_round = True
        self._end_round_if_idle()

    def _end_round_if_idle(self) -> None:
        if self._in_round and not self._busy:
            alarm = self._alarms[0][0] if self._alarms else None
            sent, self._in_round, self._outbox = self._outbox, False, []
            self.post.hand(self.launcher, ("idle", self.post.address, sent, alarm))
