"""An actor's code, imported and set up. Until it is given the edges, nothing that it does is let out."""

import asyncio
from collections.abc import Awaitable
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from ...documents import read_text
from ..classes.instance import Instance, explain_crash
from ..classes.interface import Schedule, inspect_actor
from ..loading.actors import load_actor, source_files
from ..messages.params import to_plain
from ..messages.plain import jsonable
from ..problems import BadInput, Refused, Where
from ..protocol import LAUNCHER, Load, Loaded, News, Plain, Prepare, Report, Trace
from ..recording.fingerprints import fingerprint_files
from .calls import Muted
from .checkpoint import Checkpoint, checksum
from .process import Process


class LoadedActor:
    def __init__(self, load: Load, process: Process) -> None:
        """Raises Refused if the code does not import, and BadInput if the parameters do not fit it."""
        self.name = load.actor
        self.version = load.version
        self.rank = load.rank
        self.graph = load.graph
        self.process = process
        spec = load.spec
        try:
            cls = load_actor(spec.use, spec.path, Where(self.name))
        except BadInput as error:
            raise Refused(str(error).removeprefix(f"{self.name}: ")) from None
        if load.asked is not None:
            kept = {*inspect_actor(cls).params, *load.asked}
            spec = replace(spec, params={name: value for name, value in spec.params.items() if name in kept})
        self.spec = spec
        self.may_restart = spec.on_failure == "restart"
        self.instance = Instance.load(self.name, spec, load.seed, cls)
        self.fingerprints = fingerprint_files(self.instance)
        self._files: dict[Path, str] = {}
        self._sources: dict[str, str] = {}
        self._read_sources()
        self.checkpoint = Checkpoint(process.clock.endpoint.folder / f"{load.rank}.checkpoint", load.version)
        interface = self.instance.interface
        self.is_source = not interface.inputs and not interface.alarms  # so its start() may loop for ever
        # Muted, an actor with outputs can go through calls again. One with none has only side effects.
        self.can_catch_up = bool(interface.outputs) and not self.is_source
        self.retained = {port for port, output in interface.outputs.items() if output.retain}
        self._early_start: EarlyStart | None = None

    def _read_sources(self) -> None:
        """Those that have been imported since the last time."""
        self._files |= source_files(self.instance.interface.cls)
        with suppress(BadInput):  # a compiled module has no source
            self._sources |= {name: read_text(file) for file, name in self._files.items() if name not in self._sources}
        self.code = checksum(self._sources)

    def describe(self) -> dict[str, Any]:
        """For the recording."""
        return asdict(self.spec) | {"sources": self._sources, "files": self.fingerprints}

    def schedule(self) -> Schedule:
        """Its timers and deadlines, as its parameters now have them."""
        return self.instance.interface.schedule(self.instance.actor)

    def respond(self, news: News) -> None:
        """Tell the coordinator at once. Under the sim clock, `report` waits for the round to end."""
        endpoint = self.process.clock.endpoint
        endpoint.send(LAUNCHER, Report(self.name, endpoint.address, news))

    def report(self, news: News) -> None:
        clock = self.process.clock
        clock.report(self.rank, Report(self.name, clock.endpoint.address, news))

    def set_params(self, params: dict[str, Plain], source: str) -> None:
        self.instance.set_params(params, Where(source))
        self.spec = replace(self.spec, params=self.spec.params | params)
        self.fingerprints = fingerprint_files(self.instance)

    async def set_up(self) -> Loaded:
        if (await self.refuse_on_crash("setup", Muted(self.instance, self._time_ns).call("setup"))).outputs:
            raise Refused("nothing is connected during setup(). Send from start() instead.")
        self.instance.background.keep_tasks()
        if "setup" in self.instance.interface.hooks:
            self._read_sources()
        interface = self.instance.interface
        files = [str(file) for file in self._files]
        ports: dict[str, Plain] = dict(interface.ports())
        has_stop = "stop" in interface.hooks
        cls = interface.cls
        params = list(interface.params)
        handlers = [*interface.inputs, *interface.alarms]
        defaults = {param: jsonable(to_plain(getattr(cls, param))) for param in params if hasattr(cls, param)}
        return Loaded(ports, self.spec.params, params, files, cls.owns_device, has_stop, handlers, defaults)

    async def prepare(self, prepare: Prepare) -> None:
        """Try a copy of the State, and get start() behind us while the old code still works."""
        self.instance.adopt(prepare.state)
        self.instance.forget_state()
        if prepare.may_start:
            self._early_start = EarlyStart(self.instance, prepare.time_ns)
            await self.refuse_on_crash("start", self._early_start.run())

    def settle_early_start(self) -> Trace | None:
        """Called before the real State arrives. Returns the call of start(), unless it must be made again."""
        early = self._early_start
        self._early_start = None
        return early.settle() if early else None

    async def refuse_on_crash(self, method: str, call: Awaitable[Any]) -> Any:
        try:
            return await call
        except (Exception, SystemExit) as error:
            if method == "setup" and isinstance(error, BadInput | Refused):
                raise
            if method != "setup":
                with suppress(Exception):
                    await Muted(self.instance, self._time_ns).call("stop")
            raise Refused(f"it crashed in {method}():\n{explain_crash(error)}") from None

    def _time_ns(self) -> int:
        return self.process.clock.now_ns()


class EarlyStart(Muted):
    """start(), run before the State has moved over, so that a slow or broken one costs the stream nothing.

    What it did counts only if it had no need of the State and sent nothing. At the first sign of either it is
    cancelled, with its tasks, and it runs again once the State is there.
    """

    def __init__(self, instance: Instance, time_ns: int) -> None:
        super().__init__(instance, lambda: time_ns)
        self._start: Trace | None = None
        self._is_void = False

    async def run(self) -> None:
        vars(self._instance.actor)["_flow_on_state"] = self._cancel
        try:
            self._start = await self.call("start")
        except BaseException:
            if not self._is_void:
                raise

    def settle(self) -> Trace | None:
        del vars(self._instance.actor)["_flow_on_state"]
        if self._is_void or self._instance.has_state:
            self._instance.forget_state()
            self._instance.background.cancel_tasks()
            return None
        return self._start

    def finish(self, ok: bool, result: dict[str, Any]) -> None:
        self._cancel()

    async def _take_note(self, port: str, payload: bytes) -> None:
        self._cancel()

    def _cancel(self) -> None:
        self._is_void = True
        raise asyncio.CancelledError
