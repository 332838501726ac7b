"""The messages and journals in an MCAP file, even one that is cut short, damaged or rewritten by another tool."""

import heapq
import json
import stat
import warnings
import zlib
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from ..problems import BadInput
from . import records
from .contents import Block, Contents, JournalPlace
from .entries import Sent
from .header import RUNS, read_header
from .items import Journals, Message, mend_numbers, open_journals
from .records import MAGIC, MESSAGE_HEAD, RECORD
from .writer import ENCODING, LIBRARY

LAG_NS = 5_000_000_000  # our own writer's chunks are never this far behind its journal


class DamageWarning(UserWarning):
    """A part of a recording has been skipped."""


class StoredFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        with self._open() as file:
            if not (start := file.read(len(MAGIC))):
                raise BadInput(self.path, "the file is empty. The run may have ended before it began to record.")
            if not MAGIC.startswith(start):
                raise BadInput(self.path, "this is not an MCAP file. Give a recording made by `funnelflow run`.")
            self.contents = contents = Contents(file)
        self.header, self.graph = read_header(self.path, contents)
        self.runs = int(self.header.get(RUNS, 1))  # 0 if another tool has dropped the header, and more if it merged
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
    def end_ns(self) -> int:
        """The time of its last message or call."""
        times = [block.last_ns for block in self.contents.blocks]
        times += [place.time_ns for place in self.contents.journals]
        return max(times, default=0)

    @property
    def unpacked_size(self) -> int:
        """Roughly the bytes that it takes to read everything. Only a file that has its `totals` knows that."""
        sizes = [block.unpacked_size or 0 for block in self.contents.blocks]
        sizes += [place.end - place.offset for place in self.contents.journals]
        return sum(sizes)

    @property
    def damage(self) -> list[str]:
        """What has been skipped so far, in words. A chunk is checked only when it is read."""
        return [what for _, what in sorted(self._damage.items())]

    def scan(self, topics: Collection[str] | None, journals: bool) -> Iterator[Message | Journals]:
        """All that is whole, with each journal after the messages that it speaks of. A lost journal is a gap."""
        blocks = self._blocks_of(topics) if topics is None or topics else []
        places = self.contents.journals if journals else []
        with self._open() as file:
            if self._is_as_written:
                entries = self._read_journals(file, places)
                for part in heapq.merge(blocks, places, key=lambda part: part.offset):
                    yield from self._read_block(file, part, topics) if isinstance(part, Block) else [next(entries)]
            else:
                messages = self._in_time_order(file, topics) if blocks else ()
                entries = self._read_journals(file, sorted(places, key=lambda place: place.time_ns))
                yield from heapq.merge(messages, entries, key=lambda item: item.time_ns)

    def in_time_order(self, topics: Collection[str], since_ns: int) -> Iterator[Message]:
        """Some from before `since_ns` may be left out."""
        with self._open() as file:
            if len(topics) == 1 and self._is_as_written:
                for block in self._blocks_of(topics, since_ns):
                    yield from self._read_block(file, block, topics)
            else:
                yield from self._in_time_order(file, set(topics), since_ns)

    def journals(self, since_ns: int) -> Iterator[Journals]:
        """Those that were written from that time on, in order of time."""
        places = [place for place in self.contents.journals if place.time_ns >= since_ns]
        with self._open() as file:
            yield from self._read_journals(file, sorted(places, key=lambda place: place.time_ns))

    def eventful_journals(self) -> Iterator[Journals]:
        """All of them, unless the file lists those that hold an event."""
        places = self.contents.journals
        if self.contents.totals and not self._damage:
            eventful = set(self.contents.totals.eventful)
            places = [place for number, place in enumerate(places) if number in eventful]
        if not self._is_as_written:
            places = sorted(places, key=lambda place: place.time_ns)
        with self._open() as file:
            yield from self._read_journals(file, places)

    def verify(self) -> None:
        """Check every checksum. What is wrong is then in `damage`."""
        with self._open() as file:
            for block in self.contents.blocks:
                self._open_block(file, block)
            for place in self.contents.journals:
                self._open_journal(file, place)

    def _is_in_step(self) -> bool:
        latest_ns = 0
        for part in heapq.merge(self.contents.blocks, self.contents.journals, key=lambda part: part.offset):
            if isinstance(part, JournalPlace):
                latest_ns = part.time_ns
            elif part.last_ns < latest_ns - LAG_NS:
                return False
        return self.runs == 1

    def _sent_topics(self) -> set[str]:
        return {
            f"{actor}/{entry.port}"
            for journals in self.journals(0)
            for actor in journals.rows
            for entry in journals.entries_of(actor, Sent)
            if isinstance(entry, Sent)
        }

    def _blocks_of(self, topics: Collection[str] | None, since_ns: int = 0) -> list[Block]:
        """Those that may hold a message of these topics from that time on, in the file's order."""
        wanted = {number for number, topic in self._channels.items() if topics is None or topic in topics}
        blocks = [block for block in self.contents.blocks if block.last_ns >= since_ns]
        return [block for block in blocks if block.channels is None or not wanted.isdisjoint(block.channels)]

    def _in_time_order(self, file: IO[bytes], topics: Collection[str] | None, since_ns: int = 0) -> Iterator[Message]:
        messages = self._merge_blocks(file, topics, since_ns)
        return messages if self._is_as_written else mend_numbers(messages, is_one_run=self.runs == 1)

    def _merge_blocks(self, file: IO[bytes], topics: Collection[str] | None, since_ns: int) -> Iterator[Message]:
        """Holds only the blocks that overlap in time. Messages of one time keep the file's order."""
        waiting: list[tuple[int, int, int, Message]] = []
        for block in sorted(self._blocks_of(topics, since_ns), key=lambda block: block.first_ns):
            while waiting and waiting[0][:2] < (block.first_ns, block.offset):
                yield heapq.heappop(waiting)[-1]
            for k, message in enumerate(self._read_block(file, block, topics)):
                heapq.heappush(waiting, (message.time_ns, block.offset, k, message))
        yield from (entry[-1] for entry in sorted(waiting))

    def _read_block(self, file: IO[bytes], block: Block, topics: Collection[str] | None) -> list[Message]:
        wanted = {number: topic for number, topic in self._channels.items() if topics is None or topic in topics}
        messages = []
        try:
            data = self._open_block(file, block)
            for opcode, start, end in records.split(data):
                if opcode == records.MESSAGE:
                    channel, sequence, time_ns, _ = MESSAGE_HEAD.unpack_from(data, start)
                    if channel in wanted:
                        payload = data[start + MESSAGE_HEAD.size : end]
                        messages.append(Message(wanted[channel], sequence, time_ns, payload))
                    elif channel not in self._channels and channel not in self.contents.channels:
                        self._report(-1, "a channel's definition is damaged, so its messages are skipped")
        except ValueError as error:
            self._report_block(block, error)
            return []
        if any(message.time_ns < block.first_ns for message in messages):
            self._report(block.offset, f"the time of the chunk at byte {block.offset} is damaged, so it may come late")
        return messages

    def _open_block(self, file: IO[bytes], block: Block) -> bytes:
        """Its records, or none if it is damaged."""
        try:
            return block.read(file)
        except ValueError as error:
            self._report_block(block, error)
            return b""

    def _report_block(self, block: Block, error: ValueError) -> None:
        span = f"from {block.first_ns / 1e9:.3f} s to {block.last_ns / 1e9:.3f} s"
        self._report(block.offset, f"the chunk of messages {span} is damaged ({error}), and is skipped")

    def _read_journals(self, file: IO[bytes], places: Iterable[JournalPlace]) -> Iterator[Journals]:
        seen: set[Any] = set()
        time_ns = 0
        for place in places:
            rows = self._read_journal(file, place, seen)
            if rows is None:
                names = sorted(self.graph.actors.keys() - self.graph.loggers())
                rows = {name: [["gap"]] for name in names}
            else:
                time_ns = place.time_ns
            yield Journals(time_ns, rows)

    def _read_journal(self, file: IO[bytes], place: JournalPlace, seen: set[Any]) -> dict[str, list[Any]] | None:
        if (data := self._open_journal(file, place)) is None:
            return None
        if not self._is_as_written:  # each part of a merged file may have had a copy
            identity = (place.time_ns, len(data), zlib.crc32(data))
            if identity in seen:
                return {}
            seen.add(identity)
        try:
            return open_journals(data)
        except ValueError as error:
            return self._report_journal(place, error)

    def _open_journal(self, file: IO[bytes], place: JournalPlace) -> bytes | None:
        """Its packed data, or None if it is lost or damaged."""
        if place.is_lost:
            return None
        try:
            if data := records.open_attachment(records.read_range(file, place.offset + RECORD.size, place.end)):
                return data
            raise ValueError("it is empty")
        except ValueError as error:
            return self._report_journal(place, error)

    def _report_journal(self, place: JournalPlace, error: ValueError) -> None:
        self._report(place.offset, f"the journal at byte {place.offset} is damaged ({error}), and is skipped")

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
