"""What an actor has yet to handle, and how it waits."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable
from time import monotonic_ns

from ..clock.alarms import Alarm
from ..clock.clocks import Clock
from ..linux.loop import Wakeup
from ..transport.edges import Inlet
from ..transport.gauges import BUSY_SINCE

FAIR_SHARE_NS = 1_000_000  # how long an actor with endless work may keep the event loop
Errand = Callable[[], Awaitable[None] | None]  # what the runtime has to do between two calls


class Mailbox:
    def __init__(self, clock: Clock, rank: int, gauges: memoryview) -> None:
        self.events: deque[Inlet | Alarm] = deque()  # in order of arrival
        self.errands: deque[Errand] = deque()  # which go before the next event
        self.next_yield_ns = clock.work_ns() + FAIR_SHARE_NS
        self._clock = clock
        self._rank = rank
        self._gauges = gauges
        self._wake = clock.waker(rank)
        self._idle: Wakeup | None = None  # while the call loop waits for an event
        self._call_awaits: set[Wakeup] = set()  # room and answers. A call that gathers may await many.
        self._paused_hang_clock = 0  # BUSY_SINCE as it was when the call began to await them

    # Between calls.

    def post(self, event: Inlet | Alarm, count: int = 1) -> None:
        if count == 1:
            self.events.append(event)
        else:
            self.events.extend([event] * count)
        if idle := self._idle:
            self._idle = None
            self._wake(idle, True)

    def add_errand(self, errand: Errand) -> None:
        self.errands.append(errand)
        self.wake()

    def wake(self) -> None:
        """Make the call loop look again at what there is to do."""
        if idle := self._idle:
            self._idle = None
            self._wake(idle, False)

    async def wait(self) -> None:
        clock = self._clock
        self._idle = clock.wakeup_class(clock.loop)
        clock.set_busy(self._rank, False)
        try:
            await self._idle
        finally:
            self._idle = None
        self.next_yield_ns = clock.work_ns() + FAIR_SHARE_NS

    async def let_others_run(self) -> None:
        await asyncio.sleep(0)
        self.next_yield_ns = self._clock.work_ns() + FAIR_SHARE_NS

    # Waiting for another actor: for room in its queue, or for its answer.

    def new_wakeup(self) -> Wakeup:
        return self._clock.wakeup_class(self._clock.loop)

    async def wait_for_peer(self, wakeup: Wakeup, is_aside: bool) -> None:
        """Wait until `release`. While a call waits so, it does not hang, and simulated time may pass."""
        if is_aside or wakeup.done():
            return await wakeup
        if not self._call_awaits:
            self._paused_hang_clock = self._gauges[BUSY_SINCE]
            self._gauges[BUSY_SINCE] = 0
        self._call_awaits.add(wakeup)
        self._clock.set_busy(self._rank, False)
        try:
            await wakeup
        finally:
            self._end_wait(wakeup)
        self.next_yield_ns = self._clock.work_ns() + FAIR_SHARE_NS

    def release(self, wakeup: Wakeup) -> None:
        if wakeup in self._call_awaits and not wakeup.done():
            self._wake(wakeup, False)
        else:
            wakeup.wake()

    def end_call(self) -> None:
        """Whatever the call's tasks still wait for is their own affair from now on."""
        if self._call_awaits:
            self._call_awaits.clear()
            self._clock.set_busy(self._rank, True)

    def _end_wait(self, wakeup: Wakeup) -> None:
        if wakeup not in self._call_awaits:
            return
        self._call_awaits.remove(wakeup)
        self._clock.set_busy(self._rank, not self._call_awaits)
        if self._paused_hang_clock and not self._call_awaits:
            self._gauges[BUSY_SINCE] = monotonic_ns()
