"""Noticing hangs and deadlocks, and applying each actor's policy when it fails."""

import asyncio
import logging
import os
import signal
import time
from collections.abc import Callable
from contextlib import ExitStack

from ..graph import Edge
from ..problems import BadInput, Refused
from .gauges import BLOCKED_ON, BUSY_SINCE, CALLS
from .troupe import Troupe

FIRST_BACK_OFF, LONGEST_BACK_OFF = 0.1, 5.0
FORGIVEN_AFTER = 30.0  # seconds of health, after which failures are counted from nothing again
DEADLOCK_AFTER = 1.0
log = logging.getLogger("actor.supervisor")


class Supervisor:
    def __init__(self, troupe: Troupe, ending: asyncio.Event, fail: Callable[[str], None]) -> None:
        """`fail` ends the run with an error."""
        self._troupe, self._ending, self._fail = troupe, ending, fail
        self._failures: dict[str, tuple[int, float]] = {}  # how many in a row, and when the last was
        self._stacks: dict[str, tuple[bool, str]] = {}
        self._suspect: tuple[object, float] = (None, 0.0)
        self._tasks: set[asyncio.Task[None]] = set()
        self.verdicts: dict[str, str] = {}  # why an actor's process is being killed

    def failed(self, name: str, explanation: str) -> None:
        """The actor has no process any more."""
        spec, member = self._troupe.graph.actors[name], self._troupe.members[name]
        self._troupe.routes.pop(name, None)
        self._troupe.release(member.process)
        count, last = self._failures.get(name, (0, 0.0))
        count = count + 1 if time.monotonic() < last + FORGIVEN_AFTER else 1
        self._failures[name] = count, time.monotonic()
        if spec.on_failure == "stop" or self._ending.is_set() or count > spec.max_restarts:
            member.state = "dead"
            is_spent = count > spec.max_restarts
            self._fail(explanation + (f"\n{name} has failed {count} times in a row." if is_spent else ""))
            return
        member.state, delay = "restarting", min(FIRST_BACK_OFF * 2 ** (count - 1), LONGEST_BACK_OFF)
        log.warning("%s\nrestarting %s in %g s", explanation, name, delay)
        hold = ExitStack()
        hold.enter_context(self._troupe.hold_time())
        self._tasks.add(task := asyncio.create_task(self._restart(name, delay, hold)))
        task.add_done_callback(self._tasks.discard)

    async def _restart(self, name: str, delay: float, hold: ExitStack) -> None:
        troupe, member = self._troupe, self._troupe.members[name]
        with hold:
            async with member.changing:
                process = troupe.spawn()
                try:
                    facts, _ = await asyncio.gather(
                        troupe.load(name, troupe.graph.actors[name], process), asyncio.sleep(delay)
                    )
                    if facts["ports"] != member.facts["ports"]:
                        raise Refused("its file now has other ports")
                    member.restarts, member.state = member.restarts + 1, "running"
                    await troupe.move(name, process, None)
                except (Refused, BadInput) as error:
                    process.signal(signal.SIGKILL)
                    if member.process is not process:  # else its death has been dealt with
                        self.failed(name, f"{name} does not restart: {error}")

    def hear_stack(self, name: str, is_blocking: bool, stack: str) -> None:
        self._stacks[name] = is_blocking, stack

    async def inspect(self) -> None:
        """Called several times a second."""
        for name, member in self._troupe.members.items():
            since, limit = member.gauges.values[BUSY_SINCE], self._troupe.graph.actors[name].hang_after
            if member.state == "running" and since and limit and time.monotonic_ns() > since + limit * 1e9:
                await self._end_hang(name, limit)
        cycle = self.full_cycle()
        members = [self._troupe.members[edge.producer].gauges for edge in cycle]
        progress = cycle and [(g.values[CALLS], [count[0] for count in g.sent.values()][:-1]) for g in members]
        if not cycle or progress != self._suspect[0]:
            self._suspect = progress, time.monotonic()
        elif time.monotonic() > self._suspect[1] + DEADLOCK_AFTER and not self._ending.is_set():
            self._fail(describe_deadlock(cycle))

    async def _end_hang(self, name: str, limit: float) -> None:
        process = self._troupe.members[name].process
        self._stacks.clear()
        process.signal(signal.SIGUSR1)
        await asyncio.sleep(0.2)
        # In a shared process, the one that blocks holds up the others.
        name = next((other for other, (is_blocking, _) in self._stacks.items() if is_blocking), name)
        place = f" It is at:\n{self._stacks[name][1]}\n" if name in self._stacks else " "
        self.verdicts[name] = (
            f"{name} hangs: a handler has not returned in {limit:g} s.{place}"
            "If it is only slow, raise its `hang_after`."
        )
        self._troupe.members[name].gauges.values[BUSY_SINCE] = 0
        process.signal(signal.SIGKILL)
        if process.pid == os.getpid():
            self._fail(self.verdicts[name])

    def full_cycle(self) -> list[Edge]:
        """Edges around which each actor waits for room at the next one."""
        troupe = self._troupe
        blocked = {
            name: troupe.members[name].gauges.values[BLOCKED_ON] for name in troupe.routes if name in troupe.members
        }
        waits = {name: troupe.graph.edges[edge - 1] for name, edge in blocked.items() if edge}
        for name in waits:
            path: list[Edge] = []
            while name in waits and waits[name] not in path:
                path.append(waits[name])
                name = waits[name].consumer
            if name in waits:
                return path[path.index(waits[name]) :]
        return []


def describe_deadlock(cycle: list[Edge]) -> str:
    waits = [f"  {e.producer} waits to send {e.topic} to {e.consumer}.{e.port} (queue of {e.queue})" for e in cycle]
    fix = "Make one of these edges `queue: latest`, give it a longer queue, or send less in one handler."
    return "\n".join(["deadlock: the queues around a cycle are full.", *waits, fix])
