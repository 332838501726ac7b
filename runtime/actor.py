"""What an actor is written with."""

from __future__ import annotations

import logging
import zlib
from collections.abc import Awaitable, Callable, Coroutine
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Protocol, TypeVar, overload

from .classes.background import Background
from .messages import codec
from .messages.values import ENCODING_ERRORS, Checker, is_instance

if TYPE_CHECKING:
    import numpy as np

A = TypeVar("A")
T = TypeVar("T")
Handler = TypeVar("Handler", bound=Callable[..., Awaitable[Any]])
MARK = "_funnelflow_mark"  # the attribute in which the decorators leave their mark on a method


class Context(Protocol):
    """Whatever runs an actor: a live graph, a replay or a test."""

    def now(self) -> float: ...
    def finish(self, ok: bool, result: dict[str, Any]) -> None: ...
    def publish(self, port: str, message: Any) -> Coroutine[Any, Any, None]:
        """Copy the message at once, and return what sends the copy."""
        ...

    def ask(self, port: str, message: Any, timeout: float) -> Awaitable[bytes | None]: ...


class Actor:
    """Annotated class attributes are parameters. One actor's handlers never overlap."""

    owns_device: ClassVar[bool] = False  # if so, it is never replayed or shadowed

    _flow_context: Context
    _flow_name: str
    _flow_seed: int
    _flow_background: Background
    _flow_on_state: Callable[[], None] | None = None  # called in place of reading State that is not here yet

    def validate(self) -> None:
        """Raise ValueError if the parameters make no sense together. `check` calls this: touch no device."""

    async def setup(self) -> None:
        """Slow preparation, such as loading a model. The clock starts once every actor has done it."""

    async def start(self) -> None:
        """Runs when every edge is connected, before this actor's first message or timer. Open devices here."""

    async def stop(self) -> None:
        """Runs last, also after a crash."""

    def migrate(self, state: dict[str, Any]) -> dict[str, Any]:
        """In a swap, turn the old actor's state into this one's. Raise an error to refuse the swap."""
        return state

    def _flow_suspend(self) -> None:
        """Called on an actor that owns a device, after its deadlines, when Ctrl-Z is about to pause the graph."""

    def now(self) -> float:
        """Seconds since the run began, on the run's clock."""
        return self._flow_context.now()

    def finish(self, ok: bool = True, **result: Any) -> None:
        """End the run with this result. Messages already on their way are still handled."""
        self._flow_context.finish(bool(ok), result)

    @cached_property
    def run_seed(self) -> int:
        """The run's `--seed`, for a library that must be given just that number. Otherwise use `rng`."""
        return self._flow_seed

    @cached_property
    def rng(self) -> np.random.Generator:
        """Seeded from the run's seed and this actor's name."""
        import numpy as np  # a tenth of a second, which many actors never need

        return np.random.default_rng([self._flow_seed, zlib.crc32(self._flow_name.encode())])

    @cached_property
    def log(self) -> logging.Logger:
        """Its lines carry the time and this actor's name."""
        log = logging.getLogger(f"actor.{self._flow_name}")
        log.setLevel(logging.INFO)
        return log


class State(Generic[T]):
    """An attribute that is the actor's memory. Each actor starts with its own copy of the default."""

    def __init__(self, default: T) -> None:
        self.default = default

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, actor: object, owner: type | None = None) -> T:
        if actor is None:
            return self  # pyright: ignore[reportReturnType]
        if on_state := getattr(actor, "_flow_on_state", None):
            on_state()
        return vars(actor).setdefault(self.name, deepcopy(self.default))

    if TYPE_CHECKING:

        def __set__(self, actor: object, value: T) -> None: ...


class Output(Generic[T]):
    """An output port. With `retain`, whoever starts to listen later first gets its last message."""

    def __init__(self, kind: type[T], *, retain: bool = False) -> None:
        self.kind = kind
        self.retain = retain

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, actor: Actor | None, owner: type | None = None) -> Sender[T]:
        if actor is None:
            return self  # pyright: ignore[reportReturnType]
        return vars(actor).setdefault(self.name, Sender(self.name, self.kind, actor))


class Sender(Generic[T]):
    def __init__(self, name: str, kind: type[T], actor: Actor) -> None:
        self._name = name
        self._kind = kind
        self._actor = actor
        self._checker = Checker(f"output {name!r}", kind, lambda text: actor.log.warning("%s", text))
        self._is_ordinary = self._checker.is_ordinary

    def send(self, message: T) -> Coroutine[Any, Any, None]:
        """Await this to send the message, as it is now. It waits while any lossless queue from this port is full."""
        if not self._is_ordinary(message):
            self.check(message)
        try:
            return self._actor._flow_context.publish(self._name, message)
        except ENCODING_ERRORS:
            self._checker.examine(message)  # to name the field
            raise

    def send_from_thread(self, message: T) -> None:
        """For a thread, such as a driver's. A copy is sent, in order. It waits only when far behind."""
        copy = deepcopy(message)
        self._actor._flow_background.send_from_thread(lambda: self.send(copy))

    def check(self, message: T) -> None:
        if not is_instance(message, self._kind):
            raise TypeError(f"output {self._name!r} sends {self._kind.__name__}, not {type(message).__name__}")
        self._checker.examine(message)


class Request(Generic[T, A]):
    """A port that asks another actor's handler, and gets what that returns."""

    def __init__(self, question: type[T], answer: type[A]) -> None:
        self.question = question
        self.answer = answer

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, actor: Actor | None, owner: type | None = None) -> Asker[T, A]:
        if actor is None:
            return self  # pyright: ignore[reportReturnType]
        return vars(actor).setdefault(self.name, Asker(self, actor))


class Asker(Generic[T, A]):
    def __init__(self, port: Request[T, A], actor: Actor) -> None:
        self._name = port.name
        self._actor = actor
        self._sender = Sender(port.name, port.question, actor)
        self._build = codec.builder(port.answer)

    def ask(self, question: T, timeout: float = 1.0) -> Coroutine[Any, Any, A]:
        """Await this for the answer. It raises TimeoutError after so many seconds on the run's clock."""
        if not 0 < timeout < 1e9:
            raise ValueError(f"the timeout of {self._name!r} must be a number of seconds above zero, not {timeout}")
        self._sender.check(question)
        return self._ask(deepcopy(question), timeout)

    async def _ask(self, question: T, timeout: float) -> A:
        answer = await self._actor._flow_context.ask(self._name, question, timeout)
        if answer is None:
            raise TimeoutError(f"{self._name!r} got no answer within {timeout:g} s")
        return self._build(codec.decode(answer))


@dataclass(frozen=True)
class InputMark:
    optional: bool


@dataclass(frozen=True)
class AlarmMark:
    seconds: float | str
    input: str | None  # the one whose silence it measures. A timer has none.


@dataclass(frozen=True)
class PairMark:
    within: float | str
    by: str | tuple[str, ...]  # the field that holds the timestamp, or one for each input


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
    return _marking(AlarmMark(period, None))


def deadline(input: str, seconds: float | str) -> Callable[[Handler], Handler]:
    """Call a method once whenever an input has been silent this long. `seconds` may name a parameter."""
    return _marking(AlarmMark(seconds, input))


def paired(within: float | str, by: str | tuple[str, ...] = "time") -> Callable[[Handler], Handler]:
    """Make a method's arguments inputs. It gets each message of the first, with the nearest of each other one.

    `by` names the timestamps' field, such as "header.stamp", or one field for each input. `within` is in their unit,
    or is the name of the parameter that holds it.
    """
    if not isinstance(within, int | float | str):
        raise TypeError('@paired needs a tolerance, as in @paired(0.005, by="time")')
    return _marking(PairMark(within, by if isinstance(by, str) else tuple(by)))


def _marking(mark: InputMark | AlarmMark | PairMark) -> Callable[[Handler], Handler]:
    def apply(handler: Handler) -> Handler:
        setattr(handler, MARK, mark)
        return handler

    return apply
