"""Two things that asyncio does too slowly for a control loop: short waits, and waking a task."""

import asyncio
import os
import select
import selectors
from collections.abc import Callable, Sized
from contextvars import Context
from time import monotonic
from typing import Any

RAPID_AFTER, SHORT_WAIT = 16, 0.0005  # this many waits in a row, each ended by a packet within these seconds


class PreciseSelector(selectors.EpollSelector):
    """Keeps short timeouts, reads the inbox itself, and does not fall asleep in the middle of a rapid exchange.

    It waits in `select`, since epoll rounds a timeout up to whole milliseconds: a whole period of a 1 kHz timer.
    """

    def __init__(self) -> None:
        super().__init__()
        self._own = self.fileno()
        self._watched, self._inbox, self._short_waits = [self._own], -1, 0
        self._callbacks: Sized = ()
        self._timers: Callable[[], Sized] = tuple

    def serve_inbox(self, descriptor: int, drain: Callable[[], None]) -> None:
        """In place of the event loop's reader, which would cost each packet a turn of the loop."""
        loop = asyncio.get_running_loop()
        loop.remove_reader(descriptor)
        self._watched, self._inbox, self._drain = [descriptor, self._own], descriptor, drain
        self._callbacks, self._timers = vars(loop)["_ready"], lambda: vars(loop)["_scheduled"]

    def select(self, timeout: float | None = None) -> Any:
        """Returns once the event loop has work of its own."""
        due, timers = None if timeout is None else monotonic() + timeout, self._timers()
        count = len(timers)
        while True:
            began = monotonic()
            if not (ready := self._short_waits >= RAPID_AFTER and timeout != 0 and self._poll(began, due)):
                ready = select.select(self._watched, (), (), None if due is None else max(due - monotonic(), 0))[0]
            if timeout != 0:
                self._short_waits = self._short_waits + 1 if ready and monotonic() < began + SHORT_WAIT else 0
            if self._inbox in ready:
                self._drain()
            if self._own in ready:
                return super().select(0)
            if not ready or self._callbacks or len(timers) != count or (due is not None and began >= due):
                return []

    def _poll(self, began: float, due: float | None) -> list[int]:
        """Waking a sleeping core takes as long as the rest of a message's trip. The yield lets others use it."""
        until = began + SHORT_WAIT if due is None else min(began + SHORT_WAIT, due)
        while not (ready := select.select(self._watched, (), (), 0)[0]) and monotonic() < until:
            os.sched_yield()
        return ready


class Wakeup:
    """A future for one task, that can resume it on the spot instead of on the event loop's next turn."""

    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self._loop, self._asyncio_future_blocking = loop, True
        self._resume: Callable[..., None] | None = None
        self.is_done = self._is_cancelled = False

    def wake(self, at_once: bool = False) -> None:
        resume, self._resume, self.is_done = self._resume, None, True
        if resume and at_once and asyncio.current_task(self._loop) is None:
            self._context.run(resume, self)
        elif resume:
            self._loop.call_soon(resume, self, context=self._context)

    # What a task asks of a future that is yielded to it.

    def get_loop(self) -> asyncio.AbstractEventLoop:
        return self._loop

    def add_done_callback(self, resume: Callable[..., None], *, context: Context) -> None:
        self._resume, self._context = resume, context

    def result(self) -> None:
        if self._is_cancelled:
            raise asyncio.CancelledError

    def cancel(self, msg: Any = None) -> bool:
        if self.is_done:
            return False
        self._is_cancelled = True
        self.wake()
        return True
