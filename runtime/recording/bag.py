"""A ROS 2 bag, read as a recording that has no actors and no journals. It needs no ROS."""

from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path, PosixPath
from urllib.parse import quote

from rosbags.rosbag2 import Reader

from ..graph import Graph
from ..problems import BadInput
from .header import UNKNOWN_RUN
from .items import Message
from .reader import Recording
from .ros import RosType


class _UriPath(PosixPath):
    """`rosbags` formats a path into SQLite's URI as it is, so that one with ?, # or % would name another file."""

    def __format__(self, spec: str) -> str:
        return quote(bytes(self))


class Bag(Recording):
    """What `Recording(path)` gives for a bag's folder, or for one of its .mcap or .db3 files."""

    is_bag = True

    def __init__(self, path: str | Path) -> None:
        self.path, self.header, self.runs, self.is_cut_short = Path(path), UNKNOWN_RUN, 0, False
        self.excluded, self.foreign_topics, self._damage = [], [], {}
        self._types: dict[str, RosType] = {}
        with self._read() as bag:
            self.start_ns = bag.start_time if bag.message_count else 0
            connections = list(bag.connections)

        logs = self.path.glob("*-wal") if self.path.is_dir() else [Path(f"{self.path}-wal")]
        if log := next((log for log in logs if log.is_file() and log.stat().st_size), None):
            self._report(1, f"the messages in {log.name} are skipped. Opening the bag once in `sqlite3` moves them in.")

        @cache
        def read_type(name: str) -> RosType:
            return RosType(next(connection for connection in connections if connection.msgtype == name))

        for connection in connections:
            with suppress(Exception):  # of the definition's parser
                if getattr(connection.ext, "serialization_format", None) == "cdr":
                    self._types.setdefault(connection.topic, read_type(connection.msgtype))
            if not self._can_decode(connection.topic, connection.msgtype):
                self.foreign_topics.append(f"{connection.topic} ({connection.msgtype})")
        if self.foreign_topics and not self._types:
            cause = f"it holds no definition of its messages' types, as for {self.foreign_topics[0]!r}"
            raise BadInput(self.path, f"{cause}. Convert it to MCAP with `ros2 bag convert`, where they are installed.")
        self.graph = Graph({}, [], {topic: kind.schema for topic, kind in self._types.items()})

    def type_name(self, topic: str) -> str:
        return self._types[topic].name

    def messages(self, *topics: str) -> Iterator[Message]:
        return self.causes_first(topics)

    def causes_first(self, topics: Collection[str], since_ns: int = 0) -> Iterator[Message]:
        """A bag knows no causes."""
        wanted, counts = self.check_topics(topics) or self.topics, Counter[str]()
        with self._read() as bag:
            chosen = [it for it in bag.connections if it.topic in wanted and self._can_decode(it.topic, it.msgtype)]
            for connection, time_ns, data in bag.messages(chosen, start=since_ns or None) if chosen else ():
                counts[topic := connection.topic] += 1
                yield Message(topic, counts[topic], time_ns, bytes(data), self._types[topic].decode)
            listed = sum(connection.msgcount for connection in chosen)
            if not since_ns and counts.total() < listed:
                self._report(0, f"only {counts.total()} of the {listed} messages that it lists are there")

    def scan(self, topics: Collection[str] | None, journals: bool) -> Iterator[Message]:
        return self.causes_first(topics or ()) if topics is None or topics else iter(())

    def _can_decode(self, topic: str, type_name: str) -> bool:
        return topic in self._types and self._types[topic].name == type_name

    @contextmanager
    def _read(self) -> Iterator[Reader]:
        try:
            with Reader(_UriPath(self.path.absolute())) as bag:
                yield bag
        except OSError as error:
            raise BadInput(self.path, f"cannot read it: {error.strerror or error}. Check the path.") from None
        except MemoryError:
            raise
        except Exception as error:  # the library's own, or those of SQLite and the decompressors
            fix = "If its recorder was killed, mend it with `mcap recover` or `ros2 bag reindex`."
            raise BadInput(self.path, f"this ROS 2 bag does not read: {str(error).rstrip('.'):.200}. {fix}") from None
