"""One instance of an actor: calling its handlers, and saving and restoring its state."""

import sys
import traceback
from collections import deque
from collections.abc import Callable, Coroutine, Iterable
from pathlib import Path
from typing import Any, Final, get_origin

from . import codec, state
from .actor import Actor, Context
from .documents import Node
from .graph import ActorSpec
from .interface import Interface, inspect_actor
from .loading import load_actor
from .problems import BadInput, Refused, Where

Saved = dict[str, bytes]  # each State field, packed
RNG, KINDS = "/rng", "/kinds"  # two more entries: the random generator, and the type of each field's default
Op = tuple[Any, ...]  # something that a handler did: ("now", t), ("sent", port, payload), ("finish", ok, result)


class Runner:
    def __init__(self, name: str, interface: Interface, actor: Actor, seed: int) -> None:
        self.name, self.interface, self.actor = name, interface, actor
        vars(actor).update(_flow_name=name, _flow_seed=seed)
        self._builders = {port: codec.builder(spec.kind) for port, spec in interface.inputs.items()}
        self._kinds = {field: _kind(getattr(interface.cls, field).default) for field in interface.state}
        self._namespace = vars(sys.modules.get(interface.cls.__module__, sys))

    @classmethod
    def load(cls, name: str, spec: ActorSpec, seed: int, actor_class: type[Actor] | None = None) -> "Runner":
        where = Where(spec.use)
        interface = inspect_actor(actor_class or load_actor(spec.use, spec.path, where))
        return cls(name, interface, interface.create(name, Node.of(spec.params, where).value, where), seed)

    def attach(self, context: Context) -> None:
        self.actor._flow_context = context

    def call(self, method: str, payload: codec.Payload | None = None) -> Coroutine[Any, Any, None]:
        """A method that this code lacks does nothing: the timer of another version, for one."""
        if payload is not None:
            return getattr(self.actor, method)(self._builders[method](codec.decode(payload)))
        if method in self.interface.alarms or method in self.interface.hooks:
            return getattr(self.actor, method)()
        return _nothing()

    def set_params(self, params: dict[str, Any], where: Where) -> None:
        """Change some parameters, or else none. They are tried on a spare instance first."""
        for name in params:
            if get_origin(self.interface.params.get(name)) is Final:
                raise BadInput(where, f"{self.name} reads {name!r} only when it starts. Use `swap --set`.")
        current = {name: getattr(self.actor, name) for name in self.interface.params}
        spare = self.interface.create(self.name, Node.of(params, where).value, where, current)
        for name in params:
            setattr(self.actor, name, getattr(spare, name))

    def save(self) -> Saved:
        saved = {KINDS: state.pack(self._kinds)}
        for field in self.interface.state:
            try:
                saved[field] = state.pack(getattr(self.actor, field))
            except (TypeError, ValueError, RecursionError) as error:
                raise Refused(f"{self.name}.{field}: {error}") from None
        if "rng" in vars(self.actor):
            saved[RNG] = state.pack(self.actor.rng.bit_generator.state)
        return saved

    def restore(self, saved: Saved) -> None:
        """Take up the state of the same code."""
        self._assign(self._unpack(saved), saved)

    def adopt(self, saved: Saved, keep: Iterable[str] = ()) -> None:
        """Take over the state of other code, except for the fields in `keep`. Raises Refused."""
        values, kinds = self._unpack(saved), state.unpack(saved[KINDS], {})
        if "migrate" in self.interface.hooks:
            try:
                migrated = self.actor.migrate(values)
            except Exception as error:
                raise Refused(f"it rejects the state:\n{explain_crash(error)}") from None
            values, kinds = values if migrated is None else migrated, {}
        for field, kind in self._kinds.items():
            was = kinds.get(field, kind)
            if (was != kind and "NoneType" not in (was, kind)) or state.holds_unmatched(values.get(field)):
                change = f"was a {was} and is now a {kind}" if was != kind else "holds a class that has changed"
                raise Refused(f"it rejects the state: {field!r} {change}. Convert it in migrate(self, state).")
        self._assign({field: value for field, value in values.items() if field not in keep}, saved)

    def _unpack(self, saved: Saved) -> dict[str, Any]:
        return {k: state.unpack(data, self._namespace) for k, data in saved.items() if k not in (RNG, KINDS)}

    def _assign(self, values: dict[str, Any], saved: Saved) -> None:
        vars(self.actor).update({field: values[field] for field in self.interface.state if field in values})
        if RNG in saved:
            self.actor.rng.bit_generator.state = state.unpack(saved[RNG], {})


class Take:
    """A context that notes what a handler does, and lets none of it out."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._times: deque[float] = deque()
        self._ops: list[Op] = []

    def follow(self, ops: Iterable[Op]) -> None:
        """Tell the next handler the times that another one saw."""
        self._times = deque(op[1] for op in ops if op[0] == "now")

    def collect(self) -> list[Op]:
        ops, self._ops = self._ops, []
        return ops

    def now(self) -> float:
        time = self._times.popleft() if self._times else self._clock()
        self._ops.append(("now", time))
        return time

    def finish(self, ok: bool, result: dict[str, Any]) -> None:
        self._ops.append(("finish", ok, codec.encode(result)))

    async def publish(self, port: str, message: Any) -> None:
        self._ops.append(("sent", port, codec.check_size(port, codec.encode(message))))


def explain_crash(error: BaseException) -> str:
    """The traceback, from the actor's own code on. Bad input needs none."""
    if isinstance(error, BadInput | Refused):
        return str(error)
    frames, runtime = error.__traceback__, Path(__file__).parent
    while frames and frames.tb_next and Path(frames.tb_frame.f_code.co_filename).is_relative_to(runtime):
        frames = frames.tb_next
    return "".join(traceback.format_exception(type(error), error, frames)).rstrip()


def _kind(default: Any) -> str:
    return "number" if isinstance(default, int | float) else type(default).__name__


async def _nothing() -> None:
    pass
