"""What `status` shows, and what a run's outcome counts."""

import logging
from collections import deque
from typing import Any, NamedTuple

from ..graph import JOURNAL, ActorSpec, Edge
from ..messages.params import merge_setting
from ..protocol import Loaded, Plain
from ..transport.gauges import BLOCKED_ON, CALLS, NOT_BEGUN, UNRECORDED
from ..transport.timing import Timing
from .lifecycle import Lifecycle
from .steps import ON_PROBATION, STARTING, SWAPPING, Step
from .table import ActorTable

# A timer skips many ticks if it skips this share of them, and at least so many, over at least so long.
MANY_SHARE = 0.2
MANY_TICKS = 20
MANY_SECONDS = 2.0
log = logging.getLogger("actor.supervisor")


class Ticks(NamedTuple):
    """A timer's counts at some time."""

    time: float = 0.0
    calls: int = 0
    skipped: int = 0


class StatusBoard:
    def __init__(self, table: ActorTable) -> None:
        self._table = table
        self._samples: deque[tuple[float, dict[str, int]]] = deque(maxlen=5)
        self._ticks: dict[tuple[str, str], Ticks] = {}  # by actor and handler, when each timer was last judged
        self._skipping: set[tuple[str, str]] = set()  # the timers that have been warned of

    def sample(self, now: float) -> None:
        """Called several times a second, with the time on the run's clock."""
        self._samples.append((now, self._counts()))
        for name in self._table.actors:
            for handler, timing in self._table.layout.gauges[name].timings.items():
                if timing.skipped and (name, handler) not in self._skipping:
                    self._judge_timer(name, handler, timing, now)

    def describe(self, now: float, pids: dict[str, int]) -> dict[str, Plain]:
        """Each actor's status, by name. `pids` are by address."""
        counts = self._counts()
        actors: dict[str, Plain] = {}
        for name, actor in self._table.actors.items():
            gauges = self._table.layout.gauges[name]
            timed_calls = sum(timing.calls for timing in gauges.timings.values())
            total_ns = sum(timing.total_ns for timing in gauges.timings.values())
            longest_ns = max((timing.longest_ns for timing in gauges.timings.values()), default=0)
            shadow = _shadow(actor)
            actors[name] = {
                "state": _state(actor, bool(gauges.values[BLOCKED_ON])),
                "pid": pids[self._table.routes[name]],
                "use": actor.spec.use,
                "params": _params(actor.spec, actor.facts),
                "restarts": actor.restarts,
                "swaps": actor.swaps,
                "shadowed": shadow is not None,
                "shadow": shadow,
                "calls": gauges.values[CALLS],
                "handler_ms": {"mean": total_ns / max(timed_calls, 1) / 1e6, "max": longest_ns / 1e6},
                "handlers": self._handlers(name),
                "unrecorded": gauges.values[UNRECORDED],
                "inputs": self._inputs(name, counts),
                "outputs": self._outputs(name, now),
            }
        return actors

    def timing(self) -> dict[str, Plain]:
        """The timing of each handler that has been called, by ACTOR/HANDLER."""
        return {f"{name}/{handler}": it for name in self._table.actors for handler, it in self._handlers(name).items()}

    def unrecorded(self) -> int:
        return sum(gauges.values[UNRECORDED] for gauges in self._table.layout.gauges.values())

    def dropped(self) -> dict[str, int]:
        """By ACTOR/INPUT, once the run is over. What was sent and never handled counts too."""
        table = self._table
        counts = self._counts()
        dropped: dict[str, int] = {}
        for name in table.actors:  # one on another host has no gauges here
            for edge_id, (taken, count) in table.layout.gauges[name].taken.items():
                edge = table.layout.edges[edge_id]
                if not table.runs_backwards(edge_id):
                    count += _behind(counts.get(edge.topic, 0), taken)
                if count and _is_input(edge):
                    key = f"{name}/{edge.port}"
                    dropped[key] = dropped.get(key, 0) + count
        return dropped

    def _counts(self) -> dict[str, int]:
        """The number of messages sent, by topic."""
        every = self._table.layout.gauges.items()
        return {f"{name}/{port}": count[0] for name, gauges in every for port, count in gauges.sent.items()}

    def _inputs(self, name: str, counts: dict[str, int]) -> dict[str, Plain]:
        layout = self._table.layout
        inputs: dict[str, Plain] = {}
        for edge_id, (taken, dropped) in layout.gauges[name].taken.items():
            edge = layout.edges[edge_id]
            if _is_input(edge):
                key = edge.port if edge.port not in inputs else f"{edge.port} from {edge.topic}"
                depth = min(_behind(counts.get(edge.topic, 0), taken), edge.queue or 1)
                inputs[key] = {"from": edge.topic, "queue": edge.queue or "latest", "depth": depth, "dropped": dropped}
        return inputs

    def _outputs(self, name: str, now: float) -> dict[str, Plain]:
        then, before = self._samples[0] if self._samples else (0.0, {})
        elapsed = max(now - then, 1e-9)
        return {
            port: {"sent": sent, "rate": (sent - before.get(f"{name}/{port}", 0)) / elapsed}
            for port, (sent,) in self._table.layout.gauges[name].sent.items()
            if port != JOURNAL
        }

    def _handlers(self, name: str) -> dict[str, Plain]:
        handlers: dict[str, Plain] = {}
        for handler, timing in self._table.layout.gauges[name].timings.items():
            figures = timing.describe()
            if "skipped" in figures:
                figures["skips_many"] = (name, handler) in self._skipping
            if figures["calls"]:
                handlers[handler] = figures
        return handlers

    def _judge_timer(self, name: str, handler: str, timing: Timing, now: float) -> None:
        """Only the ticks since the last judgement count, so that a long healthy time hides nothing."""
        before = self._ticks.get((name, handler), Ticks())
        skipped = timing.skipped - before.skipped
        if skipped < MANY_TICKS or now < before.time + MANY_SECONDS:
            return
        self._ticks[name, handler] = Ticks(now, timing.calls, timing.skipped)
        due = skipped + timing.calls - before.calls
        if skipped >= MANY_SHARE * due:
            self._skipping.add((name, handler))
            log.warning("%s", _describe_skipping(f"{name}.{handler}", skipped, due, timing.describe()))


def _describe_skipping(timer: str, skipped: int, due: int, figures: dict[str, Any]) -> str:
    took = figures["time_ms"]
    late = figures["late_ms"]
    return (
        f"the timer {timer} has skipped {skipped} of its last {due} ticks. Its period is {figures['period_ms']:g} ms. "
        f"A call takes {took['p50']:.3g} ms (at worst {took['max']:.0f}), "
        f"and begins {late['p50']:.3g} ms late (at worst {late['max']:.0f}). "
        "`funnelflow status` shows the timing of every handler."
    )


def _is_input(edge: Edge) -> bool:
    return edge.output != JOURNAL and edge.kind != "answer"


def _behind(sent: int, taken: int) -> int:
    return 0 if taken == NOT_BEGUN else max(sent - taken, 0)


def _params(spec: ActorSpec, facts: Loaded | None) -> dict[str, Plain]:
    """Those that were given, and the defaults of the others."""
    defaults = facts.defaults if facts else {}
    return defaults | {name: merge_setting(defaults.get(name), value) for name, value in spec.params.items()}


def _shadow(actor: Lifecycle) -> dict[str, Plain] | None:
    candidate = actor.candidate
    if not candidate or not candidate.is_shadow or actor.step in SWAPPING:
        return None
    return {"use": candidate.spec.use, "params": _params(candidate.spec, candidate.facts)}


def _state(actor: Lifecycle, is_blocked: bool) -> str:
    if actor.has_failed:
        return "dead"
    if actor.step in STARTING:
        return "starting"
    if actor.step in (*SWAPPING, *ON_PROBATION):
        return "swapping"
    if actor.step in (Step.RESTARTING, Step.STOPPING, Step.STOPPED):
        return actor.step.name.lower()
    return "blocked" if is_blocked else "running"
