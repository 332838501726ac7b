"""Noticing hangs and deadlocks, from the actors' gauges. What follows from a hang is up to the actor's lifecycle."""

from collections.abc import Callable
from math import inf

from ..graph import JOURNAL, Edge
from ..protocol import START_GRACE, Address, Stack
from ..transport.gauges import BLOCKED_ON, BUSY_SINCE, CALLS, IN_START_SINCE
from .events import Fail
from .lifecycle import PATIENCE, Lifecycle
from .steps import ON_PROBATION
from .table import ActorTable, System

DEADLOCK_AFTER = 1.0
STACK_WITHIN = 0.2  # seconds for a process to say where it hangs
START_ENDS_WITHIN = START_GRACE + 3.0  # seconds from the end of a run


class Supervisor:
    def __init__(
        self, table: ActorTable, system: System, ask_for_stacks: Callable[[Address], None], duration: float | None
    ) -> None:
        self._table = table
        self._system = system
        self._ask_for_stacks = ask_for_stacks
        self._sim_duration = duration if table.layout.graph.clock == "sim" else None
        self._stacks: dict[str, Stack] = {}
        self._suspect: tuple[object, float] = (None, 0.0)
        self._doomed: set[Address] = set()
        self.verdicts: dict[Address, dict[str, str]] = {}  # why a process is being killed, by the actor at fault
        self.ending_since: float | None = None
        self.resumed_at = 0.0  # time before this was spent paused, or at a debugger's prompt

    def hear_stack(self, name: str, stack: Stack) -> None:
        self._stacks[name] = stack

    def inspect(self) -> None:
        """Called several times a second."""
        now = self._system.monotonic()
        for name, actor in self._table.actors.items():
            process = actor.working_process
            if process and process not in self._doomed and self._describe_hang(actor, now):
                self._doomed.add(process)
                self._stacks.clear()
                self._ask_for_stacks(process)
                self._system.call_later(STACK_WITHIN, lambda name=name, process=process: self._end_hang(name, process))
        if self.ending_since is None:
            self._look_for_deadlock(now)
        if self.ending_since is None and self._sim_duration is not None:
            self._look_for_stopped_clock(now, self._sim_duration)

    def full_cycle(self) -> list[Edge]:
        """Edges around which each actor waits for room at the next one."""
        blocked = {name: gauges.values[BLOCKED_ON] for name, gauges in self._table.layout.gauges.items()}
        waits = {name: self._table.layout.edges[edge - 1] for name, edge in blocked.items() if edge}
        while waits:
            path: dict[str, Edge] = {}
            name = next(iter(waits))
            while name in waits:
                path[name] = waits.pop(name)
                name = path[name].consumer
            if name in path:
                return list(path.values())[list(path).index(name) :]
        return []

    def _describe_hang(self, actor: Lifecycle, now: float) -> tuple[str, str] | None:
        """What is wrong, and what to do about it."""
        gauges = self._table.layout.gauges[actor.name].values
        busy_for = now - max(gauges[BUSY_SINCE] / 1e9, self.resumed_at) if gauges[BUSY_SINCE] else 0
        in_start_since = gauges[IN_START_SINCE] / 1e9 or inf
        if actor.candidate and actor.step in ON_PROBATION:
            if busy_for > (limit := actor.candidate.timeout):
                return f"it hangs: a handler has not returned in {limit:g} s.", "If it is only slow, raise --timeout."
        elif busy_for > (limit := actor.spec.hang_after or inf):
            cause = f"{actor.name} hangs: a handler has not returned in {limit:g} s."
            return cause, "If it is only slow, raise its `hang_after`."
        elif now > max(self.ending_since or inf, in_start_since, self.resumed_at) + START_ENDS_WITHIN:
            cause = f"{actor.name} hangs: the run is over, and its start() neither returns nor can be cancelled."
            return cause, "Let it await, or move its loop into a timer."
        return None

    def _end_hang(self, name: str, process: Address) -> None:
        self._doomed.discard(process)
        actor = self._table.actors.get(name)  # `apply` may have removed it meanwhile
        if actor is None or actor.working_process != process:
            return
        hang = self._describe_hang(actor, self._system.monotonic())
        if hang is None:
            return
        cause, fix = hang
        stacks = self._stacks
        # In a shared process, the one that blocks holds up the others.
        housemates = self._table.residents.get(process, ())
        culprit = next((other for other in housemates if other in stacks and stacks[other].is_blocking), name)
        place = f" It is at:\n{stacks[culprit].text}\n" if culprit in stacks else " "
        self._doomed.add(process)
        self.verdicts[process] = {culprit: f"{cause.replace(name, culprit, culprit != name)}{place}{fix}"}
        self._system.kill(process)

    def _look_for_deadlock(self, now: float) -> None:
        cycle = self.full_cycle()
        members = [self._table.layout.gauges[edge.producer] for edge in cycle]
        progress = [(g.values[CALLS], [sent[0] for port, sent in g.sent.items() if port != JOURNAL]) for g in members]
        if not cycle or progress != self._suspect[0]:
            self._suspect = progress, now
        elif now > max(self._suspect[1], self.resumed_at) + DEADLOCK_AFTER:
            self._system.fail(Fail(describe_deadlock(cycle)))

    def _look_for_stopped_clock(self, now: float, duration: float) -> None:
        for name, actor in self._table.actors.items():
            since = self._table.layout.gauges[name].values[IN_START_SINCE] / 1e9
            limit = max(duration, actor.spec.hang_after or PATIENCE)
            if since and now > max(since, self.resumed_at) + limit:
                cause = f"{name} has been in start() for {limit:g} s, and simulated time cannot pass until it returns."
                fix = "Move its loop into a timer. If it is only slow, raise its `hang_after`."
                return self._system.fail(Fail(f"{cause} {fix}"))


def describe_deadlock(cycle: list[Edge]) -> str:
    waits = [f"  {e.producer} waits to send {e.topic} to {e.consumer}.{e.port} (queue of {e.queue})" for e in cycle]
    fix = "Make one of these edges `queue: latest`, give it a longer queue, or send less in one handler."
    return "\n".join(["deadlock: the queues around a cycle are full.", *waits, fix])
