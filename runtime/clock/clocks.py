"""What a process gives its actors under each clock: the time, alarms, and a way to reach each other."""

import asyncio
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Protocol

from ..linux.loop import PlainWakeup, Wakeup, choose_wakeup, leave_out_of_time
from ..protocol import LAUNCHER, EdgePacket, Mark, Report, Routes
from ..transport.endpoint import Endpoint
from ..transport.gauges import PAUSED_NS, STOPPED_NS


class Timer(Protocol):
    def cancel(self) -> None: ...


class Clock(ABC):
    """An actor is known here by its rank, which is its place in the graph file."""

    is_real: bool
    journal_period_ns: int  # how long a journal's entries may wait for company
    work_ns: Callable[[], int]  # a measure of the work done, by which actors take turns at the event loop

    def __init__(self, endpoint: Endpoint, gauges: memoryview) -> None:
        self.endpoint = endpoint
        self.loop = asyncio.get_running_loop()
        self.epoch_ns: int | None = None  # the monotonic time at which the run began
        self.wakeup_class: type[Wakeup] = PlainWakeup
        self._gauges = gauges
        leave_out_of_time(self.loop, lambda: gauges[STOPPED_NS])

    async def speed_up_wakeups(self) -> None:
        """Wake tasks on the spot from now on, if this Python allows it."""
        if self.wakeup_class is PlainWakeup:
            self.wakeup_class = await choose_wakeup()

    @abstractmethod
    def now_ns(self) -> int: ...

    @abstractmethod
    def call_at(self, time_ns: int, callback: Callable[[], None]) -> Timer: ...

    @abstractmethod
    def sender(self, rank: int, routes: Routes) -> Callable[[EdgePacket | Mark], None]: ...

    @abstractmethod
    def report(self, rank: int, report: Report) -> None:
        """Tell the coordinator, in step with the actor's messages."""

    @abstractmethod
    def waker(self, rank: int) -> Callable[[Wakeup, bool], None]:
        """Return a function like `Wakeup.wake`, that also makes the actor busy."""

    @abstractmethod
    def set_busy(self, rank: int, busy: bool) -> None:
        """An actor is busy unless it waits for a message, a timer, an answer or room in a queue."""


class RealClock(Clock):
    """Packets go straight from process to process."""

    is_real = True
    journal_period_ns = 20_000_000
    work_ns = staticmethod(time.monotonic_ns)
    _latest_ns = 0

    def now_ns(self) -> int:
        # On a second computer the epoch is corrected as the clocks drift. Time must not step back for that.
        if (epoch_ns := self.epoch_ns) is not None:
            now = time.monotonic_ns() - epoch_ns - self._gauges[PAUSED_NS]
            self._latest_ns = now if now > self._latest_ns else self._latest_ns
        return self._latest_ns

    def call_at(self, time_ns: int, callback: Callable[[], None]) -> Timer:
        monotonic_ns = (self.epoch_ns or 0) + self._gauges[PAUSED_NS] + time_ns
        return self.loop.call_at((monotonic_ns - self._gauges[STOPPED_NS]) / 1e9, callback)

    def sender(self, rank: int, routes: Routes) -> Callable[[EdgePacket | Mark], None]:
        return self.endpoint.router(routes)

    def report(self, rank: int, report: Report) -> None:
        self.endpoint.send(LAUNCHER, report)

    def waker(self, rank: int) -> Callable[[Wakeup, bool], None]:
        return self.wakeup_class.wake

    def set_busy(self, rank: int, busy: bool) -> None:
        pass
