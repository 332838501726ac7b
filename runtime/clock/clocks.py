"""What a process gives its actors under each clock: the time, alarms, and a way to reach each other."""

import asyncio
import time
from abc import ABC, abstractmethod
from collections.abc import Callable

from ..protocol import LAUNCHER, EdgePacket, Report, Routes
from ..transport.endpoint import Endpoint
from ..transport.gauges import PAUSED_NS
from .loop import Wakeup


class Clock(ABC):
    """An actor is known here by its rank, which is its place in the graph file."""

    is_real: bool
    journal_period_ns: int  # how long a journal's entries may wait for company
    work_ns: Callable[[], int]  # a measure of the work done, by which actors take turns at the event loop

    def __init__(self, endpoint: Endpoint, gauges: memoryview) -> None:
        self.endpoint, self._gauges, self.loop = endpoint, gauges, asyncio.get_running_loop()
        self.epoch_ns: int | None = None  # the monotonic time at which the run began

    @abstractmethod
    def now_ns(self) -> int: ...

    @abstractmethod
    def call_at(self, time_ns: int, callback: Callable[[], None]) -> None: ...

    @abstractmethod
    def sender(self, rank: int, routes: Routes) -> Callable[[EdgePacket], None]: ...

    @abstractmethod
    def report(self, rank: int, report: Report) -> None:
        """Tell the coordinator, in step with the actor's messages."""

    @abstractmethod
    def waker(self, rank: int) -> Callable[[Wakeup, bool], None]:
        """As `Wakeup.wake`."""

    @abstractmethod
    def set_busy(self, rank: int, busy: bool) -> None:
        """An actor is busy unless it waits for a message, a timer or room in a queue."""


class RealClock(Clock):
    """Packets go straight from process to process."""

    is_real, journal_period_ns = True, 20_000_000
    work_ns = staticmethod(time.monotonic_ns)
    _latest_ns = 0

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

    def sender(self, rank: int, routes: Routes) -> Callable[[EdgePacket], None]:
        return self.endpoint.router(routes)

    def report(self, rank: int, report: Report) -> None:
        self.endpoint.send(LAUNCHER, report)

    def waker(self, rank: int) -> Callable[[Wakeup, bool], None]:
        return Wakeup.wake

    def set_busy(self, rank: int, busy: bool) -> None:
        pass
