"""One file of a bag, in SQLite, MCAP or ROS 1's own format: its channels, and its messages in order of time."""

import heapq
import re
import shutil
import sqlite3
import struct
import tempfile
import weakref
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple, Protocol

import zstandard
from rosbags import rosbag1
from rosbags.interfaces import ConnectionExtRosbag1

from .. import records
from ..contents import Block, Contents
from .finding import ROS1_MAGIC, SQLITE_MAGIC, ZSTD_MAGIC

TRANSIENT_LOCAL = re.compile(r"""durability["']?:\s*["']?(?:1|transient_local)\b""")
SQLITE_SIZES = struct.Struct(">16xH10xI")  # in the file's header: the bytes of a page, and the number of pages
CUT_SHORT = "it is cut short, so messages may be missing"
ALL_TIME = range(2**63 - 1)  # in nanoseconds
Report = Callable[[str], None]  # takes a loss, in words


@dataclass(frozen=True)
class Channel:
    """A topic as one file describes it."""

    topic: str
    type_name: str
    serialisation: str  # cdr or ros1
    language: str  # of the definition: ros2msg, ros2idl or ros1msg. Any other means that there is none.
    definition: str
    is_retained: bool  # which ROS 2 calls transient local, and ROS 1 latched


class Row(NamedTuple):
    time_ns: int
    channel: Channel
    payload: bytes


class Storage(Protocol):
    channels: dict[int, Channel]

    def rows(self, wanted: Collection[Channel], times: range) -> Iterator[Row]:
        """The messages of these channels at these times. What is damaged is reported, and skipped."""
        ...


def open_storage(path: Path, report: Report) -> Storage:
    """Raises ValueError if nothing in the file can be read, and OSError."""
    with path.open("rb") as file:
        start = file.read(len(SQLITE_MAGIC))
    log = Path(f"{path}-wal")
    has_log = start == SQLITE_MAGIC and log.is_file() and log.stat().st_size > 0
    if start.startswith(ROS1_MAGIC):
        return Ros1Storage(path, report)
    if start.startswith(records.MAGIC):
        return McapStorage(partial(path.open, "rb"), report)
    if start == SQLITE_MAGIC and not has_log:
        return SqliteStorage(path, report)
    if not (has_log or start.startswith(ZSTD_MAGIC)):
        raise ValueError("it is neither SQLite nor MCAP" if start else "it is empty")

    # The copy stays open after it is deleted. So it is made once, and is never left behind, however we end.
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "storage")
        if has_log:
            _copy_with_log(path, log, copy)
        else:
            _unpack(path, copy, report)
        file = copy.open("rb")
        if file.read(len(records.MAGIC)) != records.MAGIC:
            file.close()
            return SqliteStorage(copy, report)
    storage = McapStorage(partial(open, file.fileno(), "rb", buffering=0, closefd=False), report)
    weakref.finalize(storage, file.close)
    return storage


def _copy_with_log(path: Path, log: Path, copy: Path) -> None:
    """A recorder that was killed leaves its last messages in SQLite's log. Moving them in changes the file."""
    shutil.copyfile(path, copy)
    shutil.copyfile(log, f"{copy}-wal")
    try:
        with closing(sqlite3.connect(copy)) as database:
            database.execute("PRAGMA journal_mode = DELETE")
    except sqlite3.Error as error:
        raise ValueError(f"{log.name} does not fit it: {error}") from None


def _unpack(path: Path, copy: Path, report: Report) -> None:
    with path.open("rb") as packed, copy.open("wb") as unpacked:
        try:
            zstandard.ZstdDecompressor().copy_stream(packed, unpacked)
        except zstandard.ZstdError:
            report("it does not unpack to its end")


def in_time_order(parts: Iterable[tuple[int, Iterator[Row]]]) -> Iterator[Row]:
    """Merges parts that are each in order, and come with their first time. A part is not begun before it is due."""
    heap: list[tuple[int, int, Row | None, Iterator[Row]]]
    heap = [(first_ns, place, None, rows) for place, (first_ns, rows) in enumerate(parts)]
    heapq.heapify(heap)
    while heap:
        _, place, row, rows = heapq.heappop(heap)
        if row is not None:
            yield row
        following = next(rows, None)
        if following is not None:
            heapq.heappush(heap, (following.time_ns, place, following, rows))


class SqliteStorage:
    def __init__(self, path: Path, report: Report) -> None:
        self._report = report
        try:
            uri = f"{path.absolute().as_uri()}?immutable=1"
            self._database = sqlite3.connect(uri, uri=True, check_same_thread=False)
            weakref.finalize(self, self._database.close)
            self._database.text_factory = partial(str, encoding="utf-8", errors="replace")
            self._database.execute("PRAGMA writable_schema = ON")  # which lets it read a file that is cut short
            self.channels = self._read_channels()
        except (sqlite3.Error, LookupError, UnicodeError) as error:
            raise ValueError(f"SQLite finds no topics in it: {error}") from None
        with path.open("rb") as file:
            page_size, pages = SQLITE_SIZES.unpack(file.read(SQLITE_SIZES.size))
        if path.stat().st_size < page_size * pages:
            report(CUT_SHORT)

    def _table(self, name: str) -> list[dict[str, str]]:
        cursor = self._database.execute(f"SELECT * FROM {name}")
        columns = [column[0] for column in cursor.description]
        texts = ([it.decode(errors="replace") if isinstance(it, bytes) else str(it) for it in row] for row in cursor)
        return [dict(zip(columns, row, strict=True)) for row in texts]

    def _read_channels(self) -> dict[int, Channel]:
        """Bags up to Humble have no table of definitions, and the oldest no quality of service."""
        tables = {row["name"] for row in self._table("sqlite_master")}
        definitions = self._table("message_definitions") if "message_definitions" in tables else []
        by_type = {row["topic_type"]: (row["encoding"], row["encoded_message_definition"]) for row in definitions}
        channels = {}
        for row in self._table("topics"):
            language, definition = by_type.get(row["type"], ("", ""))
            is_retained = bool(TRANSIENT_LOCAL.search(row.get("offered_qos_profiles", "")))
            serialisation = row["serialization_format"]
            channel = Channel(row["name"], row["type"], serialisation, language, definition, is_retained)
            channels[int(row["id"])] = channel
        return channels

    def rows(self, wanted: Collection[Channel], times: range) -> Iterator[Row]:
        unwanted = ", ".join(str(number) for number, channel in self.channels.items() if channel not in wanted)
        query = f"""
            SELECT timestamp, topic_id, CAST(data AS BLOB) FROM messages
            WHERE timestamp >= ? AND timestamp < ? AND topic_id NOT IN ({unwanted}) ORDER BY timestamp, id
        """
        try:
            for time_ns, number, payload in self._database.execute(query, [times.start, times.stop]):
                if number in self.channels and isinstance(time_ns, int):
                    yield Row(time_ns, self.channels[number], payload or b"")
                else:
                    self._report("it has messages with no topic or no time, which are skipped")
        except (sqlite3.Error, UnicodeError) as error:
            self._report(f"it does not read to its end ({error}). Try `.recover` in `sqlite3`.")


class McapStorage:
    def __init__(self, open_file: Callable[[], IO[bytes]], report: Report) -> None:
        self._open_file = open_file
        self._report = report
        with open_file() as file:
            contents = Contents(file)
        self._blocks = contents.blocks
        self.channels = {}
        for number, channel in contents.channels.items():
            schema = contents.schemas.get(channel.schema_id)
            is_latched = channel.metadata.get("latching") == "1"
            qos = channel.metadata.get("offered_qos_profiles", "")
            self.channels[number] = Channel(
                topic=channel.topic,
                type_name=schema.name if schema else "no type",
                serialisation=channel.message_encoding,
                language=schema.encoding if schema else "",
                definition=schema.data.decode(errors="replace") if schema else "",
                is_retained=is_latched or bool(TRANSIENT_LOCAL.search(qos)),
            )
        if contents.is_cut_short and not self.channels:
            raise ValueError("it is cut short before its first message")
        if contents.is_cut_short:
            report(CUT_SHORT)
        for what in contents.damage.values():
            report(what)

    def rows(self, wanted: Collection[Channel], times: range) -> Iterator[Row]:
        blocks = [block for block in self._blocks if block.last_ns >= times.start and block.first_ns < times.stop]
        numbers = {number for number, channel in self.channels.items() if channel in wanted}
        return in_time_order((block.first_ns, self._block_rows(block, numbers, times)) for block in blocks)

    def _block_rows(self, block: Block, numbers: set[int], times: range) -> Iterator[Row]:
        rows = []
        try:
            with self._open_file() as file:
                data = block.read(file)
            for opcode, start, end in records.split(data):
                if opcode != records.MESSAGE:
                    continue
                number, _, time_ns, _ = records.MESSAGE_HEAD.unpack_from(data, start)
                if number not in self.channels:
                    self._report("it has messages with no topic, which are skipped")
                elif number in numbers and time_ns in times:
                    rows.append(Row(time_ns, self.channels[number], data[start + records.MESSAGE_HEAD.size : end]))
        except (ValueError, OSError) as error:
            self._report(f"the messages at byte {block.offset} are damaged ({error}), and are skipped")
        yield from sorted(rows, key=lambda row: row.time_ns)


class Ros1Storage:
    """`rosbags` reads it. Its errors are of many classes: its own, failed assertions and the decompressors'."""

    def __init__(self, path: Path, report: Report) -> None:
        self._report = report
        self._reader = rosbag1.Reader(path)
        try:
            self._reader.open()
        except Exception as error:
            raise ValueError(f"this ROS 1 bag has no sound index ({error}). Mend it with `rosbag reindex`") from None
        weakref.finalize(self, self._reader.close)
        self.channels = {}
        for connection in self._reader.connections:
            is_latched = isinstance(connection.ext, ConnectionExtRosbag1) and bool(connection.ext.latching)
            definition = connection.msgdef.data
            channel = Channel(connection.topic, connection.msgtype, "ros1", "ros1msg", definition, is_latched)
            self.channels[connection.id] = channel

    def rows(self, wanted: Collection[Channel], times: range) -> Iterator[Row]:
        connections = [connection for connection in self._reader.connections if self.channels[connection.id] in wanted]
        if not connections:  # which the library takes to mean all
            return
        try:
            for connection, time_ns, payload in self._reader.messages(connections, times.start, times.stop):
                yield Row(time_ns, self.channels[connection.id], payload)
        except Exception as error:
            self._report(f"it does not read to its end ({error!r:.100}). Try `rosbag reindex`.")
