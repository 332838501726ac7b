"""What `status` shows, and what a run's outcome counts."""

from collections import deque

from ..graph import JOURNAL
from ..protocol import Plain
from ..transport.gauges import BLOCKED_ON, CALLS, LONGEST_NS, NOT_BEGUN, TOTAL_NS, UNRECORDED
from .lifecycle import Lifecycle
from .steps import ON_PROBATION, STARTING, SWAPPING, Step
from .table import ActorTable


class StatusBoard:
    def __init__(self, table: ActorTable) -> None:
        self._table = table
        self._samples: deque[tuple[float, dict[str, int]]] = deque(maxlen=5)

    def sample(self, now: float) -> None:
        """Called several times a second, with the time on the run's clock."""
        self._samples.append((now, self._counts()))

    def describe(self, now: float, pids: dict[str, int]) -> dict[str, Plain]:
        """`pids` are by address."""
        table, counts = self._table, self._counts()
        then, before = self._samples[0] if self._samples else (0.0, {})
        elapsed = max(now - then, 1e-9)
        actors: dict[str, Plain] = {}
        for name, actor in table.actors.items():
            gauges, inputs, outputs = table.layout.gauges[name], {}, {}
            for edge_id, (taken, dropped) in gauges.taken.items():
                if (edge := table.layout.edges[edge_id]).output != JOURNAL and edge.kind != "answer":
                    port = edge.port if edge.port not in inputs else f"{edge.port} from {edge.topic}"
                    depth = min(_behind(counts.get(edge.topic, 0), taken), edge.queue or 1)
                    inputs[port] = {
                        "from": edge.topic,
                        "queue": edge.queue or "latest",
                        "depth": depth,
                        "dropped": dropped,
                    }
            for port, (sent,) in gauges.sent.items():
                if port != JOURNAL:
                    outputs[port] = {"sent": sent, "rate": (sent - before.get(f"{name}/{port}", 0)) / elapsed}
            values = gauges.values
            actors[name] = {
                "state": _state(actor, bool(values[BLOCKED_ON])),
                "pid": pids[table.routes[name]],
                "use": actor.spec.use,
                "restarts": actor.restarts,
                "swaps": actor.swaps,
                "shadowed": bool(actor.candidate and actor.candidate.is_shadow and actor.step not in SWAPPING),
                "calls": values[CALLS],
                "handler_ms": {"mean": values[TOTAL_NS] / max(values[CALLS], 1) / 1e6, "max": values[LONGEST_NS] / 1e6},
                "unrecorded": values[UNRECORDED],
                "inputs": inputs,
                "outputs": outputs,
            }
        return actors

    def unrecorded(self) -> int:
        return sum(gauges.values[UNRECORDED] for gauges in self._table.layout.gauges.values())

    def dropped(self) -> dict[str, int]:
        """By ACTOR/INPUT, once the run is over. What was sent and never handled counts too."""
        table, counts, dropped = self._table, self._counts(), {}
        for name in table.actors:  # one on another host has no gauges here
            for edge_id, (taken, count) in table.layout.gauges[name].taken.items():
                edge = table.layout.edges[edge_id]
                count += 0 if table.runs_backwards(edge_id) else _behind(counts.get(edge.topic, 0), taken)
                if count and edge.output != JOURNAL and edge.kind != "answer":
                    dropped[f"{name}/{edge.port}"] = dropped.get(f"{name}/{edge.port}", 0) + count
        return dropped

    def _counts(self) -> dict[str, int]:
        every = self._table.layout.gauges.items()
        return {f"{name}/{port}": count[0] for name, gauges in every for port, count in gauges.sent.items()}


def _behind(sent: int, taken: int) -> int:
    return 0 if taken == NOT_BEGUN else max(sent - taken, 0)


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
