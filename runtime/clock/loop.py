"""Two things that asyncio does too slowly for a control loop: short waits, and waking a task."""

import asyncio
import os
import select
import selectors
from collections.abc import Callable, Generator
from contextvars import Context
from math import inf
from time import monotonic
from typing import Any

RAPID_AFTER, SHORT_WAIT = 16, 0.0005  # this many waits in a row, each ended by a packet within these seconds


class PreciseSelector(selectors.EpollSelector):
    """Keeps short timeouts, and does not fall asleep in the middle of a rapid exchange."""

    _short_waits = 0

    def select(self, timeout: float | None = None) -> Any:
        if timeout is not None and timeout <= 0:
            return super().select(0)
        began = monotonic()
        due = inf if timeout is None else began + timeout
        is_rapid = self._short_waits >= RAPID_AFTER
        ready = (is_rapid and self._poll(min(began + SHORT_WAIT, due))) or self._sleep(due - monotonic())
        self._short_waits = self._short_waits + 1 if ready and monotonic() < began + SHORT_WAIT else 0
        return ready

    def _poll(self, until: float) -> Any:
        """Waking a sleeping core takes as long as the rest of a message's trip. The yield lets others use it."""
        while not (ready := super().select(0)) and monotonic() < until:
            os.sched_yield()
        return ready

    def _sleep(self, seconds: float) -> Any:
        """epoll rounds a timeout up to whole milliseconds, which is a whole period of a 1 kHz timer."""
        if seconds >= 0.005:
            return super().select(None if seconds == inf else seconds - 0.002)
        select.select([self], [], [], max(seconds, 0))
        return super().select(0)


class Wakeup:
    """A future for one task, that can resume it on the spot instead of on the event loop's next turn."""

    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self._loop, self._asyncio_future_blocking = loop, False
        self._resume: Callable[..., None] | None = None
        self._is_done = self._is_cancelled = False

    def wake(self, at_once: bool = False) -> None:
        resume, self._resume, self._is_done = self._resume, None, True
        if resume and at_once and asyncio.current_task(self._loop) is None:
            self._context.run(resume, self)
        elif resume:
            self._loop.call_soon(resume, self, context=self._context)

    # What a task asks of the futures that it awaits.

    def __await__(self) -> Generator[Any, None, None]:
        if not self._is_done:
            self._asyncio_future_blocking = True
            yield self

    def get_loop(self) -> asyncio.AbstractEventLoop:
        return self._loop

    def add_done_callback(self, resume: Callable[..., None], *, context: Context) -> None:
        self._resume, self._context = resume, context

    def result(self) -> None:
        if self._is_cancelled:
            raise asyncio.CancelledError

    def cancel(self, msg: Any = None) -> bool:
        if self._is_done:
            return False
        self._is_cancelled = True
        self.wake()
        return True
