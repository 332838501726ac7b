"""The launcher's view of the actors: where each one runs, and how to reach it under either clock."""

import asyncio
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from typing import Any

from .. import codec
from ..graph import ActorSpec, Graph
from ..problems import BadInput, Refused, unknown
from .gauges import Gauges
from .post import Packet, Post
from .processes import Process, Processes
from .rounds import Rounds

LINGER = 0.5  # seconds that a process lives on after its last actor, while its last messages are read


@dataclass
class Member:
    process: Process
    gauges: Gauges
    facts: dict[str, Any] = field(default_factory=dict)  # what its process said when it had loaded it
    state: str = "starting"  # then running, swapping, restarting, stopped or dead
    restarts: int = 0
    swaps: int = 0
    changing: asyncio.Lock = field(default_factory=asyncio.Lock)


class Troupe:
    def __init__(self, graph: Graph, processes: Processes, post: Post, on_death: Callable[[Process], None]) -> None:
        self.graph, self.processes, self.post, self._on_death = graph, processes, post, on_death
        self.members: dict[str, Member] = {}
        self.routes: dict[str, str] = {}  # the inbox of each actor that has one
        self.rounds: Rounds | None = None
        self.epoch_ns: int | None = None
        self.taps: dict[str, tuple[str, str]] = {}  # by the watcher's address: the actor and the port

    def member(self, name: str) -> Member:
        if name not in self.members and name in self.graph.actors:
            raise BadInput(None, f"{name} runs on another host. Give this command there.")
        if name not in self.members:
            raise BadInput(None, unknown("actor", name, self.members))
        return self.members[name]

    def now(self) -> float:
        if self.rounds:
            return self.rounds.time_ns / 1e9
        return 0.0 if self.epoch_ns is None else (time.monotonic_ns() - self.epoch_ns) / 1e9

    def spawn(self) -> Process:
        return self.watch(self.processes.spawn())

    def watch(self, process: Process) -> Process:
        process.exited.add_done_callback(lambda _: self._exited(process))
        return process

    def enrol(self, name: str, process: Process) -> None:
        self.members[name] = Member(process, Gauges(self.processes.folder, self.graph, name))
        self.routes[name] = process.address

    async def load(
        self, name: str, spec: ActorSpec, process: Process, asked: list[str] | None = None
    ) -> dict[str, Any]:
        """Import, create and set up an actor. It gets no edges yet. `Understudy` explains `asked`."""
        graph = replace(self.graph, actors=self.graph.actors | {name: spec})
        return await self.ask_process(process, "load", name, codec.encode(graph), self.routes, self.epoch_ns, asked)

    def tell(self, name: str, packet: Packet) -> None:
        if self.rounds:
            self.rounds.send(name, packet)
        elif name in self.routes:
            self.post.send(self.routes[name], packet)

    async def ask(self, name: str, verb: str, *arguments: Any) -> Any:
        if name not in self.routes:
            raise Refused(f"{name} is not running")
        return await self.post.ask(self.routes[name], (verb, name, *arguments), lambda ask: self.tell(name, ask))

    async def ask_process(self, process: Process, *packet: Any) -> Any:
        if process.exited.done():
            raise Refused(f"its process {process.describe_exit()}")
        return await self.post.ask(process.address, packet)

    def hold_time(self) -> AbstractContextManager[None]:
        return self.rounds.hold() if self.rounds else nullcontext()

    async def move(self, name: str, process: Process, cargo: dict[str, Any] | None) -> None:
        """Give a loaded actor the edges of its name, and have its neighbours send again what may be lost."""
        member = self.members[name]
        left, member.process, self.routes[name] = member.process, process, process.address
        self.release(left)
        await self.ask(name, "take_over", self.routes, cargo)
        for address, (actor, port) in self.taps.items():
            if actor == name:
                self.post.send(process.address, ("tap", name, address, port, False))
        for listener in self.routes:
            self.tell(listener, ("moved", listener, name, process.address))

    def release(self, process: Process) -> None:
        if process.address not in self.routes.values() and not process.exited.done():
            asyncio.get_running_loop().call_later(LINGER, self.post.send, process.address, ("exit",))

    def _exited(self, process: Process) -> None:
        self.post.drain()
        self.post.forget(process.address, f"its process {process.describe_exit()}")
        self._on_death(process)
        if self.rounds:
            self.rounds.idle(process.address, [], None)
