"""A ROS bag, read as a recording that has no actors and no journals. Only its storage files are believed."""

import math
import warnings
from collections import Counter
from collections.abc import Collection, Iterator
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import Any

from ...graph import Graph
from ...problems import BadInput
from .. import records
from ..header import UNKNOWN_RUN
from ..items import Message
from ..reader import DamageWarning, Recording
from .finding import ZSTD_MAGIC, storage_files
from .ros_types import RosType, read_type
from .storage import ALL_TIME, Channel, Row, Storage, in_time_order, open_storage


class Bag(Recording):
    """What `Recording(path)` gives for a bag's folder, or for one of its files."""

    is_bag = True

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self.header = UNKNOWN_RUN
        self.runs = 0
        self.is_cut_short = False  # a file that is cut short counts as damage
        self.excluded = []
        self.foreign_topics = []
        self._file_losses: list[str] = []
        self._undecoded: dict[str, set[tuple[int, int]]] = {}  # by topic: each one's time, and its place at that time
        self._first_cause: dict[str, str] = {}  # by topic
        self._types: dict[Channel, RosType] = {}
        self._skipped: dict[Channel, str] = {}  # with the cause
        self._type_names: dict[str, str] = {}  # by topic
        self._storages: list[tuple[int, Storage]] = []  # those with messages, each with the time of its first

        channels = self._open_files()
        self.start_ns = min((first_ns for first_ns, _ in self._storages), default=0)
        schemas = self._read_types(channels)
        if self._skipped and not self._types:
            channel, cause = next(iter(self._skipped.items()))
            fix = "Where its types are installed, `ros2 bag convert` to MCAP adds their definitions."
            raise BadInput(self.path, f"no topic of this bag decodes. As for {channel.topic}, {cause}. {fix}")
        retained = [channel.topic for channel in self._types if channel.is_retained]
        self.graph = Graph({}, [], schemas, retained=list(dict.fromkeys(retained)))

    def _open_files(self) -> list[Channel]:
        """Returns the channels of all of them. A file that does not open costs only its own messages."""
        try:
            files, losses = storage_files(self.path)
        except OSError as error:
            raise BadInput(self.path, f"cannot read it: {error.strerror}. Check the path.") from None
        channels: list[Channel] = []
        failures = []
        for file in files:
            name = f"{file.name}: " if self.path.is_dir() else ""
            try:
                storage = open_storage(file, partial(_note_loss, self._file_losses, self.path, name))
            except (ValueError, OSError) as error:
                failures.append(f"{name}{getattr(error, 'strerror', None) or error}")
                continue
            channels += storage.channels.values()
            if first := next(storage.rows(set(storage.channels.values()), ALL_TIME), None):
                self._storages.append((first.time_ns, storage))
        if len(failures) == len(files):
            raise BadInput(self.path, f"this ROS bag does not read: {failures[0]}. Else use another copy.")
        for what in [*losses, *(f"{failure}. It is skipped." for failure in failures)]:
            _note_loss(self._file_losses, self.path, "", what)
        return list(dict.fromkeys(channels))

    def _read_types(self, channels: list[Channel]) -> dict[str, Any]:
        """Returns the schema of each topic that decodes."""
        schemas = {}
        for channel in channels:
            try:
                kind = read_type(channel.type_name, channel.serialisation, channel.language, channel.definition)
            except ValueError as error:
                self._skipped[channel] = str(error)
                continue
            if schemas.setdefault(channel.topic, kind.schema) == kind.schema:
                self._types[channel] = kind
                self._type_names.setdefault(channel.topic, channel.type_name)
            else:
                self._skipped[channel] = "the topic's earlier messages have other fields"
        return schemas

    def type_name(self, topic: str) -> str:
        return self._type_names[topic]

    @property
    def damage(self) -> list[str]:
        """What has been skipped so far, in words."""
        return self._file_losses + [
            f"{_messages(len(places))} of {topic} did not decode. As for the first, {self._first_cause[topic]}."
            for topic, places in self._undecoded.items()
        ]

    def losses(self, topics: Collection[str] = ()) -> list[str]:
        """The `damage`, and a count of each skipped topic that matches one of these patterns, or of every one."""
        patterns = topics or ["*"]
        skipped = {it for it in self._skipped if any(fnmatchcase(it.topic, pattern) for pattern in patterns)}
        counts = Counter(
            f"{row.channel.topic} ({row.channel.type_name}), since {self._skipped[row.channel]}"
            for row in (self._rows(skipped, ALL_TIME) if skipped else ())
        )
        return self.damage + [f"skipped {_messages(count)} of {what}" for what, count in counts.items()]

    def check_topics(self, topics: Collection[str]) -> Collection[str]:
        for channel, cause in self._skipped.items():
            if channel.topic in topics and channel.topic not in self.topics:
                raise BadInput(self.path, f"{channel.topic} ({channel.type_name}) does not decode, since {cause}")
        return super().check_topics(topics)

    def messages(self, *topics: str, start: float = 0.0, end: float = math.inf) -> Iterator[Message]:
        if not start <= end:
            raise BadInput(self.path, f"the range starts at {start:g} s, which is not before its end at {end:g} s")
        first_ns, last_ns = (round(min(max(seconds, -1), 9e9) * 1e9) + self.start_ns for seconds in (start, end))
        return self._decoded(topics, range(min(first_ns, ALL_TIME.stop), min(last_ns + 1, ALL_TIME.stop)))

    def scan(self, topics: Collection[str] | None, journals: bool) -> Iterator[Message]:
        return self._decoded(topics or (), ALL_TIME) if topics is None or topics else iter(())

    def causes_first(self, topics: Collection[str], since_ns: int = 0, keep_times: bool = False) -> Iterator[Message]:
        """A bag knows no causes, so this is the order of time."""
        return self._decoded(topics, ALL_TIME[since_ns:])

    def _decoded(self, topics: Collection[str], times: range) -> Iterator[Message]:
        wanted = self.check_topics(topics) or self.topics
        counts = Counter[str]()
        places: dict[str, tuple[int, int]] = {}
        for time_ns, channel, payload in self._rows({it for it in self._types if it.topic in wanted}, times):
            topic = channel.topic
            counts[topic] += 1
            last_ns, count = places.get(topic, (time_ns, 0))
            places[topic] = (time_ns, count + 1 if time_ns == last_ns else 1)
            kind = self._types[channel]
            try:
                # No CDR message begins as zstd does, so a compressed one needs no metadata to be known.
                is_packed = channel.serialisation == "cdr" and payload.startswith(ZSTD_MAGIC)
                data = records.unpack(payload, "zstd") if is_packed else payload
                parsed = kind.parse(data)
            except ValueError as error:
                self._note_undecoded(topic, places[topic], str(error))
                continue
            yield Message(topic, counts[topic], time_ns, data, lambda _, kind=kind, parsed=parsed: kind.plain(parsed))

    def _rows(self, channels: set[Channel], times: range) -> Iterator[Row]:
        return in_time_order((first_ns, storage.rows(channels, times)) for first_ns, storage in self._storages)

    def _note_undecoded(self, topic: str, place: tuple[int, int], cause: str) -> None:
        """A message that is read twice counts once."""
        if topic not in self._undecoded:
            self._first_cause[topic] = cause
            warnings.warn(f"{self.path}: a message of {topic} is skipped, since {cause}", DamageWarning, stacklevel=2)
        self._undecoded.setdefault(topic, set()).add(place)


def _note_loss(losses: list[str], path: Path, file: str, what: str) -> None:
    if file + what not in losses:
        losses.append(file + what)
        warnings.warn(f"{path}: {file}{what}", DamageWarning, stacklevel=2)


def _messages(count: int) -> str:
    return "1 message" if count == 1 else f"{count} messages"
