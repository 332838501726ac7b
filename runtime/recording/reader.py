"""Reading a recording, even one that is cut short, damaged or rewritten by another tool."""

import heapq
import json
import math
import stat
import warnings
import zlib
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from ..problems import BadInput, unknown
from . import records
from .alignment import Align, align_arrays
from .bags.finding import is_bag
from .columns import to_arrays
from .contents import Block, Contents, JournalPlace
from .entries import Code, Gap, Mark, Sent
from .header import RUNS, read_header
from .items import Journals, Message, mend_numbers, open_journals
from .records import MAGIC, MESSAGE_HEAD, RECORD
from .writer import BEGINS_LATE, ENCODING, LIBRARY, Totals

LAG_NS = 5_000_000_000  # our own writer's chunks are never this far behind its journal
SKEW = 1.0  # seconds by which two computers' clocks may put a cause after its effect
LATEST = 9e9  # seconds, so that nanoseconds fit in 64 bits


class DamageWarning(UserWarning):
    """A part of a recording has been skipped."""


class Recording:
    """Reading one imports none of the code that it names. It reads a ROS bag too."""

    is_bag = False
    start_ns = 0  # the time from which a range of seconds counts. A bag's times are dates.
    totals: Totals | None = None  # if the file is just as it was written

    def __new__(cls, path: str | Path | None = None) -> "Recording":
        if cls is Recording and path is not None and is_bag(Path(path)):
            from .bags.bag import Bag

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
        self.totals = contents.totals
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
    def begin_ns(self) -> int:
        """The time at which the file begins. An episode begins with its first message, and not with the run."""
        if BEGINS_LATE not in self.header:
            return self.start_ns
        return min((block.first_ns for block in self._contents.blocks), default=0)

    @property
    def end_ns(self) -> int:
        """The time of its last message or call."""
        times = [block.last_ns for block in self._contents.blocks]
        times += [place.time_ns for place in self._contents.journals]
        return max(times, default=0)

    @property
    def unpacked_size(self) -> int:
        """Roughly the bytes that it takes to read everything. Only a file that has its `totals` knows that."""
        sizes = [block.unpacked_size or 0 for block in self._contents.blocks]
        sizes += [place.end - place.offset for place in self._contents.journals]
        return sum(sizes)

    @property
    def damage(self) -> list[str]:
        """What has been skipped so far, in words. A chunk is checked only when it is read."""
        return [what for _, what in sorted(self._damage.items())]

    def losses(self, topics: Collection[str] = ()) -> list[str]:
        """Why fewer messages of these topics, or of any, have been read than the file holds. Only a bag tells."""
        return []

    def type_name(self, topic: str) -> str:
        return self.graph.topics[topic]["title"]

    def messages(self, *topics: str, start: float = 0.0, end: float = math.inf) -> Iterator[Message]:
        """The messages of these topics, or of all, in order of time, and no effect before its cause.

        `start` and `end` are seconds into the run, and both are included.
        """
        return self.in_range(topics, start, end, keep_times=True)

    def in_range(self, topics: Collection[str], start: float, end: float, keep_times: bool) -> Iterator[Message]:
        """The part of `causes_first` from `start` to `end`, in seconds."""
        if not start <= end:
            raise BadInput(self.path, f"the range starts at {start:g} s, which is not before its end at {end:g} s")
        since_ns = self.start_ns + round(min(max(start, 0), LATEST) * 1e9)
        until_ns = self.start_ns + round(min(max(end, -1), LATEST) * 1e9)
        for message in self.causes_first(topics, since_ns if start > 0 else 0, keep_times):
            if since_ns <= message.time_ns <= until_ns:
                yield message
            elif message.time_ns > until_ns + SKEW * 1e9:
                return

    def causes_first(self, topics: Collection[str], since_ns: int = 0, keep_times: bool = False) -> Iterator[Message]:
        """As `messages`, but unless `keep_times`, a cause that is later than its effect takes the effect's time.

        Some from before `since_ns` may be left out.
        """
        from .causes import causes_first  # here, since every actor's process imports this module

        wanted = list(dict.fromkeys(self.check_topics(topics) or self.topics))
        with self._open() as file:
            if len(wanted) == 1 and self._is_as_written:
                for block in self._blocks_of(wanted, since_ns):
                    yield from self._read_block(file, block, wanted)
                return
            messages = self._in_time_order(file, set(wanted), since_ns)
            if len(wanted) > 1 and self.runs == 1 and not self._is_ordered_by_time():
                places = [place for place in self._contents.journals if place.time_ns >= since_ns]
                journals = self._read_journals(file, sorted(places, key=lambda place: place.time_ns))
                messages = causes_first(self.graph, wanted, messages, journals, keep_times)
            yield from messages

    def arrays(
        self,
        topic: str,
        *others: str,
        start: float = 0.0,
        end: float = math.inf,
        align: Align = "last",
        period: float | None = None,
    ) -> dict[str, Any]:
        """One NumPy array for each field, with a row for each message from `start` to `end`. `log_time` has the times.

        Nested fields have dotted names. Where a number is None it is NaN. A field that fits no array holds objects.
        A message that is a plain number, text or array is the one field `value`.

        With `others`, or with a `period` in seconds, the topics share one clock: a row for each message of the first,
        or for each period. A row holds each topic's `last` message so far, or its `nearest`, as `align` says. The
        names are then TOPIC.FIELD, and TOPIC.log_time is the time of that message.
        """
        if others or period is not None:
            return align_arrays(self, [topic, *others], start, end, align, period)
        rows = [(message.time, message.value) for message in self.messages(topic, start=start, end=end)]
        return to_arrays(rows, self.field_names(topic))

    def field_names(self, topic: str) -> list[str]:
        return list(self.graph.topics[topic].get("properties", ["value"]))

    def events(self) -> Iterator[Journals]:
        """The journals that hold an event, such as a swap, or a gap. Others may come too."""
        if self.is_bag:
            return
        places = self._contents.journals
        if self.totals and not self._damage:
            eventful = set(self.totals.eventful)
            places = [place for number, place in enumerate(places) if number in eventful]
        if not self._is_as_written:
            places = sorted(places, key=lambda place: place.time_ns)
        with self._open() as file:
            yield from self._read_journals(file, places)

    def verify(self) -> None:
        """Check every checksum. What is wrong is then in `damage`."""
        with self._open() as file:
            for block in self._contents.blocks:
                self._open_block(file, block)
            for place in self._contents.journals:
                self._open_journal(file, place)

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
            raise BadInput(self.path, "this is a ROS bag. `log info`, `cat`, `diff`, `export` and a Player read it.")

    def check_replayable(self) -> None:
        self.check_not_bag()
        if self.runs > 1:
            raise BadInput(self.path, f"it merges {self.runs} runs. Replay the recording of each.")
        if not self.runs or not (self._contents.journals or self.is_cut_short or self.totals):
            cause = f"it has lost its {'attachments' if self.runs else 'metadata'}, so it can be read but not replayed"
            fix = "Use the original, or give `mcap filter` --include-metadata and --include-attachments."
            raise BadInput(self.path, f"{cause}. {fix}")
        if BEGINS_LATE in self.header:
            return
        unseen = {name for name, spec in self.graph.actors.items() if spec.use} - self.graph.loggers()
        for journals in self.scan((), journals=True):
            assert isinstance(journals, Journals)
            for actor in unseen & journals.rows.keys():
                first = next((entry for entry in journals.entries_of(actor) if not isinstance(entry, Gap)), None)
                if isinstance(first, Code | Mark):
                    unseen.remove(actor)
                elif first is not None:
                    cause = f"the launch of {actor} is damaged or filtered out, so it can be read but not replayed"
                    raise BadInput(self.path, f"{cause}. Use the original.")
            if not unseen:
                break

    def scan(self, topics: Collection[str] | None, journals: bool) -> Iterator[Message | Journals]:
        """All that is whole, with each journal after the messages that it speaks of. A lost journal is a gap."""
        blocks = self._blocks_of(topics) if topics is None or topics else []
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

    def _is_ordered_by_time(self) -> bool:
        """Whether each effect has a later time than its cause, as under the real clock of one computer."""
        return self.graph.clock == "real" and not any(spec.host for spec in self.graph.actors.values())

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
                f"{actor}/{entry.port}"
                for journals in self._read_journals(file, self._contents.journals)
                for actor in journals.rows
                for entry in journals.entries_of(actor, Sent)
                if isinstance(entry, Sent)
            }

    def _blocks_of(self, topics: Collection[str] | None, since_ns: int = 0) -> list[Block]:
        """Those that may hold a message of these topics from that time on, in the file's order."""
        wanted = {number for number, topic in self._channels.items() if topics is None or topic in topics}
        blocks = [block for block in self._contents.blocks if block.last_ns >= since_ns]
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
                    elif channel not in self._channels and channel not in self._contents.channels:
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
