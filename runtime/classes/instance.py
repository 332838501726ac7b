"""One instance of an actor: calling its handlers, and saving and restoring its state."""

import sys
import traceback
from collections.abc import Coroutine
from pathlib import Path
from typing import Any, Final, get_origin

from ...documents import Node
from ..actor import Actor, Context, Sender
from ..graph import ActorSpec
from ..loading.actors import load_actor
from ..messages import codec, state
from ..problems import BadInput, Refused, Where
from ..protocol import Saved
from .background import Background
from .interface import Interface, inspect_actor
from .reads import ReadWatch

# Two more entries of a saved State.
RNG = "/rng"  # the random generator
KINDS = "/kinds"  # the type of each field's default


class Instance:
    def __init__(self, name: str, interface: Interface, actor: Actor, seed: int) -> None:
        self.name = name
        self.interface = interface
        self.actor = actor
        self.read_at_start: set[str] = set()  # the parameters that setup() or start() has read
        self.background = Background()
        vars(actor).update(_flow_name=name, _flow_seed=seed, _flow_background=self.background)
        self._answerers = {port: Sender(port, it.kind, actor) for port, it in interface.answers.items()}
        self._builders = {port: codec.builder(spec.kind) for port, spec in interface.inputs.items()}
        self._kinds = {field: _kind(getattr(interface.cls, field).default) for field in interface.state}
        self._namespace = vars(sys.modules.get(interface.cls.__module__, sys))

    @classmethod
    def load(cls, name: str, spec: ActorSpec, seed: int, actor_class: type[Actor] | None = None) -> "Instance":
        where = Where(spec.use)
        interface = inspect_actor(actor_class or load_actor(spec.use, spec.path, where))
        return cls(name, interface, interface.create(name, Node.of(spec.params, where).value, where), seed)

    def attach(self, context: Context) -> None:
        self.actor._flow_context = context

    def call(self, method: str, payload: codec.Payload | None = None) -> Coroutine[Any, Any, Any]:
        """A method that this code lacks does nothing: the timer of another version, for one."""
        if payload is not None:
            return getattr(self.actor, method)(self._builders[method](codec.decode(payload)))
        if method in self.interface.alarms:
            return getattr(self.actor, method)()
        if method not in self.interface.hooks:
            return _nothing()
        return self.actor.stop() if method == "stop" else self._call_noting_reads(method)

    async def _call_noting_reads(self, method: str) -> None:
        def note(param: str) -> None:
            if not self.background.is_aside():
                self.read_at_start.add(param)

        watch = ReadWatch(self.actor, self.interface.params, note)
        try:
            await getattr(self.actor, method)()
        finally:
            watch.end()

    def wrap_answer(self, port: str, asker: str, number: int, value: Any) -> dict[str, Any]:
        """All askers of a port hear one topic, so an answer says whose request it is for."""
        if port not in self._answerers:
            raise TypeError(f"{port}() gets requests, so it needs a return type, as in `-> Pose`")
        self._answerers[port].check(value)
        return {"to": asker, "number": number, "value": value}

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

    def restore_if_alike(self, saved: Saved) -> bool:
        """Take up the state of other code, if it has the same fields with the same types."""
        values = self._unpack(saved)
        if is_alike := state.unpack(saved[KINDS], {}) == self._kinds and not state.holds_unmatched(values):
            self._assign(values, saved)
        return is_alike

    def adopt(self, saved: Saved) -> None:
        """Take over the state of other code. Raises Refused."""
        can_migrate = "migrate" in self.interface.hooks
        values = self._unpack(saved, can_migrate)
        kinds = state.unpack(saved[KINDS], {})
        if can_migrate:
            try:
                migrated = self.actor.migrate(values)
            except Exception as error:
                raise Refused(f"it rejects the state:\n{explain_crash(error)}") from None
            values = values if migrated is None else migrated
            kinds = {}
        for field, kind in self._kinds.items():
            was = kinds.get(field, kind)
            if (was != kind and "NoneType" not in (was, kind)) or state.holds_unmatched(values.get(field)):
                change = f"was a {was} and is now a {kind}" if was != kind else "holds a class that has changed"
                raise Refused(f"it rejects the state: {field!r} {change}. Convert it in migrate(self, state).")
        self._assign(values, saved)

    def forget_state(self) -> None:
        for field in [*self.interface.state, "rng"]:
            vars(self.actor).pop(field, None)

    @property
    def has_state(self) -> bool:
        """Whether any of it has been read or written since `forget_state`."""
        return any(field in vars(self.actor) for field in [*self.interface.state, "rng"])

    def _unpack(self, saved: Saved, keep_old_fields: bool = False) -> dict[str, Any]:
        packed = {field: data for field, data in saved.items() if field not in (RNG, KINDS)}
        return {field: state.unpack(data, self._namespace, keep_old_fields) for field, data in packed.items()}

    def _assign(self, values: dict[str, Any], saved: Saved) -> None:
        vars(self.actor).update({field: values[field] for field in self.interface.state if field in values})
        if RNG in saved:
            self.actor.rng.bit_generator.state = state.unpack(saved[RNG], {})


def explain_crash(error: BaseException) -> str:
    """The traceback, from the actor's own code on. Bad input needs none."""
    if isinstance(error, BadInput | Refused):
        return str(error)
    frames = error.__traceback__
    runtime = Path(__file__).parents[1]
    while frames and frames.tb_next and Path(frames.tb_frame.f_code.co_filename).is_relative_to(runtime):
        frames = frames.tb_next
    return "".join(traceback.format_exception(type(error), error, frames)).rstrip()


def _kind(default: Any) -> str:
    return "number" if isinstance(default, int | float) else type(default).__name__


async def _nothing() -> None:
    pass
