"""What an actor has yet to handle, and how it waits."""

import asyncio
import types
from collections import deque
from collections.abc import Awaitable, Callable, Generator
from time import monotonic_ns

from ..clock.alarms import Alarm
from ..clock.clocks import Clock
from ..clock.loop import Wakeup
from ..transport.edges import Inlet
from ..transport.gauges import BLOCKED_ON, BUSY_SINCE

FAIR_SHARE_NS = 1_000_000  # how long an actor with endless work may keep the event loop
Errand = Callable[[], Awaitable[None] | None]


class Mailbox:
    def __init__(self, clock: Clock, rank: int, gauges: memoryview) -> None:
        self._clock, self._rank, self._gauges = clock, rank, gauges
        self._wake = clock.waker(rank)
        self.events: deque[Inlet | Alarm] = deque()  # in order of arrival
        self.errands: deque[Errand] = deque()  # for the runtime, before the next event
        self.next_yield_ns = clock.work_ns() + FAIR_SHARE_NS
        self.waiters: list[Wakeup] = []
        self._short_of_room = 0  # senders

    def post(self, event: Inlet | Alarm, count: int = 1) -> None:
        self.events.append(event) if count == 1 else self.events.extend([event] * count)
        if len(waiters := self.waiters) > self._short_of_room:
            self.waiters = []
            for waiter in waiters:
                self._wake(waiter, True)

    def add_errand(self, errand: Errand) -> None:
        self.errands.append(errand)
        self.wake()

    def room_is_made(self) -> None:
        if self._short_of_room:
            self.wake()

    def wake(self) -> None:
        waiters, self.waiters = self.waiters, []
        for waiter in waiters:
            self._wake(waiter, False)

    @types.coroutine
    def wait(self) -> Generator[Wakeup, None, None]:
        self.waiters.append(waiter := Wakeup(self._clock.loop))
        self._clock.set_busy(self._rank, False)
        if not waiter.is_done:
            yield waiter
        self.next_yield_ns = self._clock.work_ns() + FAIR_SHARE_NS

    async def wait_for_room(self, edge: int, is_aside: bool) -> None:
        self._short_of_room += 1
        if not is_aside:  # a task that waits holds up no input
            self._gauges[BLOCKED_ON] = edge + 1
        try:
            await self.wait_for_others(is_aside)
        finally:
            self._short_of_room -= 1
            if not is_aside:
                self._gauges[BLOCKED_ON] = 0

    async def wait_for_others(self, is_aside: bool) -> None:
        """The time does not count towards a hang of the handler."""
        if is_aside or not self._gauges[BUSY_SINCE]:
            return await self.wait()
        self._gauges[BUSY_SINCE] = 0
        try:
            await self.wait()
        finally:
            self._gauges[BUSY_SINCE] = monotonic_ns()

    async def let_others_run(self) -> None:
        await asyncio.sleep(0)
        self.next_yield_ns = self._clock.work_ns() + FAIR_SHARE_NS
