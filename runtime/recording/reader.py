"""Reading a recording, even one that is cut short, damaged or rewritten by another tool."""

import heapq
import json
import stat
import warnings
import zlib
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from ..problems import BadInput, unknown
from . import records
from .columns import to_arrays
from .contents import Block, Contents, JournalPlace
from .header import RUNS, read_header
from .items import Journals, Message, mend_numbers, open_journals
from .records import MAGIC, MESSAGE_HEAD, RECORD
from .writer import ENCODING, LIBRARY

LAG_NS = 5_000_000_000  # our own writer's chunks are never this far behind its journal


class DamageWarning(UserWarning):
    """A part of a recording has been skipped."""


def _is_bag(path: Path) -> bool:
    with suppress(OSError):  # which reading it reports
        if path.is_dir():
            return (path / "metadata.yaml").is_file()
        if path.is_file():
            with path.open("rb") as file:
                start = file.read(32)
            profile = start[len(MAGIC) + RECORD.size :] if start.startswith(MAGIC) else b""
            return start.startswith(b"SQLite format 3\0") or profile.startswith(b"\4\0\0\0ros2")
    return False


class Recording:
    """Reading one imports none of the code that it names. It reads a ROS 2 bag too."""

    is_bag = False
    start_ns = 0  # a bag's times are dates

    def __new__(cls, path: str | Path | None = None) -> "Recording":
        if cls is Recording and path is not None and _is_bag(Path(path)):
            from .bag import Bag

            return object.__new__(Bag)
        return super().__new__(cls)

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        with self._open() as file:
            if not (start := file.read(len(MAGIC))):
                raise BadInput(self.path, "the file is empty. The run may have ended before it began to record.")
            if not MAGIC.startswith(start):
                raise BadInput(self.path, "this is not an MCAP file. Give a recording made by `funnelflow run`.")
            self._contents = contents = Contents(file)
        self.header, self.graph = read_header(self.path, contents)
        self.runs = int(self.header.get(RUNS, 1))  # 0 if another tool has dropped the header, and more if it merged
        self.is_cut_short = contents.is_cut_short
        self.excluded: list[str] = json.loads(self.header["excluded"])
        self._damage: dict[int, str] = {}
        for offset, what in contents.damage.items():
            self._report(offset, what)

        own_channels = dict(enumerate(self.topics, 1))  # as our writer numbers them
        self._channels = {
            number: channel.topic
            for number, channel in contents.channels.items()
            if channel.message_encoding == ENCODING and channel.topic in self.topics
        }
        self.foreign_topics = [c.topic for number, c in contents.channels.items() if number not in self._channels]
        if contents.library == LIBRARY and not contents.channels:
            self._channels = own_channels
        self._is_as_written = contents.library == LIBRARY and self._channels == own_channels and self._is_in_step()
        if absent := set(self.topics) - set(self._channels.values()):
            self.excluded += sorted(absent & self._sent_topics())  # the other tool filtered them out

    @property
    def topics(self) -> list[str]:
        return [topic for topic in self.graph.topics if topic not in self.excluded]

    @property
    def damage(self) -> list[str]:
        """What has been skipped so far, in words. A chunk is checked only when it is read."""
        return [what for _, what in sorted(self._damage.items())]

    def type_name(self, topic: str) -> str:
        return self.graph.topics[topic]["title"]

    def messages(self, *topics: str) -> Iterator[Message]:
        """The messages of these topics, or of all, in order of time."""
        wanted = self.check_topics(topics) or None
        with self._open() as file:
            if self._is_as_written and len(topics) == 1:
                for block in self._contents.blocks:
                    yield from self._read_block(file, block, wanted)
            else:
                yield from self._in_time_order(file, wanted)

    def causes_first(self, topics: Collection[str], since_ns: int = 0) -> Iterator[Message]:
        """As `messages`, but none comes before one that led to it. Some from before `since_ns` may be left out."""
        from .causes import causes_first  # here, since every actor's process imports this module

        wanted = list(self.check_topics(topics) or self.topics)
        places = sorted(self._contents.journals, key=lambda place: place.time_ns)
        with self._open() as file:
            messages = self._in_time_order(file, set(wanted), since_ns)
            if len(wanted) > 1 and self.runs == 1:
                journals = self._read_journals(file, [place for place in places if place.time_ns >= since_ns])
                messages = causes_first(self.graph, wanted, messages, journals)
            yield from messages

    def arrays(self, topic: str) -> dict[str, Any]:
        """One NumPy array for each field, with a row for each message. `log_time` holds their times.

        Nested fields have dotted names. Where a number is None it is NaN. A field that fits no array holds objects.
        A message that is a plain number, text or array is the one field `value`.
        """
        rows = [(message.time, message.value) for message in self.messages(topic)]
        return to_arrays(rows, self.graph.topics[topic].get("properties", ["value"]))

    def check_topics(self, topics: Collection[str]) -> Collection[str]:
        for topic in topics:
            if topic in self.excluded:
                cause = "was left out of this recording, by the logger's `exclude` or by a filter"
                raise BadInput(self.path, f"{topic} {cause}")
            if topic not in self.topics:
                raise BadInput(self.path, unknown("topic", topic, self.topics))
        return topics

    def check_not_bag(self) -> None:
        if self.is_bag:
            raise BadInput(self.path, "this is a ROS 2 bag. `log info`, `cat`, `diff`, `export` and a Player read it.")

    def check_replayable(self) -> None:
        self.check_not_bag()
        if self.runs > 1:
            raise BadInput(self.path, f"it merges {self.runs} runs. Replay the recording of each.")
        if not self.runs or not (self._contents.journals or self.is_cut_short):
            cause = f"it has lost its {'attachments' if self.runs else 'metadata'}, so it can be read but not replayed"
            fix = "Use the original, or give `mcap filter` --include-metadata and --include-attachments."
            raise BadInput(self.path, f"{cause}. {fix}")
        unseen = self.graph.actors.keys() - self.graph.loggers()
        for journals in self.scan((), journals=True):
            assert isinstance(journals, Journals)
            for actor in unseen & journals.entries.keys():
                if (first := next((e[0] for e in journals.entries[actor] if e[0] != "gap"), None)) == "code":
                    unseen.remove(actor)
                elif first:
                    cause = f"the launch of {actor} is damaged or filtered out, so it can be read but not replayed"
                    raise BadInput(self.path, f"{cause}. Use the original.")
            if not unseen:
                break

    def scan(self, topics: Collection[str] | None, journals: bool) -> Iterator[Message | Journals]:
        """All that is whole, with each journal after the messages that it speaks of. A lost journal is a gap."""
        blocks = self._contents.blocks if topics is None or topics else []
        places = self._contents.journals if journals else []
        with self._open() as file:
            if self._is_as_written:
                entries = self._read_journals(file, places)
                for part in heapq.merge(blocks, places, key=lambda part: part.offset):
                    yield from self._read_block(file, part, topics) if isinstance(part, Block) else [next(entries)]
            else:
                messages = self._in_time_order(file, topics) if blocks else ()
                entries = self._read_journals(file, sorted(places, key=lambda place: place.time_ns))
                yield from heapq.merge(messages, entries, key=lambda item: item.time_ns)

    def _is_in_step(self) -> bool:
        latest_ns = 0
        for part in heapq.merge(self._contents.blocks, self._contents.journals, key=lambda part: part.offset):
            if isinstance(part, JournalPlace):
                latest_ns = part.time_ns
            elif part.last_ns < latest_ns - LAG_NS:
                return False
        return self.runs == 1

    def _sent_topics(self) -> set[str]:
        with self._open() as file:
            return {
                f"{actor}/{entry[1]}"
                for journals in self._read_journals(file, self._contents.journals)
                for actor, entries in journals.entries.items()
                for entry in entries
                if entry[0] == "sent" and len(entry) > 1
            }

    def _in_time_order(self, file: IO[bytes], topics: Collection[str] | None, since_ns: int = 0) -> Iterator[Message]:
        messages = self._merge_blocks(file, topics, since_ns)
        return messages if self._is_as_written else mend_numbers(messages, is_one_run=self.runs == 1)

    def _merge_blocks(self, file: IO[bytes], topics: Collection[str] | None, since_ns: int) -> Iterator[Message]:
        """Holds only the blocks that overlap in time. Messages of one time keep the file's order."""
        waiting: list[tuple[int, int, int, Message]] = []
        blocks = [block for block in self._contents.blocks if block.last_ns >= since_ns]
        for block in sorted(blocks, key=lambda block: block.first_ns):
            while waiting and waiting[0][:2] < (block.first_ns, block.offset):
                yield heapq.heappop(waiting)[-1]
            for k, message in enumerate(self._read_block(file, block, topics)):
                heapq.heappush(waiting, (message.time_ns, block.offset, k, message))
        yield from (entry[-1] for entry in sorted(waiting))

    def _read_block(self, file: IO[bytes], block: Block, topics: Collection[str] | None) -> list[Message]:
        wanted = {number: topic for number, topic in self._channels.items() if topics is None or topic in topics}
        messages = []
        try:
            data = block.read(file)
            for opcode, start, end in records.split(data):
                if opcode == records.MESSAGE:
                    channel, sequence, time_ns, _ = MESSAGE_HEAD.unpack_from(data, start)
                    if channel in wanted:
                        payload = data[start + MESSAGE_HEAD.size : end]
                        messages.append(Message(wanted[channel], sequence, time_ns, payload))
                    elif channel not in self._channels and channel not in self._contents.channels:
                        self._report(-1, "a channel's definition is damaged, so its messages are skipped")
        except ValueError as error:
            span = f"from {block.first_ns / 1e9:.3f} s to {block.last_ns / 1e9:.3f} s"
            self._report(block.offset, f"the chunk of messages {span} is damaged ({error}), and is skipped")
            return []
        if any(message.time_ns < block.first_ns for message in messages):
            self._report(block.offset, f"the time of the chunk at byte {block.offset} is damaged, so it may come late")
        return messages

    def _read_journals(self, file: IO[bytes], places: Iterable[JournalPlace]) -> Iterator[Journals]:
        seen, time_ns = set(), 0
        for place in places:
            entries = None if place.is_lost else self._read_journal(file, place, seen)
            if entries is None:
                yield Journals(
                    time_ns, {name: [["gap"]] for name in sorted(self.graph.actors.keys() - self.graph.loggers())}
                )
            else:
                yield Journals(time_ns := place.time_ns, entries)

    def _read_journal(self, file: IO[bytes], place: JournalPlace, seen: set[Any]) -> dict[str, list[Any]] | None:
        try:
            data = records.open_attachment(records.read_range(file, place.offset + RECORD.size, place.end))
            mark = (place.time_ns, len(data), zlib.crc32(data))
            is_copy = mark in seen and not self._is_as_written  # each part of a merged file may have had one
            seen.add(mark)
            return {} if is_copy else open_journals(data)
        except ValueError as error:
            self._report(place.offset, f"the journal at byte {place.offset} is damaged ({error}), and is skipped")
            return None

    def _report(self, offset: int, what: str) -> None:
        if offset not in self._damage:
            self._damage[offset] = what
            warnings.warn(f"{self.path}: {what}", DamageWarning, stacklevel=2)

    @contextmanager
    def _open(self) -> Iterator[IO[bytes]]:
        try:
            if not stat.S_ISREG(self.path.stat().st_mode):
                raise BadInput(self.path, "this is a folder, a pipe or a device. Give a recording's own file.")
            with self.path.open("rb") as file:
                yield file
        except OSError as error:
            raise BadInput(self.path, f"cannot read it: {error.strerror}. Check the path.") from None
