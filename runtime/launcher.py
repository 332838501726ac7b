"""One run of a graph: start its processes, wait for its end, and wind it down."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from . import codec
from .graph import Graph
from .post import Packet, Post
from .processes import Processes, describe_exit
from .rounds import Rounds

STALL = 10.0  # seconds that a run may take to wind down without handling a message


@dataclass
class Outcome:
    ok: bool
    reason: str  # finished, duration, idle, stopped or crashed
    result: dict[str, Any] = field(default_factory=dict)
    errors: list[str] = field(default_factory=list)
    dropped: dict[str, int] = field(default_factory=dict)  # by ACTOR/INPUT, on `latest` edges


class Launcher:
    """Each `_on_` method answers the workers' packet of that name."""

    def __init__(self, graph: Graph, duration: float | None = None, stdout: int | None = None) -> None:
        self.graph, self._duration, self._stdout = graph, duration, stdout
        self._routes: dict[str, str] = {}  # each living actor's process
        self._rounds: Rounds | None = None
        self._ready: set[str] = set()
        self._closed: set[str] = set()
        self._changed = asyncio.Event()
        self._outcome = Outcome(True, "")
        self._finisher: str | None = None
        self._begun = self._abandoned = False

    async def run(self) -> Outcome:
        self._processes = Processes(self._stdout)
        self._post = Post(self._processes.launcher, self._dispatch)
        try:
            self._spawn()
            await self._until(lambda: self._ready == self.graph.actors.keys() or self._outcome.reason)
            if not self._outcome.reason:
                self._begin()
                await self._until(lambda: self._outcome.reason)
                await self._wind_down()
        finally:
            for address in set(self._routes.values()):
                self._post.send(address, ("exit",))
            self._routes.clear()
            await self._processes.close(grace=1.0 if self._begun and not self._abandoned else 0)
            self._post.close()
        return self._outcome

    def stop(self) -> None:
        """End the run in good order. A second call gives up waiting."""
        self._abandoned = bool(self._outcome.reason)
        self._end("stopped", ok=False)
        if self._rounds:
            self._rounds.advance()

    def _spawn(self) -> None:
        groups = {self._processes.spawn(self._process_exited): names for names in self.graph.processes()}
        homes = {name: address for address, names in groups.items() for name in names}
        self._routes.update({name: homes[name] for name in self.graph.actors})
        for address, names in groups.items():
            self._post.send(address, ("load", codec.encode(self.graph), names, self._routes))

    def _begin(self) -> None:
        self._begun = True
        if self.graph.clock == "sim":
            self._rounds = Rounds(self._post, self._routes, self._dispatch, self._at_rest)
            self._rounds.until_ns = None if self._duration is None else round(self._duration * 1e9)
        elif self._duration is not None:
            asyncio.get_running_loop().call_later(self._duration, self._end, "duration")
        self._tell_all("begin", time.monotonic_ns())
        if self._rounds:
            self._rounds.advance()

    async def _wind_down(self) -> None:
        """Each actor stops once those upstream of it have, and it has handled all that they sent."""
        try:
            await self._until(lambda: self._abandoned or self._closed >= self._routes.keys(), patience=STALL)
        except TimeoutError:
            self._abandoned = True
        if stuck := [name for name in self._order() if name not in self._closed]:
            self._fail(f"{stuck[0]} did not stop, so it was killed. One of its handlers does not return.")

    def _end(self, reason: str, ok: bool = True) -> None:
        if not self._outcome.reason:
            self._outcome.reason, self._outcome.ok = reason, ok
            self._halt()
        self._changed.set()

    def _halt(self) -> None:
        if self._begun:
            self._tell_all("halt", self._order())

    def _order(self) -> list[str]:
        return [name for name in self.graph.upstream_first(self._finisher) if name in self._routes]

    def _fail(self, error: str) -> None:
        self._outcome.errors.append(error)
        self._end("crashed")
        self._outcome.ok = False

    def _at_rest(self) -> None:
        assert self._rounds
        self._end("duration" if self._rounds.time_ns == self._rounds.until_ns else "idle")

    def _process_exited(self, address: str, code: int) -> None:
        self._post.drain()
        if names := [name for name, route in self._routes.items() if route == address]:
            for name in names:
                del self._routes[name]
            self._fail(f"the process of {', '.join(names)} {describe_exit(code)}")
            self._halt()
            if self._rounds:
                self._rounds.idle(address, [], None)

    def _tell_all(self, verb: str, *arguments: Any) -> None:
        for name, address in self._routes.items():
            if self._rounds:
                self._rounds.send(name, (verb, name, *arguments))
            else:
                self._post.send(address, (verb, name, *arguments))

    async def _until(self, condition: Callable[[], object], patience: float | None = None) -> None:
        while not condition():
            self._changed.clear()
            await asyncio.wait_for(self._changed.wait(), patience)

    def _dispatch(self, packet: Packet) -> None:
        getattr(self, f"_on_{packet[0]}")(*packet[1:])

    def _on_ready(self, name: str) -> None:
        self._ready.add(name)
        self._changed.set()

    def _on_idle(self, *report: Any) -> None:
        assert self._rounds
        self._rounds.idle(*report)

    def _on_progress(self) -> None:
        self._changed.set()

    def _on_finished(self, name: str, ok: bool, result: bytes) -> None:
        if self._finisher is None and self._outcome.reason in ("", "duration", "idle"):
            self._finisher, self._outcome.result = name, codec.decode(result)
            self._end("finished")
            self._outcome.ok = ok and not self._outcome.errors

    def _on_crashed(self, name: str, explanation: str) -> None:
        self._fail(f"{name} crashed:\n{explanation}")

    def _on_closed(self, name: str, drops: dict[str, int]) -> None:
        self._closed.add(name)
        self._outcome.dropped |= {f"{name}/{port}": count for port, count in drops.items()}
        self._changed.set()
