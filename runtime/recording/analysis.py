"""Summing up, comparing and mending recordings. Each streams, in memory that does not grow with the file."""

import json
from collections.abc import Iterator
from dataclasses import asdict
from itertools import zip_longest
from typing import IO, Any

from ..messages import codec
from ..messages.compare import Comparison
from ..problems import BadInput
from .reader import Journals, Message, Recording
from .writer import RecordingWriter


def summarise(recording: Recording) -> dict[str, Any]:
    graph, events, result, end_ns, gaps = recording.graph, [], None, 0, 0
    topics = {topic: {"type": recording.type_name(topic), "count": 0, "bytes": 0} for topic in recording.topics}
    for item in recording.scan(None, journals=True):
        end_ns = max(end_ns, item.time_ns)
        if not isinstance(item, Journals):
            topics[item.topic]["count"] += 1
            topics[item.topic]["bytes"] += len(item.payload)
            continue
        for actor, entries in item.entries.items():
            try:
                for kind, *parts in entries:
                    gaps += kind == "gap"
                    if kind == "finish" and result is None:
                        result = {"ok": parts[0], "result": codec.decode(parts[1])}
                    elif event := _event(kind, parts):
                        events.append({"time": parts[0] / 1e9, "actor": actor, **event})
            except (LookupError, TypeError, ValueError):
                raise BadInput(recording.path, f"the journal of {actor!r} is damaged. Use another copy.") from None
    return {
        "version": int(recording.header["version"]),
        "clock": graph.clock if recording.runs == 1 else None,
        "seed": graph.seed if recording.runs == 1 else None,
        "seconds": max(end_ns - recording.start_ns, 0) / 1e9,
        "cut_short": recording.is_cut_short,
        "gaps": gaps,
        "topics": topics,
        "excluded": recording.excluded,
        "events": sorted(events, key=lambda event: event["time"]),
        "finish": result,
        "actors": {name: asdict(spec) for name, spec in graph.actors.items()},
        "versions": json.loads(recording.header["versions"]),
    }


def _event(kind: str, parts: list[Any]) -> dict[str, Any] | None:
    if kind == "code" and parts[1] != "launch":
        return {"kind": parts[1], "use": parts[2]["use"], "params": parts[2]["params"]}
    if kind == "wiring":
        return {"kind": "apply", "params": {"inputs": [f"{topic} -> {port}" for port, topic, _ in parts[1]]}}
    if kind == "set":
        return {"kind": "set", "params": parts[1]}
    return {"kind": "rollback"} if kind == "back" else None


def diff(first: Recording, second: Recording, topics: list[str], comparison: Comparison) -> None:
    """The k-th message of each topic against the k-th. Times are not compared: they differ in any real run."""
    for topic in topics or dict.fromkeys(first.topics + second.topics):
        if topics and topic not in second.topics:
            first.check_topics([topic])
        sides = (side.messages(topic) if topic in side.topics else () for side in (first, second))
        for a, b in zip_longest(*sides):
            either = a or b
            assert either
            comparison.add(either.time, topic, _packed(a), _packed(b))


def _packed(message: Message | None) -> bytes | None:
    return message and (codec.encode(message.value) if message.decoder else message.payload)


def recover(recording: Recording, file: IO[bytes]) -> int:
    """Write all that is whole as a valid MCAP file. Returns the number of messages."""
    recording.check_not_bag()
    writer = RecordingWriter(file, recording.header | {"excluded": json.dumps(recording.excluded)})
    count = sum(1 for _ in copy(recording, writer))
    writer.finish()
    return count


def copy(recording: Recording, writer: RecordingWriter) -> Iterator[Message]:
    """Yields each message once it is written."""
    for item in recording.scan(None, journals=True):
        if isinstance(item, Journals):
            for actor, entries in item.entries.items():
                writer.add_journal(actor, entries)
            writer.flush()
        else:
            writer.add_message(item.topic, item.sequence, item.time_ns, item.payload)
            yield item
