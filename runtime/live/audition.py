"""The incumbent's side of a swap.

On trial, the candidate runs in its own process, but this station keeps the edges: it forwards each call,
and lets the outputs out only when the handler has returned. So a candidate that fails, even by a
segmentation fault, has done each call wholly or not at all, and the incumbent can carry on from there.
"""

import asyncio
from time import monotonic_ns
from typing import Any

from .. import codec
from ..problems import Refused
from ..runner import Op, Saved, Take
from .edges import WINDOW_BYTES
from .station import Station

SHADOW_BACKLOG = 10_000  # calls that a shadow may fall behind


class Shadow:
    """Shows a candidate each call and what came of it, and never waits for it."""

    def __init__(self, station: Station, address: str) -> None:
        self._station, self._address = station, address
        self._calls = self._bytes = 0

    async def call(self, method: str, sequence: int, payload: codec.Payload | None) -> None:
        station, flat = self._station, payload and codec.flatten(payload)
        station.overheard = ops = []
        await station.call(method, sequence, payload)
        station.overheard = None
        size = len(flat or b"") + sum(len(op[2]) for op in ops if op[0] == "sent")
        self._calls, self._bytes = self._calls + 1, self._bytes + size
        packet = ("mirror", station.name, station.host.post.address, station.host.now_ns(), method, flat, ops, size)
        if self._calls > SHADOW_BACKLOG or self._bytes > 2 * WINDOW_BYTES:
            station.deputy = None
            packet = ("give_up", station.name, "it could not keep up with the live inputs")
        station.host.post.send(self._address, packet)

    def caught_up(self, size: int) -> None:
        self._calls, self._bytes = self._calls - 1, self._bytes - size


class Trial:
    def __init__(self, station: Station, address: str, timeout: float) -> None:
        self._station, self._address, self._timeout = station, address, timeout
        self._finished: list[tuple[str, bytes | None, list[Op]]] = []
        self._is_live = self._has_stopped = False
        self._gone = asyncio.Event()
        self.failure: str | None = None

    async def open(self, exclusive: bool) -> float:
        """Move the state over. Returns the pause in seconds."""
        station, began = self._station, monotonic_ns()
        if exclusive:  # the two must not hold the device at once
            await station.call("stop")
            self._has_stopped = True
        entrance = await self._ask("enter", station.runner.save())
        if entrance is None:
            raise Refused(self.failure)
        if station.journal:
            station.journal.event("code", "swap", entrance["version"], entrance["early"])
        self._is_live, station.deputy = True, self
        await self._perform("start", 0, entrance["ops"])
        if station.journal:
            station.journal.event("state", entrance["state"])
        station.alarms.arrange(entrance["schedule"])
        return (monotonic_ns() - began) / 1e9

    async def call(self, method: str, sequence: int, payload: codec.Payload | None) -> None:
        flat = None if payload is None else codec.flatten(payload)
        if (ops := await self._ask("act", method, flat)) is None:
            await self._station.call(method, sequence, payload)
            return
        if not self._finished:
            self._tell_launcher("proved")
        self._finished.append((method, flat, ops))
        await self._perform(method, sequence, ops)

    def candidate_is_gone(self, cause: str) -> None:
        self.failure = self.failure or cause
        self._gone.set()
        self._station.host.post.forget(self._address, cause)

    async def roll_back(self) -> None:
        station, runner = self._station, self._station.runner
        was_live, has_stopped = self._is_live, self._has_stopped
        self._is_live = self._has_stopped = False
        station.deputy = None
        if was_live:
            if runner.interface.outputs and not has_stopped:
                await self._catch_up()
            if station.journal:
                station.journal.event("back", runner.save())
            station.alarms.arrange(runner.interface.schedule(runner.actor))
        if has_stopped:
            await station.call("start")

    async def _catch_up(self) -> None:
        """Bring the incumbent's own state past the calls that the candidate finished, and say nothing."""
        station, runner = self._station, self._station.runner
        before: Saved = runner.save()
        runner.attach(take := Take(lambda: station.host.now_ns() / 1e9))
        try:
            for method, payload, ops in self._finished:
                take.follow(ops)
                await runner.call(method, payload)
        except Exception:  # these inputs were never its own, so they are no reason to stop the run
            runner.restore(before)
        finally:
            runner.attach(station)

    async def _perform(self, method: str, sequence: int, ops: list[Op]) -> None:
        station, journal = self._station, self._station.journal
        if journal:
            journal.note(("call", method, sequence, station.host.now_ns()))
        for op in ops:
            if op[0] == "sent":
                await station.send(op[1], op[2])
            elif op[0] == "finish":
                station.declare(op[1], op[2])
            elif journal:
                journal.note(op)
        if journal:
            journal.done(0, None)

    async def _ask(self, verb: str, *arguments: Any) -> Any:
        """The candidate's answer. If there is none, the incumbent is back when this returns None."""
        station = self._station
        if self.failure is None:
            try:
                async with asyncio.timeout(self._timeout):
                    packet = (verb, station.name, station.host.now_ns(), *arguments)
                    return await station.host.post.ask(self._address, packet)
            except TimeoutError:
                doing = "start()" if verb == "enter" else f"{arguments[0]}()"
                self.failure = f"it hangs: {doing} did not return within {self._timeout:g} s"
            except Refused as refusal:
                self.failure = str(refusal)
        self._tell_launcher("failed", self.failure)
        await self._gone.wait()
        await self.roll_back()
        return None

    def _tell_launcher(self, *news: Any) -> None:
        host = self._station.host  # not by `report`: under the sim clock that would wait for this very call
        host.post.send(host.launcher, ("trial", self._address, *news))
