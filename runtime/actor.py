"""What an actor is written with."""

import logging
from collections.abc import Awaitable, Callable
from copy import deepcopy
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeVar, overload

import numpy as np

T = TypeVar("T")
Handler = TypeVar("Handler", bound=Callable[..., Awaitable[None]])
MARK = "_funnelflow_mark"  # the attribute in which `on` and `every` leave their mark on a method


class Context(Protocol):
    """Whatever runs an actor."""

    rng: np.random.Generator
    log: logging.Logger

    def now(self) -> float: ...
    def finish(self, ok: bool, result: dict[str, Any]) -> None: ...
    async def publish(self, port: str, message: Any) -> None: ...


class Actor:
    """Annotated class attributes are parameters. One actor's handlers never overlap."""

    _context: Context

    def validate(self) -> None:
        """Raise ValueError if the parameters make no sense together. `check` calls this: touch no device."""

    async def setup(self) -> None:
        """Slow preparation, such as loading a model. The clock starts once every actor has done it."""

    async def start(self) -> None:
        """Runs when every edge is connected, before this actor's first message or timer."""

    async def stop(self) -> None:
        """Runs last, also after a crash."""

    def now(self) -> float:
        """Seconds since the run began, on the run's clock."""
        return self._context.now()

    def finish(self, ok: bool = True, **result: Any) -> None:
        """End the run with this result. Messages already on their way are still handled."""
        self._context.finish(bool(ok), result)

    if TYPE_CHECKING:
        rng: np.random.Generator  # seeded from the run's seed and this actor's name
        log: logging.Logger  # its lines carry the time and this actor's name


class State(Generic[T]):
    """An attribute that is the actor's memory. Each actor starts with its own copy of the default."""

    def __init__(self, default: T) -> None:
        self.default = default

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, actor: object, owner: type | None = None) -> T:
        if actor is None:
            return self  # pyright: ignore[reportReturnType]
        return vars(actor).setdefault(self.name, deepcopy(self.default))

    if TYPE_CHECKING:

        def __set__(self, actor: object, value: T) -> None: ...


class Output(Generic[T]):
    """An output port. With `retain`, whoever starts to listen later first gets its last message."""

    def __init__(self, kind: type[T], *, retain: bool = False) -> None:
        self.kind, self.retain = kind, retain

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, actor: Actor | None, owner: type | None = None) -> "Sender[T]":
        if actor is None:
            return self  # pyright: ignore[reportReturnType]
        return vars(actor).setdefault(self.name, Sender(self, actor._context))


class Sender(Generic[T]):
    def __init__(self, port: Output[T], context: Context) -> None:
        self._port, self._context = port, context

    async def send(self, message: T) -> None:
        """Waits while the queue of any lossless edge from this port is full."""
        port = self._port
        if type(message).__name__ != port.kind.__name__:
            raise TypeError(f"output {port.name!r} sends {port.kind.__name__}, not {type(message).__name__}")
        await self._context.publish(port.name, message)


@dataclass(frozen=True)
class InputMark:
    optional: bool


@dataclass(frozen=True)
class TimerMark:
    period: float | str


@overload
def on(handler: Handler, /) -> Handler: ...
@overload
def on(*, optional: bool = False) -> Callable[[Handler], Handler]: ...
def on(handler: Any = None, /, *, optional: bool = False) -> Any:
    """Make a method an input port, typed by its annotation. An `optional` one may be left unconnected."""
    mark = _marking(InputMark(optional))
    return mark if handler is None else mark(handler)


def every(period: float | str) -> Callable[[Handler], Handler]:
    """Make a method a timer. The period is in seconds, or is the name of the parameter that holds it."""
    if not isinstance(period, int | float | str):
        raise TypeError("@every needs a period in seconds, as in @every(0.01)")
    return _marking(TimerMark(period))


def _marking(mark: InputMark | TimerMark) -> Callable[[Handler], Handler]:
    def apply(handler: Handler) -> Handler:
        setattr(handler, MARK, mark)
        return handler

    return apply
