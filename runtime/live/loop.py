"""Two things that asyncio does too slowly for a control loop: short timeouts, and waking a task."""

import asyncio
import select
import selectors
from collections.abc import Callable, Generator
from contextvars import Context
from typing import Any


class PreciseSelector(selectors.EpollSelector):
    """epoll rounds a timeout up to whole milliseconds, which is a whole period of a 1 kHz timer."""

    def select(self, timeout: float | None = None) -> Any:
        if timeout is not None and 0 < timeout < 0.005:
            select.select([self], [], [], timeout)
            timeout = 0
        elif timeout:
            timeout -= 0.002
        return super().select(timeout)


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
