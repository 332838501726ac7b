"""Replacing an actor while the graph runs. `audition.py` and `understudy.py` are the two other sides."""

import asyncio
import signal
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any

from ..graph import ActorSpec
from ..problems import BadInput, Refused
from ..schema import difference
from .options import PROBATION, TIMEOUT
from .processes import Process
from .troupe import Troupe


@dataclass
class Candidate:
    name: str
    spec: ActorSpec
    process: Process
    timeout: float
    facts: dict[str, Any] = field(default_factory=dict)
    proved: asyncio.Event = field(default_factory=asyncio.Event)  # it has finished a call
    failure: str | None = None


class Swapper:
    def __init__(self, troupe: Troupe, ending: asyncio.Event) -> None:
        self._troupe, self._ending = troupe, ending
        self._candidates: dict[str, Candidate] = {}  # by address
        self.shadows: dict[str, Candidate] = {}  # by actor

    async def swap(
        self, name: str, spec: ActorSpec, asked: list[str], probation: float = PROBATION, timeout: float = TIMEOUT
    ) -> float:
        """Returns the longest pause in seconds. If it raises Refused, the old actor is at work."""
        async with self._changing(name), self._candidate(name, spec, timeout) as candidate:
            await self._load(candidate, asked)
            await self._rehearse(candidate, may_start=not self._is_exclusive(candidate))
            return await self._make_live(candidate, probation)

    async def shadow(self, name: str, spec: ActorSpec, asked: list[str], timeout: float) -> None:
        async with self._changing(name), self._candidate(name, spec, timeout) as candidate:
            await self._load(candidate, asked)
            if candidate.facts["owns_device"] or self._troupe.members[name].facts["owns_device"]:
                raise Refused("an actor that owns a device cannot be shadowed: both would drive it")
            await self._rehearse(candidate, may_start=True)
            await self._troupe.ask(name, "shadow", candidate.process.address)
            self.shadows[name] = candidate

    async def findings(self, name: str) -> dict[str, Any]:
        """How the shadow's outputs have differed so far. A shadow that has failed is dismissed."""
        candidate = self._shadow_of(name)
        try:
            return await self._ask(candidate, "findings()", "findings", name)
        except Refused:
            await self.discard(name)
            raise

    async def promote(self, name: str, probation: float) -> float:
        candidate = self._shadow_of(name)
        del self.shadows[name]
        async with self._changing(name), self._dismissed_on_failure(candidate):
            return await self._make_live(candidate, probation)

    async def discard(self, name: str) -> None:
        candidate = self._shadow_of(name)
        del self.shadows[name]
        await self._dismiss(candidate)

    def hear(self, address: str, news: str, cause: str | None = None) -> None:
        """From the incumbent, during a trial."""
        if candidate := self._candidates.get(address):
            candidate.proved.set()
            if news == "failed":
                candidate.failure = cause
                candidate.process.signal(signal.SIGKILL)

    # The steps.

    async def _load(self, candidate: Candidate, asked: list[str]) -> None:
        try:
            async with asyncio.timeout(candidate.timeout):
                candidate.facts = await self._troupe.load(candidate.name, candidate.spec, candidate.process, asked)
        except TimeoutError:
            raise Refused(_hangs("its import and setup()", candidate.timeout)) from None
        candidate.spec = replace(candidate.spec, params=candidate.facts["params"])
        old, new = self._troupe.members[candidate.name].facts["ports"], candidate.facts["ports"]
        for port in old | new:
            if port not in old or port not in new:
                raise Refused(f"it has other ports: only the {'old' if port in old else 'new'} code has the {port}")
            if mismatch := difference(new[port], old[port]):
                raise Refused(f"it has other ports: the {port} has changed ({mismatch})")

    async def _rehearse(self, candidate: Candidate, may_start: bool) -> None:
        time_ns, saved = await self._troupe.ask(candidate.name, "lend")
        await self._ask(candidate, "start()", "rehearse", candidate.name, time_ns, saved, may_start)

    async def _make_live(self, candidate: Candidate, probation: float) -> float:
        troupe, name, member = self._troupe, candidate.name, self._troupe.members[candidate.name]
        exclusive = self._is_exclusive(candidate)
        first_pause = await troupe.ask(name, "try_out", candidate.process.address, exclusive, candidate.timeout)
        await self._probation(candidate, probation)
        with troupe.hold_time():
            began = time.monotonic()
            cargo = await troupe.ask(name, "hand_over")
            del self._candidates[candidate.process.address]
            troupe.graph.actors[name] = replace(candidate.spec, owns_device=candidate.facts["owns_device"])
            member.facts, member.swaps = candidate.facts, member.swaps + 1
            await troupe.move(name, candidate.process, cargo)
            return max(first_pause, time.monotonic() - began)

    async def _probation(self, candidate: Candidate, seconds: float) -> None:
        """An actor that is seldom called gets up to three times as long, to be called once."""

        async def served() -> None:
            await asyncio.sleep(seconds)
            await candidate.proved.wait()

        tasks = [asyncio.create_task(served()), asyncio.create_task(self._ending.wait())]
        await asyncio.wait([*tasks, candidate.process.exited], timeout=3 * seconds, return_when="FIRST_COMPLETED")
        for task in tasks:
            task.cancel()
        if candidate.failure:
            raise Refused(candidate.failure)

    async def _dismiss(self, candidate: Candidate) -> None:
        if candidate.process.address in self._candidates:
            candidate.process.signal(signal.SIGKILL)
            await asyncio.shield(candidate.process.exited)
            del self._candidates[candidate.process.address]
            with suppress(Refused):
                await self._troupe.ask(candidate.name, "dismiss", candidate.process.address)

    # What the steps share.

    @asynccontextmanager
    async def _changing(self, name: str) -> AsyncIterator[None]:
        member = self._troupe.member(name)
        if name in self._troupe.graph.loggers():
            raise Refused("the logger cannot be swapped: its file would be cut in two")
        async with member.changing:
            if member.state != "running" or self._ending.is_set():
                raise Refused(f"{name} is {'stopping' if member.state == 'running' else member.state}")
            if name in self.shadows:
                await self.discard(name)
            member.state = "swapping"
            try:
                yield
            finally:
                member.state = "running" if member.state == "swapping" else member.state

    def _candidate(self, name: str, spec: ActorSpec, timeout: float) -> Any:
        process = self._troupe.spawn()
        self._candidates[process.address] = candidate = Candidate(name, spec, process, timeout)
        process.exited.add_done_callback(lambda _: self._candidate_exited(candidate))
        return self._dismissed_on_failure(candidate)

    @asynccontextmanager
    async def _dismissed_on_failure(self, candidate: Candidate) -> AsyncIterator[Candidate]:
        try:
            yield candidate
        except (Refused, BadInput):
            await self._dismiss(candidate)
            raise

    def _candidate_exited(self, candidate: Candidate) -> None:
        if candidate.process.address in self._candidates:
            candidate.failure = candidate.failure or f"its process {candidate.process.describe_exit()}"
            if address := self._troupe.routes.get(candidate.name):
                self._troupe.post.send(address, ("candidate_gone", candidate.name, candidate.failure))

    async def _ask(self, candidate: Candidate, what: str, *packet: Any) -> Any:
        try:
            async with asyncio.timeout(candidate.timeout):
                return await self._troupe.ask_process(candidate.process, *packet)
        except TimeoutError:
            raise Refused(_hangs(what, candidate.timeout)) from None

    def _is_exclusive(self, candidate: Candidate) -> bool:
        """Whether the old actor must stop before the new one starts."""
        old = self._troupe.members[candidate.name].facts
        return old["has_stop"] or old["owns_device"] or candidate.facts["owns_device"]

    def _shadow_of(self, name: str) -> Candidate:
        self._troupe.member(name)
        if name not in self.shadows:
            raise Refused(f"{name} has no shadow. Start one with `swap --shadow`.")
        return self.shadows[name]


def _hangs(what: str, timeout: float) -> str:
    return f"it hangs: {what} did not end within {timeout:g} s. If it is only slow, raise --timeout."
