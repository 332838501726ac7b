"""The instance that plays an actor's part, through the swaps, rollbacks, restarts and gaps of its journal."""

from contextlib import suppress
from typing import Any

from ..classes.instance import Instance, explain_crash
from ..problems import BadInput
from ..protocol import Saved
from ..recording import entries as e
from ..worker.calls import Muted
from .code import CodeFinder


class Instances:
    """There is no `current` one where the journal does not give the State. The next snapshot then brings one back."""

    def __init__(self, code: CodeFinder, retained_inputs: list[tuple[str, str]], resume_ns: int | None) -> None:
        """With `resume_ns`, there is none before the snapshot of that time."""
        self.current: Instance | None = None
        self.version: e.Version = {}  # of the code that ran at this point
        self._code = code
        self._resume_ns = resume_ns
        self._before_swap: tuple[e.Version, Instance | None] = ({}, None)
        self._snapshot: Saved | None = None
        self._state_now: Saved | None = None  # the snapshot, until the actor's next call
        # The last message of each retained input, by port and topic.
        self._retained = {end: code.role.retained.get(end[1]) for end in retained_inputs}

    @property
    def is_in_step(self) -> bool:
        """Whether the actor's next call can be made."""
        return bool(self.current or (self._state_now and self._can_run()))

    async def follow(self, entry: e.Entry) -> None:
        """Do what an entry between two calls says."""
        match entry:
            case e.Code():
                await self._on_code(entry)
            case e.Mark(version=version):
                self.version = version
                if self.current:
                    self._code.check_files(version)
            case e.RolledBack(state=state):
                self._on_rollback(state)
            case e.Resumed(state=state) if not self._code.is_changed:
                self._on_state(state)
            case e.Changed(state):
                self._on_state(state)
            case e.ParamsSet(params=params):
                self._on_set(params)
            case e.Snapshot():
                self._on_snapshot(entry)
            case e.Gap():
                self._snapshot = None
                self.let_go()

    async def prepare_for(self, called: e.Called, topic: str, payload: bytes | None) -> None:
        """Bring an instance back for this call, if a snapshot has come just before it."""
        if self._state_now and not self.current and self._can_run():
            await self._resume(self._state_now, called)
        self._state_now = None
        if payload is not None and (called.method, topic) in self._retained:
            self._retained[called.method, topic] = payload

    def let_go(self) -> None:
        if self.current:
            self.current.background.cancel_tasks()
        self.current = None
        self._state_now = None

    async def _on_code(self, code: e.Code) -> None:
        previous = None if code.reason == "launch" else self.current
        if code.reason != "launch":
            self._before_swap = (self.version, previous)
        self.version = code.version
        self._snapshot = None
        self.let_go()
        if self._resume_ns is not None or not self._can_run():
            return
        self.current = instance = await self._create()
        if self._code.is_changed and previous:  # its State is its own by now
            take_up = instance.restore if self._code.use or code.reason == "restart" else instance.adopt
            take_up(previous.save())
        elif code.state:
            self._take_up(instance, code.state)

    def _on_rollback(self, state: Saved) -> None:
        self.version, earlier = self._before_swap
        self._snapshot = None
        if self.current and self._code.use and earlier:  # one class plays both parts
            return
        self.let_go()
        if earlier:
            self._code.import_as_for(earlier)
            self._take_up(earlier, state)
            self.current = earlier

    def _on_state(self, state: Saved) -> None:
        if self.current:
            self.current.restore(state)
        elif self._state_now:
            self._state_now = self._state_now | state

    def _on_set(self, params: dict[str, Any]) -> None:
        self.version = self.version | {"params": self.version.get("params", {}) | params}
        if self.current:
            self._code.set_params(self.current, self.version, params)

    def _on_snapshot(self, snapshot: e.Snapshot) -> None:
        if snapshot.is_whole:
            self._snapshot = snapshot.state
        elif self._snapshot:
            self._snapshot = self._snapshot | snapshot.state
        if self._snapshot and snapshot.time_ns >= (self._resume_ns or 0):
            self._resume_ns = None
            self._state_now = self._snapshot

    async def _resume(self, state: Saved, called: e.Called) -> None:
        """What an actor keeps outside its State comes from start() and from retained messages, so it gets those."""
        instance = await self._create()
        self._take_up(instance, state)
        if called.method != "start":
            if not (instance.interface.inputs or instance.interface.alarms):  # its start() may loop for ever
                return
            await self._call_hook(instance, "start", called.time_ns)
            self._take_up(instance, state)
            for (port, _), payload in self._retained.items():
                if payload is not None and port in instance.interface.inputs:
                    with suppress(Exception):  # the State has moved on since it was handled
                        await Muted(instance, lambda: called.time_ns).call(port, payload)
                    self._take_up(instance, state)
        self.current = instance

    def _can_run(self) -> bool:
        return "use" in self.version and self._code.runs_here(self.version)

    async def _create(self) -> Instance:
        instance = self._code.make(self.version)
        await self._call_hook(instance, "setup", 0)
        return instance

    async def _call_hook(self, instance: Instance, hook: str, time_ns: int) -> None:
        try:
            await Muted(instance, lambda: time_ns).call(hook)
        except (Exception, SystemExit) as error:
            cause = explain_crash(error).rpartition("\n")[2]
            raise BadInput(self._code.path, f"{instance.name} fails in {hook}(): {cause}") from None

    def _take_up(self, instance: Instance, state: Saved) -> None:
        if self._code.use:
            instance.adopt(state)
        else:
            instance.restore(state)
