"""An actor that is loaded, but has no edges yet: at launch, before a restart, or as a swap's candidate."""

import asyncio
import itertools
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

from ..compare import Comparison
from ..documents import read_text
from ..graph import Graph
from ..interface import inspect_actor
from ..loading import load_actor, source_files
from ..problems import BadInput, Refused, Where
from ..runner import Op, Runner, Saved, Take, explain_crash
from .hosts import Host
from .speech import speaker


class Understudy:
    """Each public method answers the packet with its name."""

    def __init__(self, graph: Graph, name: str, host: Host, asked: list[str] | None) -> None:
        """In a swap, `asked` are the parameters just given. Of the others, it keeps those that it has too."""
        self.graph, self._host, spec = graph, host, graph.actors[name]
        try:
            cls = load_actor(spec.use, spec.path, Where(name))
            known = inspect_actor(cls).params
        except BadInput as error:
            raise Refused(str(error).removeprefix(f"{name}: ")) from None
        if asked is not None:
            spec = replace(spec, params={k: v for k, v in spec.params.items() if k in known or k in asked})
        self.runner = Runner.load(name, spec, graph.seed, cls)
        self.files = source_files(self.runner.interface.cls)
        self.version = asdict(spec) | {"sources": {}}
        with suppress(BadInput):  # a compiled module has no source
            self.version["sources"] = {file.name: read_text(file) for file in self.files}
        self.take = Take(lambda: host.now_ns() / 1e9)
        self.runner.attach(self.take)
        self._early: Saved | None = None  # the state with which start() ran
        self._start_ops: list[Op] = []
        self._set_by_start: set[str] = set()
        self._comparison, self._failure = Comparison(), ""
        self._turn = asyncio.Lock()
        self._mirroring: set[asyncio.Task[None]] = set()

    async def set_up(self) -> dict[str, Any]:
        if any(op[0] == "sent" for op in await self._run("setup")):
            raise Refused("nothing is connected during setup(). Send from start() instead.")
        interface = self.runner.interface
        return {
            "ports": interface.ports(),
            "params": self.version["params"],
            "files": [str(file) for file in self.files],
            "owns_device": interface.cls.owns_device,
            "has_stop": "stop" in interface.hooks,
        }

    async def rehearse(self, time_ns: int, saved: Saved, may_start: bool) -> None:
        """Try a copy of the state, and get start() behind us while the incumbent still works."""
        self._host.suggest_time(time_ns)
        self.runner.adopt(saved)
        if may_start:
            await self._start()

    async def enter(self, time_ns: int, saved: Saved) -> dict[str, Any]:
        async with self._turn:
            self._host.suggest_time(time_ns)
            self.runner.adopt(saved, keep=self._set_by_start)
            if self._early is None:
                await self._start()
            return {
                "version": self.version,
                "early": self._early,
                "ops": self._start_ops,
                "state": self.runner.save(),
                "schedule": self.runner.interface.schedule(self.runner.actor),
            }

    async def act(self, time_ns: int, method: str, payload: bytes | None) -> list[Op]:
        self._host.suggest_time(time_ns)
        return await self._run(method, payload)

    def follow(self, saved: Saved) -> None:
        """Begin to shadow, from the incumbent's state between two calls."""
        try:
            self.runner.adopt(saved, keep=self._set_by_start)
        except Refused as refusal:
            self._failure = str(refusal)

    def mirror(self, *call: Any) -> None:
        self._mirroring.add(task := asyncio.create_task(self._mirror(*call)))
        task.add_done_callback(self._mirroring.discard)

    def give_up(self, reason: str) -> None:
        self._failure = reason

    async def findings(self) -> dict[str, Any]:
        async with self._turn:
            if self._failure:
                raise Refused(self._failure)
            return self._comparison.report()

    async def _mirror(
        self, incumbent: str, time_ns: int, method: str, payload: bytes | None, ops: list[Op], size: int
    ) -> None:
        async with self._turn:
            if not self._failure:
                self.take.follow(ops)
                try:
                    self._compare(time_ns / 1e9, ops, await self.act(time_ns, method, payload))
                except Refused as refusal:
                    self._failure = str(refusal)
                self.take.follow([])
        self._host.post.send(incumbent, ("caught_up", self.runner.name, size))

    def _compare(self, time: float, theirs: list[Op], ours: list[Op]) -> None:
        for port in self.runner.interface.outputs:
            sides = ([op[2] for op in ops if op[0] == "sent" and op[1] == port] for ops in (theirs, ours))
            for before, after in itertools.zip_longest(*sides):
                self._comparison.add(time, f"{self.runner.name}/{port}", before, after)

    async def _start(self) -> None:
        self._early = self.runner.save()
        self._start_ops = await self._run("start")
        self._set_by_start = {field for field, data in self.runner.save().items() if self._early.get(field) != data}

    async def _run(self, method: str, payload: bytes | None = None) -> list[Op]:
        speaker.set(self.runner.name)
        try:
            await self.runner.call(method, payload)
        except (Exception, SystemExit) as error:
            if method == "setup" and isinstance(error, BadInput | Refused):
                raise
            if method != "setup":
                with suppress(Exception):
                    await self.runner.call("stop")
            raise Refused(f"it crashed in {method}():\n{explain_crash(error)}") from None
        return self.take.collect()
