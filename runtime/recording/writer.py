"""Writing the MCAP file."""

import json
import platform
import zlib
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import IO, Any

import msgpack

from ..graph import Graph
from .entries import (
    EVENTS,
    Called,
    Carried,
    Changed,
    Entry,
    Gap,
    Held,
    LeftOut,
    Rewired,
    Sent,
    Snapshot,
    to_rows,
)
from .shedding import LARGE, payload_size

FORMAT_VERSION = 1
HEADER = "funnelflow"  # the name of the metadata record at the start
TOTALS = "funnelflow totals"  # and of the one at the end
BEGINS_LATE = "begins_late"  # a key of the header of a file that does not begin with the launch
JOURNAL = "journal"  # the name of the attachments
JOURNAL_TYPE = "application/msgpack+zstd"
LIBRARY = "funnelflow"
ENCODING = "msgpack"
CHUNK_NS = 200_000_000  # a reader can use whole chunks only, so this is the most that a cut can cost
CHUNK_BYTES = 16 * 1024**2
CHUNK_MESSAGES = 20_000
WRITE_BYTES = 256 * 1024  # at a time, so that the progress of a slow disk shows
LIBRARIES = ("funnelflow", "msgpack", "pyzmq", "numpy", "scipy", "daqp", "mujoco", "opencv-contrib-python")


def make_header(graph: Graph, path: Path, excluded: list[str]) -> dict[str, str]:
    actors = {
        name: replace(spec, params={}) if name in graph.loggers() else spec for name, spec in graph.actors.items()
    }
    names_files = any(spec.folder or "'/" in repr(spec.params) for spec in actors.values())
    return {
        "version": str(FORMAT_VERSION),
        **describe_graph(replace(graph, actors=actors)),
        "versions": json.dumps(library_versions()),
        "excluded": json.dumps(excluded),
        # Lets a replay find the actors' files again, after they have moved together with the recording.
        "saved_in": str(path.resolve().parent) if names_files else "",
    }


def describe_graph(graph: Graph) -> dict[str, str]:
    """The header's entries for a graph. `retained` stands apart, since the first readers of format 1 refuse it."""
    fields = asdict(graph)
    retained = fields.pop("retained")
    return {"graph": json.dumps(fields, default=repr), "retained": json.dumps(retained)}


@cache
def library_versions() -> dict[str, str]:
    from importlib import metadata

    versions = {"python": platform.python_version()}
    for name in LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


@dataclass
class Totals:
    """What a file holds. It ends with these, so that `log info` need not read all of it."""

    counts: Counter[str] = field(default_factory=Counter)  # of messages, by topic
    sizes: Counter[str] = field(default_factory=Counter)  # their bytes
    left_out: Counter[str] = field(default_factory=Counter)  # messages for which the disk was too slow
    eventful: list[int] = field(default_factory=list)  # the journals, counted from 0, that hold an event or a gap

    def to_metadata(self, offset: int) -> dict[str, str]:
        """The checksum covers the record's own offset, which a tool that filters the file would change."""
        text = json.dumps(vars(self))
        return {"totals": text, "crc": str(zlib.crc32(f"{offset}{text}".encode()))}

    @classmethod
    def from_metadata(cls, metadata: dict[str, str], offset: int) -> "Totals | None":
        with suppress(ValueError, KeyError, TypeError):
            stored = json.loads(metadata["totals"])
            counters = [Counter(stored[key]) for key in ("counts", "sizes", "left_out")]
            totals = cls(counters[0], counters[1], counters[2], stored["eventful"])
            return totals if totals.to_metadata(offset) == metadata else None


class _CountedFile:
    """A pipe cannot tell its position, which the index needs."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._position = 0
        self.flush = file.flush

    def write(self, data: bytes) -> None:
        view = memoryview(data)
        for start in range(0, len(view), WRITE_BYTES):
            piece = view[start : start + WRITE_BYTES]
            self._file.write(piece)
            self._position += len(piece)

    def tell(self) -> int:
        return self._position


class RecordingWriter:
    """Large messages get chunks of their own, so that a small topic can be read without unpacking them."""

    def __init__(self, file: IO[bytes], header: dict[str, str]) -> None:
        from mcap.writer import Writer

        self._file = _CountedFile(file)
        self._mcap = Writer(self._file, chunk_size=CHUNK_BYTES)  # pyright: ignore[reportArgumentType]
        self._mcap.start(library=LIBRARY)
        self._mcap.add_metadata(HEADER, header)
        self._channels: dict[str, int] = {}
        excluded = json.loads(header["excluded"])
        for topic, schema in json.loads(header["graph"])["topics"].items():
            if topic not in excluded:
                self._add_topic(topic, schema)
        self.last_sequences: dict[str, int] = {}  # by topic
        self.has_holes = False
        self._totals = Totals()
        self._large_topics: set[str] = set()  # none ever leaves it, which keeps each topic in order
        self._journal_count = 0
        self._flushed_ns = 0
        self._latest_ns = 0

        # What the next flush writes.
        self._small: list[tuple[int, int, bytes, int, int]] = []
        self._large: list[tuple[int, int, bytes, int, int]] = []
        self._unflushed_bytes = 0
        self._journals: dict[str, list[Entry]] = {}
        self._journal_bytes = 0
        self._is_eventful = False
        file.flush()

    @property
    def size(self) -> int:
        """The bytes that have been written."""
        return self._file.tell()

    @property
    def unflushed(self) -> int:
        """The messages that have not."""
        return len(self._small) + len(self._large)

    @property
    def is_flush_due(self) -> bool:
        is_large = self.unflushed > CHUNK_MESSAGES or self._journal_bytes > CHUNK_BYTES
        return is_large or self._latest_ns >= self._flushed_ns + CHUNK_NS

    @property
    def topics(self) -> list[str]:
        return list(self._channels)

    def add_message(self, topic: str, sequence: int, time_ns: int, payload: bytes) -> None:
        if time_ns > self._latest_ns:
            self._latest_ns = time_ns
        if topic not in self._channels:
            return
        if len(payload) >= LARGE:
            self._large_topics.add(topic)
        messages = self._large if topic in self._large_topics else self._small
        messages.append((self._channels[topic], time_ns, payload, time_ns, sequence & 0xFFFFFFFF))
        self.last_sequences[topic] = sequence
        self._totals.counts[topic] += 1
        self._totals.sizes[topic] += len(payload)
        self._unflushed_bytes += len(payload)
        if self._unflushed_bytes > CHUNK_BYTES:
            self._write_chunks()

    def add_journal(
        self, actor: str, entries: Iterable[Entry], is_excluded: Callable[[str], bool] | None = None
    ) -> None:
        """An entry that still has its payload is split into a message and a short entry.

        With `is_excluded`, a Rewired entry adds the topics that are new. A copy has them all in its header.
        """
        journal = self._journals.setdefault(actor, [])
        for entry in entries:
            if type(entry) is Sent and entry.payload is not None:
                self.add_message(f"{actor}/{entry.port}", entry.sequence, entry.time_ns, bytes(entry.payload))
                entry = Sent(entry.port, entry.sequence)
            elif type(entry) is Called:
                self._latest_ns = max(self._latest_ns, entry.time_ns)
            elif type(entry) is Held:
                self._add_retained(f"{actor}/{entry.port}", entry)
                entry = entry._replace(payload=None)
            elif type(entry) is LeftOut and (topic := f"{actor}/{entry.port}") in self._channels:
                self._totals.left_out[topic] += 1
                self.has_holes = True
            elif type(entry) in (Snapshot, Changed, Carried):
                self._journal_bytes += payload_size(entry)
            elif type(entry) in EVENTS or type(entry) is Gap:
                self._is_eventful = True
                self.has_holes |= type(entry) is Gap
                if type(entry) is Rewired and is_excluded:
                    self._add_new_topics(actor, entry, is_excluded)
            journal.append(entry)

    def flush(self) -> None:
        """Write the messages so far, and then the journals that speak of them."""
        import zstandard

        self._write_chunks()
        if self._journals:
            rows = {actor: to_rows(entries) for actor, entries in self._journals.items()}
            data = zstandard.compress(msgpack.packb(rows))  # pyright: ignore[reportArgumentType]
            self._mcap.add_attachment(0, self._latest_ns, JOURNAL, JOURNAL_TYPE, data)
            if self._is_eventful:
                self._totals.eventful.append(self._journal_count)
            self._journal_count += 1
        self._file.flush()
        self._journals = {}
        self._journal_bytes = 0
        self._is_eventful = False
        self._flushed_ns = self._latest_ns

    def finish(self) -> None:
        self.flush()
        self._mcap.add_metadata(TOTALS, self._totals.to_metadata(self.size))
        self._mcap.finish()
        self._file.flush()

    def _write_chunks(self) -> None:
        for messages in (self._small, self._large):
            for message in messages:
                self._mcap.add_message(*message)
            self._mcap.flush()
            messages.clear()
        self._unflushed_bytes = 0

    def _add_retained(self, topic: str, held: Held) -> None:
        if held.payload is not None and held.sequence > self.last_sequences.get(topic, 0):
            self.add_message(topic, held.sequence, held.time_ns, bytes(held.payload))

    def _add_new_topics(self, actor: str, wiring: Rewired, is_excluded: Callable[[str], bool]) -> None:
        for port, schema in wiring.schemas.items():
            topic = f"{actor}/{port}"
            if topic not in self._channels and not is_excluded(topic):
                self._add_topic(topic, schema)

    def _add_topic(self, topic: str, schema: dict[str, Any]) -> None:
        schema_id = self._mcap.register_schema(schema["title"], "jsonschema", json.dumps(schema).encode())
        self._channels[topic] = self._mcap.register_channel(topic, ENCODING, schema_id)
