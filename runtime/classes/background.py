"""What an actor does outside its handlers: the tasks that it starts, and the messages of its threads."""

import asyncio
import threading
from collections import deque
from collections.abc import Awaitable, Callable, Coroutine, Generator
from contextlib import suppress
from contextvars import Context, ContextVar, Token, copy_context
from typing import Any

CLAIM_WITHIN = 0.1  # seconds for which a task's exception may wait for someone to await it
END_WITHIN = 2.0  # seconds for a cancelled task to clean up
THREAD_BACKLOG = 256  # messages, past which a thread waits
ASIDE = -1

_owner: ContextVar["Background | None"] = ContextVar("owner", default=None)


class OwnTask(asyncio.Task[Any]):
    """A task that an actor has started. It knows whether anyone has looked at how it ended."""

    is_claimed = False
    is_ended = False  # by the runtime

    def __await__(self) -> Generator[Any, None, Any]:
        """A stop() that awaits its task must not be cut short because the task was ended first."""
        if self.is_ended and self.cancelled():
            return None
        try:
            return (yield from super().__await__())
        finally:
            self.is_claimed = self.is_claimed or self.done()

    def result(self) -> Any:
        self.is_claimed = self.done()
        return super().result()

    def exception(self) -> BaseException | None:
        self.is_claimed = self.done()
        return super().exception()

    def has_failed_unnoticed(self) -> bool:
        return not (self.is_claimed or self.cancelled()) and super().exception() is not None


def _make_task(loop: asyncio.AbstractEventLoop, coroutine: Any, **options: Any) -> asyncio.Task[Any]:
    context: Context | None = options.get("context")
    if (background := context.get(_owner) if context is not None else _owner.get()) is None:
        return asyncio.Task(coroutine, loop=loop, **options)
    background.adopt(task := OwnTask(coroutine, loop=loop, **options))
    return task


def start_unowned(coroutine: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
    """For the runtime's own tasks, which may be started while some actor is running."""
    return asyncio.create_task(coroutine, context=Context())


class Background:
    def __init__(self) -> None:
        self.tasks: dict[asyncio.Task[Any], int] = {}  # with the number of the call that each belongs to
        self.call = ASIDE  # the number of the call that is running
        self.has_threads = False  # that have sent
        self._on_failure: Callable[[], None] = lambda: None
        self._takes_messages = False  # from threads
        self._is_closing = False
        self._failed: list[OwnTask] = []
        self._lasting: set[asyncio.Task[Any]] = set()
        self._from_threads: deque[Callable[[], Awaitable[None]]] = deque()
        self._room = threading.Condition()
        self._sending: asyncio.Task[None] | None = None

    def enter(self) -> Token["Background | None"]:
        """Tasks that are started from here on are this actor's."""
        self._loop = asyncio.get_running_loop()
        self._thread = threading.get_ident()
        if self._loop.get_task_factory() is None:
            self._loop.set_task_factory(_make_task)
        token = _owner.set(self)
        self._context = copy_context()
        return token

    def leave(self, token: Token["Background | None"]) -> None:
        with suppress(ValueError):  # a task that is being destroyed has left its context already
            _owner.reset(token)

    def open(self, on_failure: Callable[[], None] = lambda: None) -> None:
        """Let threads send. When a task has failed, `on_failure` should lead to `raise_failure`, between two calls."""
        self._on_failure = on_failure
        self._takes_messages = True
        self._is_closing = False

    def is_aside(self) -> bool:
        """Whether the running code is no part of a call, so that a replay cannot bring it about."""
        if _owner.get() is not self:  # a thread, unless a handler awaits it
            return True
        if not self.tasks:
            return False
        try:
            task = asyncio.current_task()
        except RuntimeError:
            return False
        return task in self.tasks and (self.call == ASIDE or self.tasks[task] != self.call)

    # Tasks.

    def adopt(self, task: OwnTask) -> None:
        self.tasks[task] = ASIDE if self.is_aside() else self.call
        task.add_done_callback(self._task_done)

    def keep_tasks(self) -> None:
        """Those so far last until the actor stops, since setup() does not run again after a rollback."""
        self._lasting = set(self.tasks)

    def own_tasks(self, lasting_too: bool = False) -> set[asyncio.Task[Any]]:
        return self.tasks.keys() - {self._sending, *(() if lasting_too else self._lasting)}  # pyright: ignore

    def cancel_tasks(self, lasting_too: bool = False) -> list[OwnTask]:
        own = self.own_tasks(lasting_too)
        tasks = [task for task in self.tasks if task in own and isinstance(task, OwnTask)]  # oldest first
        for task in tasks:
            task.is_ended = True
            task.cancel()
        return tasks

    async def end_tasks(self, lasting_too: bool = False) -> None:
        self._close_to_threads()
        if tasks := self.cancel_tasks(lasting_too):
            await asyncio.wait(tasks, timeout=END_WITHIN)

    @property
    def has_failed(self) -> bool:
        self._failed = [task for task in self._failed if task.has_failed_unnoticed()]
        return bool(self._failed)

    def raise_failure(self) -> None:
        if self.has_failed:
            self._failed.pop(0).result()

    def _task_done(self, task: OwnTask) -> None:
        del self.tasks[task]
        if task.has_failed_unnoticed():
            self._failed.append(task)
            self._loop.call_later(CLAIM_WITHIN, lambda: self.has_failed and self._on_failure())

    # Threads.

    def send_from_thread(self, send: Callable[[], Awaitable[None]]) -> None:
        with self._room:
            if threading.get_ident() != self._thread:
                self._room.wait_for(lambda: len(self._from_threads) < THREAD_BACKLOG or self._is_closing)
            if self._takes_messages:
                self.has_threads = True
                self._from_threads.append(send)
                self._loop.call_soon_threadsafe(self._begin_sending, context=self._context.copy())

    async def send_the_rest(self) -> None:
        """What threads have sent so far still goes out, and nothing that they send later."""
        with self._room:
            self._takes_messages = False
        self._begin_sending()
        if self._sending:
            await asyncio.wait([self._sending])

    def _close_to_threads(self) -> None:
        """stop() may join a thread, which must not be waiting for room."""
        with self._room:
            self._is_closing = True
            self._room.notify_all()

    def _begin_sending(self) -> None:
        if self._from_threads and not self._sending:
            self._sending = self._loop.create_task(self._send_all(), context=self._context.copy())
            self.tasks[self._sending] = ASIDE

    async def _send_all(self) -> None:
        try:
            while self._from_threads:
                with self._room:
                    send = self._from_threads.popleft()
                    self._room.notify()
                await send()
        finally:
            self._sending = None
