"""Where everything lies in an MCAP file, whichever tool wrote it.

The index at the end of one of our own files tells that. Any other file is walked from record to record, which unpacks
few chunks, or none.
"""

import os
import struct
from contextlib import suppress
from dataclasses import dataclass
from typing import IO, Any

from . import records
from .records import CHUNK_HEAD, MESSAGE_HEAD, RECORD
from .writer import HEADER, JOURNAL, JOURNAL_TYPE, LIBRARY, TOTALS, Totals

LOOSE_BYTES = 1024**2  # messages outside chunks are read in blocks of this size
CHUNK_INDEX = 0x08
METADATA_INDEX = 0x0D
CHUNK_INDEX_HEAD = struct.Struct("<QQQQI")  # first and last time, offset, length, and the bytes of its channels' list
LISTED_CHANNEL = struct.Struct("<HQ")  # the channel, and the offset of its message index
ATTACHMENT_INDEX_HEAD = struct.Struct("<QQQ")  # offset, length and time
METADATA_INDEX_HEAD = struct.Struct("<QQ")  # offset and length


@dataclass
class Block:
    """A chunk, or a run of messages outside any."""

    offset: int
    end: int
    first_ns: int
    last_ns: int
    is_chunk: bool
    # What only an index can tell:
    channels: set[int] | None = None
    unpacked_size: int | None = None

    def read(self, file: IO[bytes]) -> bytes:
        """Its records. Raises ValueError."""
        if not self.is_chunk:
            return records.read_range(file, self.offset, self.end)
        data = records.open_chunk(records.read_range(file, self.offset + RECORD.size, self.end))
        if self.unpacked_size not in (None, len(data)):
            raise ValueError("its size is not that in the index")
        return data


@dataclass(frozen=True)
class JournalPlace:
    offset: int
    end: int
    time_ns: int
    is_lost: bool = False


class Contents:
    def __init__(self, file: IO[bytes]) -> None:
        self.library = ""
        self.profile = ""
        self.headers: list[dict[str, str]] = []  # the different ones. A merged file may have several.
        self.totals: Totals | None = None
        self.channels: dict[int, Any] = {}
        self.schemas: dict[int, Any] = {}
        self.blocks: list[Block] = []
        self.journals: list[JournalPlace] = []
        self.damage: dict[int, str] = {}  # by offset
        self.is_cut_short = False
        self._index: dict[int, list[bytes]] = {CHUNK_INDEX: [], records.ATTACHMENT_INDEX: [], METADATA_INDEX: []}
        self._first_uses: dict[int, int] = {}  # by channel: how many blocks there are up to the first that has it
        self._size = os.fstat(file.fileno()).st_size

        self._read_summary(file)
        lists_channels = bool(self.channels) and all(it.schema_id in self.schemas for it in self.channels.values())
        if not self._read_by_index(file):
            self._walk(file)
        if not lists_channels:
            self._find_definitions(file)

    def _read_summary(self, file: IO[bytes]) -> None:
        try:
            summary = records.read_summary(file)
            self.is_cut_short = summary is None
            self._take_definitions(summary or b"")
            for opcode, start, end in records.split(summary or b""):
                if summary and opcode in self._index:
                    self._index[opcode].append(summary[start:end])
        except ValueError as error:
            self.damage[self._size] = f"the index at its end is damaged ({error}), which loses nothing"

    def _read_by_index(self, file: IO[bytes]) -> bool:
        """Returns false unless the file is just as our writer left it, so that its index is known to be complete."""
        try:
            _, offset, end, _ = next(records.walk(file, self._size), (0, 0, 0, b""))
            self._read_record(file, records.HEADER, offset, end)
            for body in self._index[METADATA_INDEX] if self.library == LIBRARY else ():
                offset, length = METADATA_INDEX_HEAD.unpack_from(body)
                self._read_record(file, records.METADATA, offset, self._check_end(offset + length))
            if self.totals is None:
                return False
            blocks = [self._listed_block(body) for body in self._index[CHUNK_INDEX]]
            journals = [self._listed_journal(body) for body in self._index[records.ATTACHMENT_INDEX]]
        except (ValueError, struct.error):
            self.totals = None
            return False
        self.blocks = blocks
        self.journals = journals
        return True

    def _listed_block(self, body: bytes) -> Block:
        first_ns, last_ns, offset, length, list_size = CHUNK_INDEX_HEAD.unpack_from(body)
        listed = body[CHUNK_INDEX_HEAD.size : CHUNK_INDEX_HEAD.size + list_size]
        channels = {channel for channel, _ in LISTED_CHANNEL.iter_unpack(listed)}
        unpacked_size = int.from_bytes(body[-8:], "little")
        return Block(offset, self._check_end(offset + length), first_ns, last_ns, True, channels, unpacked_size)

    def _listed_journal(self, body: bytes) -> JournalPlace:
        offset, length, time_ns = ATTACHMENT_INDEX_HEAD.unpack_from(body)
        return JournalPlace(offset, self._check_end(offset + length), time_ns)

    def _check_end(self, end: int) -> int:
        if end > self._size:
            raise ValueError("the index points past the end of the file")
        return end

    def _find_definitions(self, file: IO[bytes]) -> None:
        """Our own writer defines the first channels in its first chunk, and a later one at or before its first use."""
        if not (self.library == LIBRARY and self.is_cut_short):
            for block in self.blocks:
                self._read_definitions(file, block)
            return
        for block in self.blocks[:1] + self.blocks[1:][-1:]:  # the last one's list of channels may be cut off
            self._read_definitions(file, block)
        unread = set(range(1, len(self.blocks) - 1))
        for channel, count in self._first_uses.items():
            for number in reversed(range(count)):
                if channel in self.channels:
                    break
                if number in unread:
                    unread.remove(number)
                    self._read_definitions(file, self.blocks[number])
        self.channels = dict(sorted(self.channels.items()))

    def _read_definitions(self, file: IO[bytes], block: Block) -> None:
        if block.is_chunk:
            with suppress(ValueError):  # which is reported when its messages are wanted
                self._take_definitions(block.read(file))

    def _take_definitions(self, data: bytes) -> None:
        for opcode, start, end in records.split(data):
            if opcode in (records.SCHEMA, records.CHANNEL):
                self._take(opcode, data[start:end])

    def _read_record(self, file: IO[bytes], opcode: int, offset: int, end: int) -> None:
        self._take(opcode, records.read_range(file, offset + RECORD.size, max(end, offset + RECORD.size)), offset)

    def _take(self, opcode: int, body: bytes, offset: int = 0) -> None:
        if opcode == records.HEADER:
            header = records.parse("Header", body)
            self.library = header.library
            self.profile = header.profile
        elif opcode == records.SCHEMA:
            schema = records.parse("Schema", body)
            self.schemas.setdefault(schema.id, schema)
        elif opcode == records.CHANNEL:
            channel = records.parse("Channel", body)
            self.channels.setdefault(channel.id, channel)
        else:
            found = records.parse("Metadata", body)
            if found.name == HEADER and found.metadata not in self.headers:
                self.headers.append(found.metadata)
            elif found.name == TOTALS:
                self.totals = Totals.from_metadata(found.metadata, offset)

    def _walk(self, file: IO[bytes]) -> None:
        for opcode, offset, end, head in records.walk(file, self._size):
            if opcode == records.MESSAGE:
                self._add_loose(offset, end, MESSAGE_HEAD.unpack_from(head)[2])
            elif opcode == records.CHUNK:
                self.blocks.append(Block(offset, end, *CHUNK_HEAD.unpack_from(head)[:2], is_chunk=True))
            elif opcode == records.MESSAGE_INDEX:
                self._first_uses.setdefault(int.from_bytes(head[:2], "little"), len(self.blocks))
            elif opcode == records.ATTACHMENT:
                # Either will do, since damage to the other must be found by the checksum.
                if head[16:].startswith(_with_length(JOURNAL)) or _with_length(JOURNAL_TYPE) in head:
                    self.journals.append(JournalPlace(offset, end, int.from_bytes(head[:8], "little")))
            elif opcode in (records.HEADER, records.SCHEMA, records.CHANNEL, records.METADATA):
                try:
                    self._read_record(file, opcode, offset, end)
                except ValueError:
                    self._add_damage(offset, end)
            elif opcode == records.DAMAGE and not (self.is_cut_short and end == self._size):
                self._add_damage(offset, end)
        self.totals = None  # they need not agree with what the walk has found

    def _add_loose(self, offset: int, end: int, time_ns: int) -> None:
        last = self.blocks[-1] if self.blocks else None
        if last and not last.is_chunk and last.end == offset and end - last.offset <= LOOSE_BYTES:
            last.end = end
            last.first_ns = min(last.first_ns, time_ns)
            last.last_ns = max(last.last_ns, time_ns)
        else:
            self.blocks.append(Block(offset, end, time_ns, time_ns, is_chunk=False))

    def _add_damage(self, offset: int, end: int) -> None:
        self.damage[offset] = f"bytes {offset} to {end} are damaged, and are skipped"
        listed = [int.from_bytes(body[:8], "little") for body in self._index[records.ATTACHMENT_INDEX]]
        if any(offset <= at < end for at in listed) if listed else self.blocks:
            self.journals.append(JournalPlace(offset, end, self.journals[-1].time_ns if self.journals else 0, True))


def _with_length(text: str) -> bytes:
    return len(text).to_bytes(4, "little") + text.encode()
