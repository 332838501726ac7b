"""The call loop. A live graph, probation, a shadow, the test harness and a replay differ only in their feed."""

import asyncio
import itertools
from collections import deque
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any, NamedTuple, Protocol

from ..actor import Context
from ..classes.background import ASIDE
from ..classes.instance import Instance
from ..messages import codec
from ..protocol import Sent, Trace

UNANSWERED = b""  # in a Trace, for a request that the handler gave up, or left open. No answer encodes as this.
CANCELLED_WITHIN = 5.0  # seconds for which a muted handler gets to give up such a request too

_numbers = itertools.count()


class Call(NamedTuple):
    method: str
    sequence: int = 0  # of its message
    payload: codec.Payload | None = None
    asker: str = ""  # the topic of a request, which is answered with what the handler returns


class Feed(Context, Protocol):
    """Chooses an actor's calls, and is its context while they run."""

    async def next_call(self) -> Call | None: ...

    def end_call(self, error: BaseException | None) -> None:
        """Raise the error to end the loop with it."""


async def serve(instance: Instance, feed: Feed, next_call: Callable[[], Awaitable[Call | None]] | None = None) -> None:
    """Make the feed's calls, or those of `next_call`, until there are no more."""
    next_call = next_call or feed.next_call
    instance.attach(feed)
    background = instance.background
    token = background.enter()
    try:
        while call := await next_call():
            method, sequence, payload, asker = call
            background.call = next(_numbers)
            try:
                answer = await instance.call(method, payload)
                if asker:
                    await feed.publish(method, instance.wrap_answer(method, asker, sequence, answer))
            except GeneratorExit:  # the task is being destroyed, which is no ending of the handler's own
                raise
            except BaseException as error:
                background.call = ASIDE
                feed.end_call(error)
            else:
                background.call = ASIDE
                feed.end_call(None)
            call = payload = answer = None  # or its shared memory would stay locked until the next call
    finally:
        background.leave(token)


class SingleCall:
    """The part of a feed that gives one call at a time, when asked to."""

    _call: Call | None = None

    async def next_call(self) -> Call | None:
        call = self._call
        self._call = None
        return call

    def end_call(self, error: BaseException | None) -> None:
        if error:
            raise error


class Muted(SingleCall):
    """Notes what a handler does, and lets none of it out."""

    def __init__(self, instance: Instance, clock_ns: Callable[[], int] = lambda: 0) -> None:
        self._instance = instance
        self._clock_ns = clock_ns
        self._given_times: deque[float] = deque()
        self._given_answers: deque[bytes | None] = deque()
        self._trace: Trace | None = None

    async def call(self, method: str, payload: bytes | None = None, asker: str = "", sequence: int = 0) -> Trace:
        self._trace = trace = Trace(method, payload, self._clock_ns(), [], [], [])
        self._call = Call(method, sequence, payload, asker)
        try:
            await serve(self._instance, self)
        finally:
            self._trace = None
        return trace

    async def repeat(self, trace: Trace) -> Trace:
        """Make the call that another instance has made, with the times and answers that it got."""
        self._clock_ns = lambda: trace.time_ns
        self._given_times = deque(trace.times)
        self._given_answers = deque(trace.answers)
        return await self.call(trace.method, trace.payload, trace.asker, trace.sequence)

    def now(self) -> float:
        if self._instance.background.is_aside():
            return self._clock_ns() / 1e9
        time = self._given_times.popleft() if self._given_times else self._clock_ns() / 1e9
        if self._trace:
            self._trace.times.append(time)
        return time

    def finish(self, ok: bool, result: dict[str, Any]) -> None:
        pass

    def publish(self, port: str, message: Any) -> Coroutine[Any, Any, None]:
        return self._take_note(port, codec.check_size(port, codec.encode(message)))

    async def ask(self, port: str, message: Any, timeout: float) -> bytes | None:
        await self.publish(port, message)
        if self._instance.background.is_aside() or not self._given_answers:
            return None
        answer = self._given_answers.popleft()
        if answer == UNANSWERED:
            await asyncio.sleep(min(timeout, CANCELLED_WITHIN))
        return answer or None

    async def _take_note(self, port: str, payload: bytes) -> None:
        if self._instance.background.is_aside():
            await asyncio.sleep(0.001)  # a task that floods must not take the whole process
        elif self._trace:
            self._trace.outputs.append(Sent(port, 0, payload))
