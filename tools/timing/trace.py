"""A recording in Chrome's trace format: a track for each actor, a slice for each call, an arrow for each message."""

import json
from collections import Counter
from collections.abc import Iterator
from typing import IO, Any

from ...runtime.messages.plain import jsonable
from ...runtime.recording.events import read_events
from ...runtime.recording.reader import Recording
from .steps import Begin, End, Send, Steps

TraceEvent = dict[str, Any]
NO_END_TIMES = "This recording does not say when handlers ended, so each slice ends at its last message or now()."


def write_trace(recording: Recording, file: IO[str], start: float, end: float) -> dict[str, Any]:
    """Write what happened from `start` to `end`, in seconds. Returns the numbers of calls and of messages."""
    steps = Steps(recording)
    tracks: dict[str, int] = {}  # by actor
    counts: Counter[str] = Counter()
    file.write('{"displayTimeUnit": "ms", "traceEvents": [\n')
    file.write(json.dumps({"ph": "M", "pid": 1, "name": "process_name", "args": {"name": recording.path.name}}))
    for actor, event in _events(recording, steps):
        if not start * 1e6 - event.get("dur", 0) <= event["ts"] <= end * 1e6:
            continue
        if actor not in tracks:
            tracks[actor] = len(tracks) + 2  # 1 is the process's own
            label = {"ph": "M", "pid": 1, "tid": tracks[actor], "name": "thread_name", "args": {"name": actor}}
            file.write(f",\n{json.dumps(label)}")
        counts[event["cat"]] += 1
        file.write(f",\n{json.dumps(event | {'pid': 1, 'tid': tracks[actor]})}")
    file.write("\n]}\n")
    caveats = steps.caveats()
    if recording.graph.clock == "real" and not steps.has_end_times:
        caveats.append(NO_END_TIMES)
    return {"calls": counts["call"], "messages": counts["message"], "caveats": caveats}


def _events(recording: Recording, steps: Steps) -> Iterator[tuple[str, TraceEvent]]:
    """Each event with its actor. A message's `trail` is the number of its arrow."""
    calls: dict[str, Begin] = {}  # by actor, the one that is under way
    arrows = 0
    for step in steps:
        if isinstance(step, Send):
            arrows += 1
            step.trail = arrows
            yield step.actor, _message(step)
        elif isinstance(step, Begin | End):
            if call := calls.pop(step.actor, None):
                yield step.actor, _call(call, step if isinstance(step, End) else None)
            if isinstance(step, Begin):
                calls[step.actor] = step
    for actor, call in calls.items():
        yield actor, _call(call, None)
    for change in read_events(recording).changes():
        mark = {"ph": "i", "s": "t", "cat": "event", "name": change["kind"], "ts": round(change["time"] * 1e6, 3)}
        yield (
            change["actor"] if change["actor"] in recording.graph.actors else "the run",
            mark | {"args": jsonable(change)},
        )


def _message(send: Send) -> TraceEvent:
    event = {"ph": "X", "cat": "message", "name": send.topic, "ts": send.time_ns / 1e3, "dur": 0}
    return event | {"bind_id": hex(send.trail), "flow_out": True, "args": {"sequence": send.sequence}}


def _call(call: Begin, end: End | None) -> TraceEvent:
    event: TraceEvent = {"ph": "X", "cat": "call", "name": call.method, "ts": call.time_ns / 1e3}
    event["dur"] = max(end.time_ns - call.time_ns, 0) / 1e3 if end else 0
    event["args"] = details = {}
    if call.key:
        details["topic"], details["sequence"] = call.key
    if call.cause:
        details["waited_ms"] = (call.time_ns - call.cause.time_ns) / 1e6
        event |= {"bind_id": hex(call.cause.trail), "flow_in": True}
    if not end:
        details["ended"] = "the journal does not say when"
    elif end.error:
        details["crashed"] = end.error
    return event
