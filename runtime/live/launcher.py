"""One run of a graph: start its processes, wait for its end, and wind it down."""

import asyncio
import os
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from .. import codec
from ..graph import JOURNAL, Graph
from ..problems import Refused
from . import registry
from .gauges import UNRECORDED
from .options import Options
from .post import Packet, Post
from .processes import Process, Processes
from .rounds import Rounds
from .service import Service
from .supervisor import Supervisor, describe_deadlock
from .swap import Swapper
from .troupe import Troupe

INSPECT_EVERY = 0.25
STOP_WITHIN = 3.0  # seconds for the queues to empty, when the run is stopped or has failed


@dataclass
class Outcome:
    ok: bool = True
    reason: str = ""  # finished, duration, idle, stopped or crashed
    result: dict[str, Any] = field(default_factory=dict)
    errors: list[str] = field(default_factory=list)
    dropped: dict[str, int] = field(default_factory=dict)  # by ACTOR/INPUT
    unrecorded: int = 0  # messages that the logger could not write


class Launcher:
    """Each `_on_` method answers the workers' packet of that name."""

    def __init__(
        self, graph: Graph, options: Options, processes: Processes, spare: list[Process] | None = None
    ) -> None:
        """`spare` are workers that were started ahead, to load while the graph was being checked."""
        self._options, self._spare = options, spare or []
        self._post = Post(processes.launcher, self._dispatch)
        self.troupe = Troupe(replace(graph, actors=dict(graph.actors)), processes, self._post, self._process_died)
        self._outcome = Outcome()
        self._finisher: str | None = None
        self._begun, self._ending, self._changed = asyncio.Event(), asyncio.Event(), asyncio.Event()
        self._is_halted, self._give_up_at = False, None
        self._supervisor = Supervisor(self.troupe, self._ending, self._fail)
        self._swapper = Swapper(self.troupe, self._ending)
        self._tasks: list[asyncio.Task[Any]] = []
        self._gateway: Any = None
        self._local: Any = None  # the worker in this process, if there is one

    async def run(self) -> Outcome:
        """Raises BadInput if the name is taken, or an actor's setup() does."""
        options, folder = self._options, self.troupe.processes.folder
        lock = None
        try:
            name, lock = registry.claim(folder, options.name, options.exact_name) if options.name else ("", None)
            self._service = Service(self.troupe, self._swapper, name, self.stop)
            self._spawn()
            if await self._load():
                self._begin()
                await self._ending.wait()
                await self._wind_down()
            return self._tally()
        finally:
            await self._clean_up()
            if lock:
                lock.close()

    def stop(self) -> None:
        """End the run in good order. A second call gives up waiting."""
        self._give_up_at = time.monotonic() + (0 if self._give_up_at else STOP_WITHIN)
        self._end("stopped")

    # The steps.

    def _spawn(self) -> None:
        troupe, homes, remote = self.troupe, {}, []
        if self._options.share:
            from ..network.gateway import Gateway

            self._gateway = Gateway(troupe, self._options.share, self._ended_elsewhere, self._fail)
            remote = self._gateway.remote
        if self._options.single_process:
            from .worker import Worker

            self._local = Worker(troupe.processes.new_address(), troupe.processes.launcher)
            here = Process(self._local.post.address, os.getpid(), asyncio.get_running_loop().create_future())
            homes = dict.fromkeys(troupe.graph.actors, here)
        else:
            for names in troupe.graph.processes():
                if set(names) - set(remote):
                    homes |= dict.fromkeys(names, troupe.watch(self._spare.pop()) if self._spare else troupe.spawn())
        for name in troupe.graph.actors:
            if name not in remote:
                troupe.enrol(name, homes[name])

    async def _load(self) -> bool:
        async def load(name: str) -> None:
            member = self.troupe.members[name]
            try:
                member.facts = await self.troupe.load(name, self.troupe.graph.actors[name], member.process)
                await self.troupe.ask_process(member.process, "connect", name)
            except Refused as refusal:
                self._fail(f"{name}: {refusal}")

        async def load_all() -> None:
            await asyncio.gather(*(self._background(load(name)) for name in self.troupe.members))
            self.troupe.epoch_ns = await self._gateway.meet() if self._gateway else time.monotonic_ns()

        loading = self._background(load_all())
        await asyncio.wait([loading, self._background(self._ending.wait())], return_when="FIRST_COMPLETED")
        if loading.done():
            loading.result()
        return not self._ending.is_set()

    def _begin(self) -> None:
        troupe, duration = self.troupe, self._options.duration
        if troupe.graph.clock == "sim":
            until_ns = None if duration is None else round(duration * 1e9)
            troupe.rounds = Rounds(self._post, troupe.routes, until_ns, self._at_rest)
        elif duration is not None:
            asyncio.get_running_loop().call_later(duration, self._end, "duration")
        for name, member in troupe.members.items():
            member.state = "running"
            troupe.tell(name, ("begin", name, troupe.epoch_ns))
        self._begun.set()
        self._background(self._look_after())
        if self._options.watch:
            self._background(self._service.swap_on_save())

    async def _look_after(self) -> None:
        while True:
            self._service.sample()
            await self._supervisor.inspect()
            await asyncio.sleep(INSPECT_EVERY)

    async def _wind_down(self) -> None:
        """Each actor stops once those upstream of it have, and it has handled all that they sent."""
        members, routes = self.troupe.members, self.troupe.routes
        while unfinished := [n for n in self._order() if n in members and members[n].state != "stopped"]:
            for name in self._gateway.unreachable() if self._gateway else ():
                self._is_halted &= routes.pop(name, None) is None
            if not self._is_halted:
                self._halt()
            if self._give_up_at and time.monotonic() > self._give_up_at:
                self._outcome.errors.append(f"{unfinished[0]} did not stop in time, so its queue was cut short")
                return
            self._changed.clear()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._changed.wait(), 0.05)

    def _tally(self) -> Outcome:
        for name, member in self.troupe.members.items():
            self._outcome.unrecorded += member.gauges.values[UNRECORDED]
            for edge_id, (_, dropped) in member.gauges.taken.items():
                if dropped and (edge := self.troupe.graph.edges[edge_id]).output != JOURNAL:
                    self._outcome.dropped[f"{name}/{edge.port}"] = dropped
        return replace(self._outcome, errors=list(self._outcome.errors))

    async def _clean_up(self) -> None:
        self._ending.set()
        if self._gateway:
            await self._gateway.close()
        self.troupe.routes.clear()
        for task in self._tasks:
            task.cancel()
        if self._local:
            await self._local.abort()
            self._local.post.close()
        await self.troupe.processes.close(grace=1.0 if self._begun.is_set() else 0)
        self._post.close()

    # Endings.

    def _end(self, reason: str) -> None:
        if not self._ending.is_set():
            self._outcome.reason = reason
            self._ending.set()
            self._halt()
            if self._gateway:
                dead = [name for name in self.troupe.members if name not in self.troupe.routes]
                self._gateway.announce_end(codec.encode(self._outcome), self._finisher, dead)
        self._changed.set()

    def _ended_elsewhere(self, host: str, encoded: bytes, finisher: str | None, dead: list[str]) -> None:
        for name in dead:
            self._is_halted &= self.troupe.routes.pop(name, None) is None
        self._give_up_at = self._give_up_at or time.monotonic() + 3 * STOP_WITHIN
        if not self._ending.is_set():
            self._outcome, self._finisher = Outcome(**codec.decode(encoded)), finisher
            self._outcome.errors = [f"on host {host}, {error}" for error in self._outcome.errors]
            self._end(self._outcome.reason)

    def _halt(self) -> None:
        """A swap or restart that is under way ends first."""
        if self._begun.is_set() and not any(member.changing.locked() for member in self.troupe.members.values()):
            self._is_halted, order = True, self._order()
            for name in order:
                self.troupe.tell(name, ("halt", name, order))

    def _order(self) -> list[str]:
        return [name for name in self.troupe.graph.upstream_first(self._finisher) if name in self.troupe.routes]

    def _fail(self, error: str) -> None:
        self._outcome.errors.append(error)
        self._outcome.ok, self._is_halted = False, False  # the order has changed, so all must hear it again
        self._give_up_at = self._give_up_at or time.monotonic() + STOP_WITHIN
        self._end("crashed")

    def _at_rest(self) -> None:
        assert self.troupe.rounds
        if self._ending.is_set():
            return
        if cycle := self._supervisor.full_cycle():
            self._fail(describe_deadlock(cycle))
        else:
            self._end("duration" if self.troupe.rounds.time_ns == self.troupe.rounds.until_ns else "idle")

    def _process_died(self, process: Process) -> None:
        for name in [name for name, address in self.troupe.routes.items() if address == process.address]:
            if self._begun.is_set() and self.troupe.members[name].state != "stopped":
                verdict = self._supervisor.verdicts.pop(name, None)
                self._supervisor.failed(name, verdict or f"the process of {name} {process.describe_exit()}")
            else:
                del self.troupe.routes[name]
                if not self._ending.is_set():
                    self._fail(f"the process of {name} {process.describe_exit()}")

    # Packets.

    def _background(self, coroutine: Coroutine[Any, Any, Any]) -> asyncio.Task[Any]:
        self._tasks.append(task := asyncio.create_task(coroutine))
        return task

    def _dispatch(self, packet: Packet) -> Any:
        return getattr(self, f"_on_{packet[0]}")(*packet[1:])

    async def _on_request(self, verb: str, *arguments: Any) -> Any:
        if verb not in ("status", "stop"):
            await self._begun.wait()
        handler: Callable[..., Any] = getattr(self._service, verb)
        answer = await handler(*arguments)
        return answer | {"links": self._gateway.status()} if verb == "status" and self._gateway else answer

    def _on_goodbye(self, address: str) -> None:
        self._post.forget(address)

    def _on_idle(self, *report: Any) -> None:
        assert self.troupe.rounds
        self.troupe.rounds.idle(*report)

    def _on_finished(self, name: str, ok: bool, result: bytes) -> None:
        if self._finisher is None and self._outcome.reason in ("", "duration", "idle", "stopped"):
            self._outcome.result, self._outcome.ok = codec.decode(result), ok and not self._outcome.errors
            self._finisher = "" if self._ending.is_set() else name
            self._end("finished")

    def _on_crashed(self, name: str, explanation: str) -> None:
        self._fail(f"{name} crashed:\n{explanation}")

    def _on_fell(self, name: str, explanation: str) -> None:
        self._supervisor.failed(name, f"{name} crashed:\n{explanation}")

    def _on_closed(self, name: str) -> None:
        self.troupe.members[name].state = "stopped"
        self._changed.set()

    def _on_stack(self, *report: Any) -> None:
        self._supervisor.hear_stack(*report)

    def _on_trial(self, *news: Any) -> None:
        self._swapper.hear(*news)
