"""The call loop. A live graph, probation, a shadow, the test harness and a replay differ only in their feed."""

from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from .. import codec
from ..actor import Context
from ..instance import Instance
from ..protocol import Sent, Trace


class Call(NamedTuple):
    method: str
    sequence: int = 0  # of its message
    payload: codec.Payload | None = None


class Feed(Context, Protocol):
    """Chooses an actor's calls, and is its context while they run."""

    async def next_call(self) -> Call | None: ...

    def end_call(self, error: BaseException | None) -> None:
        """Raise the error to end the loop with it."""


async def serve(instance: Instance, feed: Feed) -> None:
    instance.attach(feed)
    while call := await feed.next_call():
        try:
            await instance.call(call.method, call.payload)
        except GeneratorExit:  # the task is being destroyed, which is no ending of the handler's own
            raise
        except BaseException as error:
            feed.end_call(error)
        else:
            feed.end_call(None)


class SingleCall:
    """The part of a feed that gives one call at a time, when asked to."""

    _call: Call | None = None

    async def next_call(self) -> Call | None:
        call, self._call = self._call, None
        return call

    def end_call(self, error: BaseException | None) -> None:
        if error:
            raise error


class Muted(SingleCall):
    """Notes what a handler does, and lets none of it out."""

    def __init__(self, instance: Instance, clock_ns: Callable[[], int] = lambda: 0) -> None:
        self._instance, self._clock_ns = instance, clock_ns
        self._given_times: deque[float] = deque()
        self._trace: Trace | None = None

    async def call(self, method: str, payload: bytes | None = None) -> Trace:
        self._trace = trace = Trace(method, payload, self._clock_ns(), [], [])
        self._call = Call(method, 0, payload)
        try:
            await serve(self._instance, self)
        finally:
            self._trace = None
        return trace

    async def repeat(self, trace: Trace) -> Trace:
        """Make the call that another instance has made, with the times that it saw."""
        self._given_times, self._clock_ns = deque(trace.times), lambda: trace.time_ns
        return await self.call(trace.method, trace.payload)

    def now(self) -> float:
        time = self._given_times.popleft() if self._given_times else self._clock_ns() / 1e9
        if self._trace:
            self._trace.times.append(time)
        return time

    def finish(self, ok: bool, result: dict[str, Any]) -> None:
        pass

    async def publish(self, port: str, message: Any) -> None:
        payload = codec.check_size(port, codec.encode(message))
        if self._trace:
            self._trace.outputs.append(Sent(port, 0, payload))
