"""Reading an actor class: its parameters, ports, timers and state."""

import dataclasses
import inspect
import math
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, get_origin, get_type_hints

from .actor import MARK, Actor, InputMark, Output, State, TimerMark
from .documents import Node
from .params import convert_all
from .problems import BadInput, Where, unknown
from .schema import Schema, describe

RESERVED = ("validate", "setup", "start", "stop", "now", "finish", "rng", "log")


@dataclass(frozen=True)
class Envelope:
    """A message as it was sent. An input of this type hears every output of the graph."""

    topic: str
    sequence: int
    time_ns: int
    payload: bytes


@dataclass(frozen=True)
class Port:
    kind: type
    schema: Schema
    optional: bool = False
    retain: bool = False


@dataclass
class Interface:
    cls: type[Actor]
    params: dict[str, Any] = field(default_factory=dict)
    inputs: dict[str, Port] = field(default_factory=dict)
    outputs: dict[str, Port] = field(default_factory=dict)
    timers: dict[str, float | str] = field(default_factory=dict)
    state: list[str] = field(default_factory=list)

    def create(self, name: str, given: dict[str, Node], where: Where) -> Actor:
        """An actor with these parameters, checked. It has no context yet."""
        required = [param for param in self.params if not hasattr(self.cls, param)]
        values = convert_all(given, self.params, required, name, where)
        try:
            actor = self.cls()
            for param in self.params:
                setattr(actor, param, values[param] if param in values else deepcopy(getattr(actor, param)))
            self.periods(actor)
            actor.validate()
        except BadInput:
            raise
        except Exception as error:
            cause = error if isinstance(error, ValueError) else f"creating it raised {error!r}"
            raise BadInput(where, f"{name}: {cause}") from None
        return actor

    def periods(self, actor: Actor) -> dict[str, float]:
        periods = {name: getattr(actor, p) if isinstance(p, str) else p for name, p in self.timers.items()}
        for name, period in periods.items():
            if not 1e-9 <= period < math.inf:
                raise ValueError(f"the period of timer {name!r} must be above zero, not {period}")
        return periods


def inspect_actor(cls: type[Actor]) -> Interface:
    found = Interface(cls)
    with _blaming(cls, cls.__name__):
        hints = get_type_hints(cls, include_extras=True)
    members = {name: value for base in reversed(cls.__mro__[:-1]) for name, value in vars(base).items()}
    for name, hint in hints.items():
        is_other = isinstance(members.get(name), State | Output) or ClassVar in (hint, get_origin(hint))
        if not name.startswith("_") and not is_other:
            found.params[name] = hint

    for name, member in members.items():
        mark = getattr(member, MARK, None)
        is_handler = isinstance(mark, InputMark | TimerMark)
        with _blaming(member if inspect.isfunction(member) else cls, f"{cls.__name__}.{name}"):
            if name in RESERVED and (
                is_handler or isinstance(member, State | Output) or name in found.params
            ):
                raise TypeError("every actor uses this name already. Choose another.")
            if (is_handler or name in ("setup", "start", "stop")) and not inspect.iscoroutinefunction(member):
                raise TypeError("write it as `async def`")
            if isinstance(member, State):
                found.state.append(name)
            elif isinstance(member, Output):
                found.outputs[name] = Port(member.kind, _message_schema(member.kind), retain=member.retain)
            elif isinstance(mark, InputMark):
                kind = _message_type(member)
                found.inputs[name] = Port(kind, _message_schema(kind), optional=mark.optional)
            elif isinstance(mark, TimerMark):
                if isinstance(mark.period, str) and mark.period not in found.params:
                    raise TypeError(unknown("parameter", mark.period, found.params))
                if len(inspect.signature(member).parameters) != 1:
                    raise TypeError("a timer takes only self")
                found.timers[name] = mark.period
    return found


def _message_type(handler: Any) -> type:
    arguments, hints = list(inspect.signature(handler).parameters), get_type_hints(handler)
    if len(arguments) != 2 or arguments[1] not in hints:
        raise TypeError("an input takes self and one annotated message, as in (self, sample: Sample)")
    return hints[arguments[1]]


def _message_schema(kind: Any) -> Schema:
    if not (isinstance(kind, type) and dataclasses.is_dataclass(kind)):
        raise TypeError(f"a message must be a dataclass, and {getattr(kind, '__name__', kind)} is not one")
    return describe(kind)


@contextmanager
def _blaming(code: Any, what: str) -> Iterator[None]:
    """Report a mistake in an actor's definition at the line where `code` is written."""
    try:
        yield
    except (TypeError, NameError) as error:
        raise BadInput(
            Where(Path(inspect.getfile(code)), inspect.getsourcelines(code)[1]), f"{what}: {error}"
        ) from None
