"""Summing up, comparing and mending recordings. Each streams, in memory that does not grow with the file."""

import json
from collections.abc import Iterator
from itertools import zip_longest
from typing import IO, Any

from ..messages import codec
from ..messages.compare import Comparison
from .entries import LeftOut
from .events import read_events
from .reader import Journals, Message, Recording
from .writer import RecordingWriter, Totals


def summarise(recording: Recording, verify: bool = True) -> dict[str, Any]:
    """What `log info` shows. Without `verify`, a file that has its totals is not searched for damage."""
    totals, end_ns = _count(recording, verify)
    graph = recording.graph
    events = read_events(recording)
    topics = {
        topic: {"type": recording.type_name(topic), "count": totals.counts[topic], "bytes": totals.sizes[topic]}
        for topic in recording.topics
    }
    return {
        "version": int(recording.header["version"]),
        "clock": graph.clock if recording.runs == 1 else None,
        "seed": graph.seed if recording.runs == 1 else None,
        "begins": (recording.begin_ns - recording.start_ns) / 1e9,
        "seconds": max(end_ns - recording.begin_ns, 0) / 1e9,
        "cut_short": recording.is_cut_short,
        "gaps": events.gaps,
        "left_out": dict(totals.left_out),
        "topics": topics,
        "excluded": recording.excluded,
        "events": events.changes(),
        "finish": events.finish,
        "actors": events.actors,
        "versions": json.loads(recording.header["versions"]),
    }


def _count(recording: Recording, verify: bool) -> tuple[Totals, int]:
    """The totals, and the time at which the file ends. They are counted anew unless the stored ones are true."""
    if recording.totals and verify:
        recording.file.verify()
    if recording.totals and not recording.damage:
        return recording.totals, recording.end_ns
    totals = Totals()
    end_ns = 0
    for item in recording.scan(None, journals=True):
        end_ns = max(end_ns, item.time_ns)
        if isinstance(item, Journals):
            totals.left_out.update(topic for topic in _left_out(item) if topic not in recording.excluded)
        else:
            totals.counts[item.topic] += 1
            totals.sizes[item.topic] += len(item.payload)
    return totals, end_ns


def _left_out(journals: Journals) -> Iterator[str]:
    """The topic of each message that was sent and not stored."""
    for actor in journals.rows:
        for entry in journals.entries_of(actor, LeftOut):
            assert isinstance(entry, LeftOut)
            yield f"{actor}/{entry.port}"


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
