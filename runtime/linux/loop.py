"""What asyncio does too slowly for a control loop, or not at all: short waits, waking a task, and pausing time."""

import asyncio
import select
import selectors
from collections.abc import Callable, Generator, Sized
from contextlib import suppress
from contextvars import Context
from time import monotonic
from typing import Any, Protocol

from . import may_use_tricks


class LoopQueues:
    """The callbacks that wait for an event loop's next turn, and its timers. asyncio keeps both private."""

    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self._attributes = vars(loop)
        self.callbacks: Sized = self._attributes["_ready"]

    def count_timers(self) -> int:
        return len(self._attributes["_scheduled"])


def find_queues(loop: asyncio.AbstractEventLoop) -> LoopQueues | None:
    """Return the loop's queues, if they are where we expect them and grow as we expect."""
    if not may_use_tricks():
        return None
    try:
        queues = LoopQueues(loop)
        callbacks = len(queues.callbacks)
        timers = queues.count_timers()
        loop.call_soon(_do_nothing).cancel()
        loop.call_later(0, _do_nothing).cancel()
        have_grown = len(queues.callbacks) > callbacks and queues.count_timers() > timers
    except (KeyError, TypeError):
        return None
    return queues if have_grown else None


def leave_out_of_time(loop: asyncio.AbstractEventLoop, stopped_ns: Callable[[], int]) -> None:
    """Make every timer of this loop wait out the time for which its process was stopped, as by Ctrl-Z."""
    own_time = type(loop).time
    with suppress(AttributeError):  # a compiled loop, whose timers then run on
        loop.time = lambda: own_time(loop) - stopped_ns() / 1e9


class PreciseSelector(selectors.EpollSelector):
    """A selector that keeps short timeouts, and can read the process's inbox without a turn of the event loop.

    It waits in `select`, since epoll rounds a timeout up to whole milliseconds: a whole period of a 1 kHz timer.
    """

    def __init__(self) -> None:
        super().__init__()
        self._epoll = self.fileno()
        self._inbox = -1
        self._drain = _do_nothing
        self._queues: LoopQueues | None = None

    def serve_inbox(self, descriptor: int, drain: Callable[[], None]) -> None:
        """Take the place of the loop's reader, if it can be seen when the loop has work of its own."""
        loop = asyncio.get_running_loop()
        self._queues = find_queues(loop)
        if self._queues:
            loop.remove_reader(descriptor)
            self._inbox = descriptor
            self._drain = drain

    def select(self, timeout: float | None = None) -> Any:
        queues = self._queues
        if queues is None:
            select.select([self._epoll], (), (), timeout)
            return super().select(0)

        watched = [self._inbox, self._epoll]
        timers = queues.count_timers()
        due = None if timeout is None else monotonic() + timeout
        while True:
            ready = select.select(watched, (), (), timeout)[0]
            if self._inbox in ready:
                self._drain()
            if self._epoll in ready:
                return super().select(0)
            if not ready or queues.callbacks or queues.count_timers() != timers:
                return []
            if due is not None:
                timeout = due - monotonic()
                if timeout <= 0:
                    return []


class Wakeup(Protocol):
    """What one task awaits, until it is woken."""

    def __init__(self, loop: asyncio.AbstractEventLoop) -> None: ...
    def __await__(self) -> Generator[Any, None, None]: ...
    def done(self) -> bool: ...
    def wake(self, at_once: bool = False) -> None:
        """With `at_once`, the task may go on before this returns."""


class PlainWakeup(asyncio.Future[None]):
    """Its task goes on at the event loop's next turn."""

    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        super().__init__(loop=loop)

    def wake(self, at_once: bool = False) -> None:
        if not self.done():
            self.set_result(None)


class QuickWakeup:
    """It passes for a future, and can resume its task on the spot."""

    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self._loop = loop
        self._asyncio_future_blocking = True
        self._resume: Callable[..., None] | None = None
        self._is_done = False
        self._is_cancelled = False

    def __await__(self) -> Generator[Any, None, None]:
        if not self._is_done:
            yield self

    def done(self) -> bool:
        return self._is_done

    def wake(self, at_once: bool = False) -> None:
        resume = self._resume
        self._resume = None
        self._is_done = True
        if resume and at_once and asyncio.current_task(self._loop) is None:
            self._context.run(resume, self)
        elif resume:
            self._loop.call_soon(resume, self, context=self._context)

    # What a task asks of a future that is yielded to it.

    def get_loop(self) -> asyncio.AbstractEventLoop:
        return self._loop

    def add_done_callback(self, resume: Callable[..., None], *, context: Context) -> None:
        self._resume = resume
        self._context = context

    def result(self) -> None:
        if self._is_cancelled:
            raise asyncio.CancelledError

    def cancel(self, msg: Any = None) -> bool:
        if self._is_done:
            return False
        self._is_cancelled = True
        self.wake()
        return True


async def choose_wakeup() -> type[Wakeup]:
    """Return QuickWakeup if it can wake a task on this Python, and if a task that awaits it can be cancelled."""
    if not may_use_tricks():
        return PlainWakeup
    loop = asyncio.get_running_loop()
    first = QuickWakeup(loop)
    second = QuickWakeup(loop)
    passed = []

    async def sleeper() -> None:
        await first
        passed.append(first)
        await second

    def wake_and_cancel() -> None:
        try:
            first.wake(at_once=True)
        except Exception:
            passed.clear()
        task.cancel()

    task = loop.create_task(sleeper(), context=Context())
    loop.call_soon(wake_and_cancel)
    for _ in range(4):  # enough turns for all of that
        await asyncio.sleep(0)
    if task.done() and not task.cancelled():
        task.exception()  # so that asyncio does not print it
    return QuickWakeup if passed and task.cancelled() else PlainWakeup


def _do_nothing() -> None:
    pass
