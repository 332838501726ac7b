"""Driving one actor in a test, with no sockets and no processes."""

import logging
from collections import defaultdict
from collections.abc import Callable, Coroutine
from functools import partial
from typing import Any, Generic, TypeVar

from ..documents import Node
from .actor import Actor
from .classes.instance import Instance
from .classes.interface import inspect_actor
from .messages import codec
from .messages.params import to_plain
from .messages.values import Checker
from .problems import Where, unknown
from .worker.calls import Call, SingleCall, serve

A = TypeVar("A", bound=Actor)


class Harness(SingleCall, Generic[A]):
    """`async with` starts and stops the actor. Messages go through the codec, and time moves only when told."""

    def __init__(self, actor: type[A], /, seed: int = 0, **params: Any) -> None:
        name = actor.__name__
        interface = inspect_actor(actor)
        where = Where("Harness")
        created = interface.create(name, Node.of(to_plain(params), where).value, where)
        self._instance = Instance(name, interface, created, seed)
        self._instance.attach(self)
        self._schedule: dict[str, Any] = interface.schedule(created)
        if any(callable(seconds) for seconds, _ in self._schedule.values()):
            raise TypeError(f"{name} needs a run's clock. Run it in a graph, under the sim clock.")
        self._due = {method: round(seconds * 1e9) for method, (seconds, _) in self._schedule.items()}
        self._time_ns = 0
        warn = partial(logging.getLogger("actor.harness").warning, "%s")
        self._checkers = {port: Checker(f"input {port!r}", it.kind, warn) for port, it in interface.inputs.items()}
        self.actor: A = created  # pyright: ignore[reportAttributeAccessIssue]
        self.sent: dict[str, list[Any]] = defaultdict(list)  # by output
        self.answers: dict[str, Callable[[Any], Any]] = {}  # by request: what answers it. With none, it times out.
        self.result: dict[str, Any] | None = None  # what it gave to finish(), with `ok`

    async def __aenter__(self) -> "Harness[A]":
        await self._make(Call("setup"))
        self._instance.background.open()
        await self._make(Call("start"))
        return self

    async def __aexit__(self, *error: object) -> None:
        background = self._instance.background
        await background.end_tasks(lasting_too=True)
        await self._make(Call("stop"))
        await background.send_the_rest()
        background.raise_failure()

    async def send(self, port: str, message: Any) -> Any:
        """Returns the answer, if the handler gives one."""
        if port not in self._instance.interface.inputs:
            raise ValueError(unknown("input", port, self._instance.interface.inputs))
        for method, (seconds, watched) in self._schedule.items():
            if watched == port:
                self._due[method] = self._time_ns + round(seconds * 1e9)
        self._checkers[port].examine(message)
        is_asked = port in self._instance.interface.answers
        self._answer = None
        await self._make(Call(port, 0, codec.encode(message), "harness" * is_asked))
        return self._answer

    async def advance(self, seconds: float) -> None:
        """Let time pass, and run the timers and deadlines that fall due."""
        end_ns = self._time_ns + round(seconds * 1e9)
        while self._due and self._due[method := min(self._due, key=self._due.__getitem__)] <= end_ns:
            self._time_ns = self._due.pop(method)
            (period, watched) = self._schedule[method]
            if watched is None:
                self._due[method] = self._time_ns + round(period * 1e9)
            await self._make(Call(method))
        self._time_ns = end_ns

    async def _make(self, call: Call) -> None:
        self._call = call
        await serve(self._instance, self)

    # The actor's context.

    def now(self) -> float:
        return self._time_ns / 1e9

    def finish(self, ok: bool, result: dict[str, Any]) -> None:
        self.result = self.result or {"ok": ok, **codec.decode(codec.encode(result))}

    def publish(self, port: str, message: Any) -> Coroutine[Any, Any, None]:
        return self._collect(port, codec.decode(codec.encode(message)))

    async def _collect(self, port: str, plain: Any) -> None:
        interface = self._instance.interface
        if port in interface.answers:
            self._answer = codec.builder(interface.answers[port].kind)(plain["value"])
        else:
            self.sent[port].append(codec.builder(interface.outputs[port].kind)(plain))

    async def ask(self, port: str, message: Any, timeout: float) -> bytes | None:
        await self.publish(port, message)
        return codec.encode(self.answers[port](self.sent[port][-1])) if port in self.answers else None
