"""What a process gives its actors under each clock: the time, alarms, and a way to reach each other."""

import asyncio
import heapq
import itertools
import time
from abc import ABC, abstractmethod
from collections.abc import Callable

from ..gauges import PAUSED_NS
from ..protocol import LAUNCHER, Address, Envelope, Idle, Report, Round, ToActor
from ..transport.endpoint import Endpoint
from .loop import Wakeup


class Clock(ABC):
    """An actor is known here by its rank, which is its place in the graph file."""

    is_real: bool
    journal_period_ns: int  # how long a journal's entries may wait for company
    work_ns: Callable[[], int]  # a measure of the work done, by which actors take turns at the event loop

    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint, self.loop = endpoint, asyncio.get_running_loop()
        self.epoch_ns: int | None = None  # the monotonic time at which the run began

    @abstractmethod
    def now_ns(self) -> int: ...

    @abstractmethod
    def call_at(self, time_ns: int, callback: Callable[[], None]) -> None: ...

    @abstractmethod
    def sender(self, rank: int) -> Callable[[Address, ToActor], None]: ...

    @abstractmethod
    def report(self, rank: int, report: Report) -> None:
        """Tell the coordinator, in step with the actor's messages."""

    @abstractmethod
    def wake(self, rank: int, waiter: Wakeup, at_once: bool) -> None: ...

    @abstractmethod
    def set_busy(self, rank: int, busy: bool) -> None:
        """An actor is busy unless it waits for a message, a timer or room in a queue."""


class RealClock(Clock):
    """Packets go straight from process to process."""

    is_real, journal_period_ns = True, 20_000_000
    work_ns = staticmethod(time.monotonic_ns)
    _latest_ns = 0

    def __init__(self, endpoint: Endpoint, gauges: memoryview) -> None:
        super().__init__(endpoint)
        self._gauges = gauges

    def now_ns(self) -> int:
        # On a second computer the epoch is corrected as the clocks drift. Time must not step back for that.
        if (epoch_ns := self.epoch_ns) is not None:
            now = time.monotonic_ns() - epoch_ns - self._gauges[PAUSED_NS]
            self._latest_ns = now if now > self._latest_ns else self._latest_ns
        return self._latest_ns

    def call_at(self, time_ns: int, callback: Callable[[], None]) -> None:
        paused_ns = self._gauges[PAUSED_NS]
        self.loop.call_at(((self.epoch_ns or 0) + paused_ns + time_ns) / 1e9, self._ring, time_ns, callback, paused_ns)

    def _ring(self, time_ns: int, callback: Callable[[], None], paused_ns: int) -> None:
        callback() if self._gauges[PAUSED_NS] == paused_ns else self.call_at(time_ns, callback)

    def sender(self, rank: int) -> Callable[[Address, ToActor], None]:
        return self.endpoint.deliver

    def report(self, rank: int, report: Report) -> None:
        self.endpoint.send(LAUNCHER, report)

    def wake(self, rank: int, waiter: Wakeup, at_once: bool) -> None:
        waiter.wake(at_once)

    def set_busy(self, rank: int, busy: bool) -> None:
        pass


class SimClock(Clock):
    """Works in the coordinator's rounds: take a batch of packets, run until idle, hand back what was sent.

    Nothing here depends on real time, so the actors of a process run in the same order in every run.
    """

    is_real, journal_period_ns = False, 100_000_000

    def __init__(self, endpoint: Endpoint) -> None:
        super().__init__(endpoint)
        self.work_ns = itertools.count(step=1000).__next__
        self._time_ns = 0
        self._alarms: list[tuple[int, int, Callable[[], None]]] = []
        self._order = itertools.count()
        self._outbox: list[Envelope] = []
        self._busy: set[int] = set()
        self._woken: list[tuple[int, Wakeup]] | None = None  # while a round's packets are being given out
        self._in_round = False

    def now_ns(self) -> int:
        return self._time_ns

    def call_at(self, time_ns: int, callback: Callable[[], None]) -> None:
        heapq.heappush(self._alarms, (time_ns, next(self._order), callback))

    def sender(self, rank: int) -> Callable[[Address, ToActor], None]:
        return lambda address, packet: self._outbox.append(Envelope(rank, address, packet))

    def report(self, rank: int, report: Report) -> None:
        self._outbox.append(Envelope(rank, LAUNCHER, report))

    def wake(self, rank: int, waiter: Wakeup, at_once: bool) -> None:
        self._busy.add(rank)
        if self._woken is None:
            waiter.wake()
        else:
            self._woken.append((rank, waiter))

    def set_busy(self, rank: int, busy: bool) -> None:
        if busy:
            self._busy.add(rank)
        else:
            self._busy.discard(rank)
            self._end_round_if_idle()

    def run_round(self, round: Round) -> None:
        self._time_ns, self._woken = round.time_ns, []
        for packet in round.packets:
            self.endpoint.receive(packet)
        while self._alarms and self._alarms[0][0] <= round.time_ns:
            heapq.heappop(self._alarms)[2]()
        woken, self._woken, self._in_round = self._woken, None, True
        for _, waiter in sorted(woken, key=lambda item: item[0]):
            waiter.wake()
        self._end_round_if_idle()

    def _end_round_if_idle(self) -> None:
        if self._in_round and not self._busy:
            alarm = self._alarms[0][0] if self._alarms else None
            sent, self._in_round, self._outbox = self._outbox, False, []
            self.endpoint.deliver(LAUNCHER, Idle(self.endpoint.address, sent, alarm))
