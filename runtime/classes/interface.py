"""Reading an actor class: its parameters, ports, timers and state."""

import dataclasses
import inspect
import math
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from copy import deepcopy
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, get_origin, get_type_hints

from ...documents import Node
from ..actor import MARK, Actor, AlarmMark, Handler, InputMark, Output, PairMark, Request, State
from ..messages.arrays import is_array_type
from ..messages.params import convert_all
from ..messages.schema import Schema, describe
from ..problems import BadInput, Where, unknown
from .inheritance import ADDED, Member, find_members
from .pairing import Pairing

RESERVED = ("now", "finish", "rng")
ASYNC_HOOKS = ("setup", "start", "stop")
HOOKS = (*ASYNC_HOOKS, "validate", "migrate")
When = Callable[[], int | None]  # the time of the next call, in nanoseconds on the run's clock, if there is one
Schedule = dict[str, tuple[float | When, str | None]]  # by method: the seconds, and the input if it is a deadline


@dataclass(frozen=True)
class Port:
    kind: type
    schema: Schema
    optional: bool = False
    retain: bool = False


class ComputedPorts(Actor):
    """An actor whose ports follow from its parameters, which must be Final. Only shipped actors may be one."""

    # The parameter, if any, that holds patterns of topics. `check` replaces them with the topics that they match,
    # and connects each topic to the input of the same name.
    _flow_topics_param: ClassVar[str | None] = None
    _flow_runs_apart: ClassVar[bool] = False  # whether it may have a `python` or an `env` of its own

    def _flow_ports(self) -> tuple[dict[str, Port], dict[str, Port]]:
        """Its inputs and its outputs."""
        raise NotImplementedError


def match_topics(patterns: Collection[str], topics: Collection[str], where: Where) -> list[str]:
    """Those that match a pattern such as camera/*. Each pattern must match one."""
    for pattern in patterns:
        if not any(fnmatchcase(topic, pattern) for topic in topics):
            raise BadInput(where, unknown("topic", pattern, topics))
    return [topic for topic in topics if any(fnmatchcase(topic, pattern) for pattern in patterns)]


class _TimeMark(AlarmMark):
    """Its `seconds` names a State field."""


def at(field: str) -> Callable[[Handler], Handler]:
    """Call a method at the time that a State field holds, as a When gives it. Only start() and the method set it."""

    def apply(handler: Handler) -> Handler:
        setattr(handler, MARK, _TimeMark(field, None))
        return handler

    return apply


@dataclass
class Interface:
    cls: type[Actor]
    params: dict[str, Any] = field(default_factory=dict)
    inputs: dict[str, Port] = field(default_factory=dict)
    outputs: dict[str, Port] = field(default_factory=dict)
    requests: dict[str, Port] = field(default_factory=dict)  # their answers. Their questions are among the outputs.
    answers: dict[str, Port] = field(default_factory=dict)  # of the inputs whose handlers return a message
    alarms: dict[str, AlarmMark] = field(default_factory=dict)
    state: list[str] = field(default_factory=list)
    hooks: set[str] = field(default_factory=set)  # those of HOOKS that the class defines
    tolerances: dict[str, float | str] = field(default_factory=dict)  # of each `@paired` method
    warnings: list[str] = field(default_factory=list)  # for `check` to show
    declared_apart: Any = None  # the defaults and Final parameters of a class that only another interpreter can import

    def create(self, name: str, given: dict[str, Node], where: Where, others: dict[str, Any] | None = None) -> Actor:
        """An actor with these parameters, checked. `others` stand in for the defaults. Computed ports are filled in."""
        defaults = {p: getattr(self.cls, p) for p in self.params if _has_default(self.cls, p)} | (others or {})
        values = convert_all(given, self.params, self.params.keys() - defaults.keys(), name, where)
        try:
            actor = self.cls()
            for param in self.params:
                setattr(actor, param, values[param] if param in values else deepcopy(defaults[param]))
            self.schedule(actor)
            self._check_tolerances(actor)
            if "validate" in self.hooks:
                actor.validate()
            if isinstance(actor, ComputedPorts) and others is None:
                self.inputs, self.outputs = actor._flow_ports()
        except BadInput:
            raise
        except Exception as error:
            cause = error if isinstance(error, ValueError) else f"creating it raised {error!r}"
            raise BadInput(next(iter(given.values())).where if len(given) == 1 else where, f"{name}: {cause}") from None
        return actor

    def schedule(self, actor: Actor) -> Schedule:
        schedule = {}
        for name, mark in self.alarms.items():
            if isinstance(mark, _TimeMark):
                schedule[name] = (partial(getattr, actor, str(mark.seconds)), None)
                continue
            seconds = getattr(actor, mark.seconds) if isinstance(mark.seconds, str) else mark.seconds
            if not 1e-9 <= seconds < math.inf:
                raise ValueError(f"the period of {name!r} must be above zero, not {seconds}")
            schedule[name] = (seconds, mark.input)
        return schedule

    def _check_tolerances(self, actor: Actor) -> None:
        for name, given in self.tolerances.items():
            if not (within := getattr(actor, given) if isinstance(given, str) else given) >= 0:
                raise ValueError(f"the tolerance of {name!r} must be zero or more, not {within}")

    def ports(self) -> dict[str, Schema]:
        """What must agree for one actor to take the place of another."""
        inputs = {f"input {name!r}": port.schema for name, port in (self.inputs | self.requests).items()}
        inputs |= {f"answer {name!r}": port.schema for name, port in self.answers.items()}
        return inputs | {f"output {name!r}": port.schema for name, port in self.outputs.items()}


def inspect_actor(cls: type[Actor]) -> Interface:
    found = Interface(cls)
    with _blaming(cls, cls.__name__):
        hints = get_type_hints(cls, include_extras=True)
    members = find_members(cls, found.warnings)
    for name, hint in hints.items():
        is_other = name in members and isinstance(members[name].value, State | Output | Request)
        if not name.startswith("_") and not is_other and ClassVar not in (hint, get_origin(hint)):
            found.params[name] = hint

    for name, member in list(members.items()):
        if isinstance(member.mark, PairMark):
            with _blaming(member.value, f"{cls.__name__}.{name}"):
                members |= _add_pair(found, name, member, members)
    for name, member in members.items():
        with _blaming(member.value if inspect.isfunction(member.value) else cls, f"{cls.__name__}.{name}"):
            _add_member(found, name, member)
    for name, mark in found.alarms.items():
        if mark.input is not None and mark.input not in found.inputs:
            with _blaming(members[name].value, f"{cls.__name__}.{name}"):
                raise TypeError(unknown("input", mark.input, found.inputs))
    return found


def _add_pair(found: Interface, name: str, method: Member, members: dict[str, Member]) -> dict[str, Member]:
    """Give the class the inputs and the State behind a `@paired` method."""
    ports = list(inspect.signature(method.declared).parameters)[1:]
    hints = get_type_hints(method.declared)
    if len(ports) < 2 or not hints.keys() >= set(ports):
        raise TypeError("it takes self and two or more annotated messages, as in (self, frame: Frame, imu: Imu)")
    for port in ports:
        if port in members or port in found.params or hasattr(Actor, port):
            raise TypeError(f"its argument {port!r} names an input, but the actor uses that name already")
    if isinstance(within := method.mark.within, str) and within not in found.params:
        raise TypeError(unknown("parameter", within, found.params))
    found.tolerances[name] = within
    added = Pairing(name, method.mark, {port: hints[port] for port in ports}).members()
    for key, value in (added | {ADDED: {*vars(found.cls).get(ADDED, ()), *added}}).items():
        setattr(found.cls, key, value)
    return {key: Member(value, getattr(value, MARK, None), value) for key, value in added.items()}


def _add_member(found: Interface, name: str, declaration: Member) -> None:
    member = declaration.value
    mark = declaration.mark
    is_handler = isinstance(mark, InputMark | AlarmMark | PairMark)
    is_hook = name in HOOKS and inspect.isfunction(member) and not is_handler
    if name in RESERVED and (is_handler or isinstance(member, State | Output | Request) or name in found.params):
        raise TypeError("every actor uses this name already. Choose another.")
    if is_handler and name in ASYNC_HOOKS:
        raise TypeError(f"the runtime calls {name}() itself. Give this handler another name.")
    if (is_handler or (is_hook and name in ASYNC_HOOKS)) and not inspect.iscoroutinefunction(member):
        raise TypeError("write it as `async def`")
    if is_hook:
        if name not in ASYNC_HOOKS and inspect.iscoroutinefunction(member):
            raise TypeError("write it as a plain `def`")
        found.hooks.add(name)
    elif isinstance(member, State):
        found.state.append(name)
    elif isinstance(member, Output):
        found.outputs[name] = Port(member.kind, _message_schema(member.kind), retain=member.retain)
    elif isinstance(member, Request):
        found.outputs[name] = Port(member.question, _message_schema(member.question))
        found.requests[name] = Port(member.answer, _message_schema(member.answer))
    elif isinstance(mark, InputMark):
        with suppress(TypeError):  # what it returns is no message
            answer = get_type_hints(member).get("return") or get_type_hints(declaration.declared).get("return")
            found.answers[name] = Port(answer, _message_schema(answer))  # pyright: ignore[reportArgumentType]
        kind = _message_type(member, declaration.declared)
        found.inputs[name] = Port(kind, _message_schema(kind), optional=mark.optional or name in found.answers)
    elif isinstance(mark, AlarmMark):
        if isinstance(mark.seconds, str) and mark.seconds not in found.params and not isinstance(mark, _TimeMark):
            raise TypeError(unknown("parameter", mark.seconds, found.params))
        if len(inspect.signature(declaration.declared).parameters) != 1:
            raise TypeError("a timer or deadline takes only self")
        found.alarms[name] = mark


def _has_default(cls: type, param: str) -> bool:
    return any(param in vars(base) for base in cls.__mro__ if base is not Actor)


def _message_type(handler: Any, declared: Any) -> type:
    """An override with no annotation has that of the method which was `declared` an input."""
    for function in (handler, declared):
        arguments = list(inspect.signature(function).parameters)
        hints = get_type_hints(function)
        if len(arguments) == 2 and arguments[1] in hints:
            return hints[arguments[1]]
    raise TypeError("an input takes self and one annotated message, as in (self, sample: Sample)")


def _message_schema(kind: Any) -> Schema:
    is_dataclass = isinstance(kind, type) and dataclasses.is_dataclass(kind)
    if not (is_dataclass or kind in (float, int, str, bool, bytes) or is_array_type(get_origin(kind) or kind)):
        choices = "a dataclass, float, int, str, bool, bytes or np.ndarray"
        raise TypeError(f"a message must be {choices}, and {getattr(kind, '__name__', kind)} is not one")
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
