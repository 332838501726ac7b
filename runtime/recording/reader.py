"""Reading a recording from front to back, so that one which is cut short reads like any other."""

import heapq
import io
import json
import os
import struct
import zlib
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import msgpack

from .. import codec
from ..arrays import numpy
from ..graph import Graph
from ..problems import BadInput, unknown
from .writer import FORMAT_VERSION, HEADER, JOURNAL

MAGIC = b"\x89MCAP0\r\n"
CHANNEL, MESSAGE, CHUNK, ATTACHMENT, METADATA, DATA_END = 0x04, 0x05, 0x06, 0x09, 0x0C, 0x0F
RECORD, MESSAGE_HEAD = struct.Struct("<BQ"), struct.Struct("<HIQQ")
DISORDER_NS, DISORDER_BYTES = 500_000_000, 64 * 1024**2  # how far the file may be from the order of time


@dataclass(frozen=True)
class Message:
    topic: str
    sequence: int
    time_ns: int
    payload: bytes

    @property
    def time(self) -> float:
        return self.time_ns / 1e9

    @property
    def value(self) -> dict[str, Any]:
        """The fields by name, with arrays as NumPy arrays."""
        return codec.decode(self.payload)


@dataclass(frozen=True)
class Journals:
    time_ns: int
    entries: dict[str, list[Any]]  # by actor


class Recording:
    """Reading one imports none of the code that it names."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        try:
            with self.path.open("rb") as file:
                self.header = self._read_header(file)
                file.seek(-len(MAGIC), os.SEEK_END)
                self.is_cut_short = file.read() != MAGIC  # also set on meeting damage
            self.graph: Graph = codec.builder(Graph)(json.loads(self.header["graph"]))
            self.excluded: list[str] = json.loads(self.header["excluded"])
            self.topics = [topic for topic in self.graph.topics if topic not in self.excluded]
        except OSError as error:
            raise BadInput(self.path, f"cannot read it: {error.strerror}. Check the path.") from None
        except (ValueError, KeyError, AttributeError):
            raise BadInput(self.path, "its header is damaged. Use another copy.") from None

    def messages(self, *topics: str) -> Iterator[Message]:
        """The messages of these topics, or of all, in order of time."""
        waiting: list[tuple[int, int, Message]] = []
        size = latest = 0
        for k, message in enumerate(self.scan(self.check_topics(topics) or None, journals=False)):
            assert isinstance(message, Message)
            heapq.heappush(waiting, (message.time_ns, k, message))
            size, latest = size + len(message.payload) + 300, max(latest, message.time_ns)
            while waiting and (len(topics) == 1 or waiting[0][0] < latest - DISORDER_NS or size > DISORDER_BYTES):
                yield (oldest := heapq.heappop(waiting)[2])
                size -= len(oldest.payload) + 300
        yield from (message for _, _, message in sorted(waiting))

    def arrays(self, topic: str) -> dict[str, Any]:
        """One NumPy array for each field, with a row for each message. `log_time` holds their times.

        Nested fields have dotted names. Where a number is None it is NaN, and ragged fields hold objects.
        """
        rows = [{"log_time": message.time, **dotted(message.value)} for message in self.messages(topic)]
        names = dict.fromkeys(name for row in rows for name in row)
        names = names or ["log_time", *self.graph.topics[topic]["properties"]]
        return {name: _column([row.get(name) for row in rows]) for name in names}

    def check_topics(self, topics: Collection[str]) -> Collection[str]:
        for topic in topics:
            if topic in self.excluded:
                raise BadInput(self.path, f"{topic} was left out of this recording by the logger's `exclude`")
            if topic not in self.topics:
                raise BadInput(self.path, unknown("topic", topic, self.topics))
        return topics

    def scan(self, topics: Collection[str] | None, journals: bool) -> Iterator[Message | Journals]:
        """Everything in the file's own order, as far as it is whole."""
        import zstandard

        channels: dict[int, str] = {}
        with self.path.open("rb") as file:
            file.seek(len(MAGIC))
            try:
                for opcode, body in _records(file):
                    if opcode == DATA_END:
                        return
                    if opcode == CHUNK and (topics is None or topics):
                        yield from _messages(_open_chunk(body), channels, topics)
                    elif opcode == ATTACHMENT and journals and (found := _parse("Attachment", body)).name == JOURNAL:
                        if zlib.crc32(body[:-4]) != int.from_bytes(body[-4:], "little"):
                            break
                        entries = msgpack.unpackb(zstandard.decompress(found.data), strict_map_key=False)
                        yield Journals(found.log_time, entries)
            except (ValueError, struct.error, zstandard.ZstdError):
                pass
            self.is_cut_short = True

    def _read_header(self, file: IO[bytes]) -> dict[str, str]:
        start = file.read(len(MAGIC))
        if not start:
            raise BadInput(self.path, "the file is empty. The run may have ended before it began to record.")
        if not MAGIC.startswith(start):
            raise BadInput(self.path, "this is not an MCAP file. Give a recording made by `funnelflow run`.")
        is_ours = True
        for k, (opcode, body) in enumerate(_records(file)):
            is_ours = is_ours and k < 2 and (k > 0 or b"funnelflow" in body)
            if opcode == METADATA and (found := _parse("Metadata", body)).name == HEADER:
                if (version := int(found.metadata["version"])) > FORMAT_VERSION:
                    cause = f"its format is version {version}, newer than {FORMAT_VERSION}. Upgrade Funnelflow."
                    raise BadInput(self.path, cause)
                return found.metadata
            if opcode in (CHUNK, MESSAGE, DATA_END):
                is_ours = False
                break
        if is_ours:
            raise BadInput(self.path, "it is cut short before its first message, so there is nothing to read")
        raise BadInput(self.path, "this MCAP file is not a Funnelflow recording. Read it with the `mcap` tools.")


def _records(file: IO[bytes]) -> Iterator[tuple[int, bytes]]:
    size = os.fstat(file.fileno()).st_size
    while len(head := file.read(RECORD.size)) == RECORD.size:
        opcode, length = RECORD.unpack(head)
        if length > size - file.tell():
            return
        yield opcode, file.read(length)


def _parse(kind: str, body: bytes) -> Any:
    from mcap import records
    from mcap.data_stream import ReadDataStream
    from mcap.exceptions import McapError

    try:
        return getattr(records, kind).read(ReadDataStream(io.BytesIO(body)))
    except (McapError, struct.error, OverflowError) as error:
        raise ValueError(error) from None


def _open_chunk(body: bytes) -> bytes:
    import zstandard

    chunk = _parse("Chunk", body)
    data = zstandard.decompress(chunk.data) if chunk.compression == "zstd" else chunk.data
    if chunk.uncompressed_crc not in (0, zlib.crc32(data)):
        raise ValueError("the chunk is damaged")
    return data


def _messages(data: bytes, channels: dict[int, str], topics: Collection[str] | None) -> Iterator[Message]:
    """The stock reader makes an object of every record. This skips the unwanted ones, several times faster."""
    end = 0
    while end < len(data):
        opcode, length = RECORD.unpack_from(data, end)
        start, end = end + RECORD.size, end + RECORD.size + length
        if opcode == MESSAGE:
            channel, sequence, time_ns, _ = MESSAGE_HEAD.unpack_from(data, start)
            if channel in channels:
                yield Message(channels[channel], sequence, time_ns, data[start + MESSAGE_HEAD.size : end])
        elif opcode == CHANNEL and (topics is None or _parse("Channel", data[start:end]).topic in topics):
            found = _parse("Channel", data[start:end])
            channels[found.id] = found.topic


def dotted(fields: dict[Any, Any], prefix: str = "") -> dict[str, Any]:
    flat = {}
    for name, value in fields.items():
        flat |= dotted(value, f"{prefix}{name}.") if isinstance(value, dict) else {f"{prefix}{name}": value}
    return flat


def _column(values: list[Any]) -> Any:
    np = numpy()
    present = [value for value in values if value is not None]
    try:
        column = np.array(present)
        if len(present) == len(values) and column.dtype.kind != "S":
            return column
        if present and column.dtype.kind in "iuf":
            filled = np.full((len(values), *column.shape[1:]), np.nan)
            filled[[value is not None for value in values]] = column
            return filled
    except ValueError:
        pass
    return np.fromiter(values, object, len(values))
