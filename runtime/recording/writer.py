"""Writing the MCAP file."""

import json
import platform
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import IO, Any

import msgpack

from ..graph import Graph

FORMAT_VERSION = 1
HEADER, JOURNAL = "funnelflow", "journal"  # the names of the metadata record and of the attachments
LIBRARY, ENCODING, JOURNAL_TYPE = "funnelflow", "msgpack", "application/msgpack+zstd"
CHUNK_NS = 200_000_000  # a reader can use whole chunks only, so this is the most that a cut can cost
LIBRARIES = ("funnelflow", "msgpack", "pyzmq", "numpy", "scipy", "daqp", "mujoco", "opencv-contrib-python")


def make_header(graph: Graph, path: Path, excluded: list[str]) -> dict[str, str]:
    from importlib import metadata

    actors = {
        name: replace(spec, params={}) if name in graph.loggers() else spec for name, spec in graph.actors.items()
    }
    versions = {"python": platform.python_version()}
    for name in LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return {
        "version": str(FORMAT_VERSION),
        "graph": json.dumps(asdict(replace(graph, actors=actors)), default=repr),
        "versions": json.dumps(versions),
        "excluded": json.dumps(excluded),
        # Lets a replay find actors' files again, after they have moved together with the recording.
        "saved_in": str(path.resolve().parent) if any(spec.folder for spec in actors.values()) else "",
    }


class _Counted:
    """A pipe cannot tell its position, which the index needs."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._position, self.flush = file, 0, file.flush

    def write(self, data: bytes) -> None:
        self._file.write(data)
        self._position += len(data)

    def tell(self) -> int:
        return self._position


class RecordingWriter:
    def __init__(self, file: IO[bytes], header: dict[str, str]) -> None:
        from mcap.writer import Writer

        self._file = file
        self._mcap = Writer(_Counted(file), chunk_size=16 * 1024**2)  # pyright: ignore[reportArgumentType]
        self._mcap.start(library=LIBRARY)
        self._mcap.add_metadata(HEADER, header)
        self._channels: dict[str, int] = {}
        excluded = json.loads(header["excluded"])
        for topic, schema in json.loads(header["graph"])["topics"].items():
            if topic not in excluded:
                self._add_topic(topic, schema)
        self._journal: dict[str, list[Any]] = {}
        self._chunk_ns = self._latest_ns = 0
        self.unflushed = 0  # messages
        file.flush()

    def _add_topic(self, topic: str, schema: dict[str, Any]) -> None:
        schema_id = self._mcap.register_schema(schema["title"], "jsonschema", json.dumps(schema).encode())
        self._channels[topic] = self._mcap.register_channel(topic, ENCODING, schema_id)

    def add_message(self, topic: str, sequence: int, time_ns: int, payload: bytes) -> None:
        if topic in self._channels:
            self.unflushed += 1
            self._mcap.add_message(self._channels[topic], time_ns, payload, time_ns, sequence & 0xFFFFFFFF)
        self._latest_ns = max(self._latest_ns, time_ns)

    def add_journal(self, actor: str, entries: Iterable[Any], is_excluded: Callable[[str], bool] | None = None) -> None:
        """A `sent` entry that still has its time and payload is split into a message and a short entry."""
        journal = self._journal.setdefault(actor, [])
        for entry in entries:
            if entry[0] == "sent" and len(entry) > 3:
                self.add_message(f"{actor}/{entry[1]}", entry[2], entry[3], bytes(entry[4]))
                entry = entry[:3]
            elif entry[0] == "call":
                self._latest_ns = max(self._latest_ns, entry[3])
            elif entry[0] == "wiring" and is_excluded:  # while recording. A copy has every topic in its header.
                for port, schema in entry[3].items():
                    if (topic := f"{actor}/{port}") not in self._channels and not is_excluded(topic):
                        self._add_topic(topic, schema)
            journal.append(entry)

    def flush_if_due(self) -> None:
        if self._latest_ns >= self._chunk_ns + CHUNK_NS or self.unflushed > 20_000:
            self.flush()

    def flush(self) -> None:
        import zstandard

        self._mcap.flush()
        if self._journal:
            data = zstandard.compress(msgpack.packb(self._journal))  # pyright: ignore[reportArgumentType]
            self._mcap.add_attachment(0, self._latest_ns, JOURNAL, JOURNAL_TYPE, data)
        self._file.flush()
        self._journal, self._chunk_ns, self.unflushed = {}, self._latest_ns, 0

    def finish(self) -> None:
        self.flush()
        self._mcap.finish()
        self._file.flush()
