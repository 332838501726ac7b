"""The time from each message of one topic to the first message of another that follows from it, hop by hop.

A message follows from the one that its handler was handling. An actor may also keep what it has heard, and send later
from a timer or another handler. The journal cannot see that, so such a message is taken to follow from the newest
that the actor has heard.
"""

from array import array
from collections import defaultdict
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from ...runtime.problems import BadInput, unknown
from ...runtime.recording.reader import Recording
from .steps import Answer, Begin, End, Send, Steps

Plain = dict[str, Any]


class Hop(NamedTuple):
    kind: Literal["wait", "handler", "held"]
    where: str


@dataclass(slots=True)
class Origin:
    """A message of the first topic."""

    sequence: int
    time_ns: int
    is_settled: bool  # its latency is counted, or is not wanted


class Trail(NamedTuple):
    """The way by which an origin has come as far as `time_ns`."""

    origin: Origin
    time_ns: int
    hops: tuple[Hop, ...] = ()
    durations_ns: tuple[int, ...] = ()
    topics: tuple[str, ...] = ()  # that it has been sent on. It never goes round a loop of the graph.

    def then(self, hop: Hop, time_ns: int) -> "Trail":
        durations_ns = (*self.durations_ns, time_ns - self.time_ns)
        return Trail(self.origin, time_ns, (*self.hops, hop), durations_ns, self.topics)

    @property
    def was_held(self) -> bool:
        return any(hop.kind == "held" for hop in self.hops)


class Listener:
    """What one actor has heard of the first topic, directly or through others."""

    def __init__(self) -> None:
        self.call: Begin | None = None
        self.in_hand: Trail | None = None  # of the message that it is handling
        self.heard: dict[str, Trail] = {}  # the newest by each topic, in the order of their coming

    def hear(self, topic: str, trail: Trail) -> None:
        self.in_hand = trail
        if topic not in self.heard or trail.origin.sequence > self.heard[topic].origin.sequence:
            self.heard.pop(topic, None)
            self.heard[topic] = trail

    def trail_of(self, send: Send) -> Trail | None:
        call = None if send.is_aside else self.call
        in_hand = self.in_hand if call and self.in_hand and send.topic not in self.in_hand.topics else None
        kept = [trail for trail in self.heard.values() if send.topic not in trail.topics]
        newest = max(kept, key=lambda trail: trail.origin.sequence, default=None)
        if in_hand and (not in_hand.was_held or not newest or newest.origin.sequence <= in_hand.origin.sequence):
            trail = in_hand
        elif newest and call:
            trail = newest.then(Hop("held", f"{send.actor}, until {call.method}"), max(call.time_ns, newest.time_ns))
        elif newest:
            trail = newest.then(Hop("held", f"{send.actor}, until a task sends"), send.time_ns)
        else:
            return None
        if call:
            trail = trail.then(Hop("handler", f"{send.actor}.{call.method}"), send.time_ns)
        return trail._replace(topics=(*trail.topics, send.topic))


class Latencies:
    def __init__(self) -> None:
        self.slowest: Trail | None = None
        self._by_path: dict[tuple[Hop, ...], array[int]] = defaultdict(lambda: array("q"))  # each trail's durations

    def add(self, trail: Trail) -> None:
        self._by_path[trail.hops].extend(trail.durations_ns)
        if not self.slowest or sum(trail.durations_ns) > sum(self.slowest.durations_ns):
            self.slowest = trail

    def describe(self) -> Plain:
        assert self.slowest
        tables = {hops: np.reshape(durations, (-1, len(hops))) / 1e6 for hops, durations in self._by_path.items()}
        totals = np.concatenate([table.sum(axis=1) for table in tables.values()])
        paths = [_describe_path(hops, table) for hops, table in tables.items()]
        slowest = self.slowest
        hops = [hop._asdict() | {"ms": ns / 1e6} for hop, ns in zip(slowest.hops, slowest.durations_ns, strict=True)]
        return {
            "count": len(totals),
            "latency_ms": _percentiles(totals),
            "paths": sorted(paths, key=lambda path: -path["count"]),
            "slowest": {"sequence": slowest.origin.sequence, "time": slowest.origin.time_ns / 1e9, "hops": hops},
        }


def measure_latency(recording: Recording, first: str, last: str, start: float, end: float) -> Plain:
    """Of the messages of the topic `first` that were sent from `start` to `end`, in seconds."""
    steps = Steps(recording)
    for topic in (first, last):
        if topic not in recording.graph.topics:
            raise BadInput(recording.path, unknown("topic", topic, recording.graph.topics))
    if first == last:
        raise BadInput(recording.path, f"FROM and TO are both {first}. Give two topics.")
    listeners: dict[str, Listener] = defaultdict(Listener)
    latencies = Latencies()
    sent = 0
    for step in steps:
        listener = listeners[step.actor]
        match step:
            case Begin(actor, method, time_ns, _, cause):
                listener.call = step
                listener.in_hand = None
                if cause and cause.trail:
                    hop = Hop("wait", f"{cause.topic} -> {actor}.{method}")
                    listener.hear(cause.topic, cause.trail.then(hop, time_ns))
            case Answer(_, _, Send(trail=Trail() as trail) as cause):
                listener.hear(cause.topic, trail)
            case End():
                listener.call = None
            case Send(_, topic, sequence, time_ns) if topic == first:
                is_wanted = start <= time_ns / 1e9 <= end
                sent += is_wanted
                step.trail = Trail(Origin(sequence, time_ns, is_settled=not is_wanted), time_ns, topics=(topic,))
                if listener.call and not step.is_aside:  # so that the handler's later messages follow from it
                    listener.in_hand = step.trail
            case Send():
                step.trail = trail = listener.trail_of(step)
                if trail and step.topic == last and not trail.origin.is_settled:
                    trail.origin.is_settled = True
                    latencies.add(trail)
    if not sent:
        raise BadInput(recording.path, f"it has no message of {first} in this range of time")
    if not latencies.slowest:
        cause = f"no message of {last} follows from one of {first}. FROM is the topic upstream, and TO downstream."
        raise BadInput(recording.path, cause)
    return {"from": first, "to": last, "sent": sent, **latencies.describe(), "caveats": steps.caveats()}


def _describe_path(hops: tuple[Hop, ...], table: np.ndarray) -> Plain:
    """`table` has a row for each message, and each hop's milliseconds in a column."""
    whole = float(table.sum())
    described = [
        hop._asdict() | {"ms": _percentiles(column), "share": float(column.sum()) / whole if whole else 0.0}
        for hop, column in zip(hops, table.T, strict=True)
    ]
    return {"count": len(table), "latency_ms": _percentiles(table.sum(axis=1)), "hops": described}


def _percentiles(milliseconds: np.ndarray) -> dict[str, float]:
    values = np.percentile(milliseconds, [50, 90, 99, 100]).round(6).tolist()
    return dict(zip(("p50", "p90", "p99", "max"), values, strict=True))
