"""Where everything lies in an MCAP file, whichever tool wrote it. Finding that out unpacks few chunks, or none."""

import os
from contextlib import suppress
from dataclasses import dataclass
from typing import IO, Any

from . import records
from .records import CHUNK_HEAD, MESSAGE_HEAD, RECORD
from .writer import HEADER, JOURNAL, JOURNAL_TYPE, LIBRARY

LOOSE_BYTES = 1024**2  # messages outside chunks are read in blocks of this size


@dataclass
class Block:
    """A chunk, or a run of messages outside any."""

    offset: int
    end: int
    first_ns: int
    last_ns: int
    is_chunk: bool

    def read(self, file: IO[bytes]) -> bytes:
        """Its records. Raises ValueError."""
        if self.is_chunk:
            return records.open_chunk(records.read_range(file, self.offset + RECORD.size, self.end))
        return records.read_range(file, self.offset, self.end)


@dataclass(frozen=True)
class JournalPlace:
    offset: int
    end: int
    time_ns: int
    is_lost: bool = False


class Contents:
    def __init__(self, file: IO[bytes]) -> None:
        self.library = self.profile = ""
        self.headers: list[dict[str, str]] = []  # the different ones. A merged file may have several.
        self.channels: dict[int, Any] = {}
        self.schemas: dict[int, Any] = {}
        self.blocks: list[Block] = []
        self.journals: list[JournalPlace] = []
        self.damage: dict[int, str] = {}  # by offset
        self.is_cut_short = False
        self._listed_attachments: list[int] = []
        size = os.fstat(file.fileno()).st_size
        self._read_summary(file, size)
        is_listed = bool(self.channels)
        self._read_data(file, size)
        if not is_listed:  # our own writer defines every channel in its first chunk
            chunks = [block for block in self.blocks if block.is_chunk]
            for block in chunks[:1] if self.library == LIBRARY and self.is_cut_short else chunks:
                with suppress(ValueError):  # which is reported when its messages are wanted
                    self._take_definitions(block.read(file))

    def _read_summary(self, file: IO[bytes], size: int) -> None:
        try:
            summary = records.read_summary(file)
            self.is_cut_short = summary is None
            self._take_definitions(summary or b"")
        except ValueError as error:
            self.damage[size] = f"the index at its end is damaged ({error}), which loses nothing"

    def _take_definitions(self, data: bytes) -> None:
        for opcode, start, end in records.split(data):
            if opcode in (records.SCHEMA, records.CHANNEL, records.ATTACHMENT_INDEX):
                self._take(opcode, data[start:end])

    def _take(self, opcode: int, body: bytes) -> None:
        if opcode == records.HEADER:
            header = records.parse("Header", body)
            self.library, self.profile = header.library, header.profile
        elif opcode == records.SCHEMA:
            schema = records.parse("Schema", body)
            self.schemas.setdefault(schema.id, schema)
        elif opcode == records.CHANNEL:
            channel = records.parse("Channel", body)
            self.channels.setdefault(channel.id, channel)
        elif opcode == records.ATTACHMENT_INDEX:
            self._listed_attachments.append(int.from_bytes(body[:8], "little"))
        elif (found := records.parse("Metadata", body)).name == HEADER and found.metadata not in self.headers:
            self.headers.append(found.metadata)

    def _read_data(self, file: IO[bytes], size: int) -> None:
        for opcode, offset, end, head in records.walk(file, size):
            if opcode == records.MESSAGE:
                self._add_loose(offset, end, MESSAGE_HEAD.unpack_from(head)[2])
            elif opcode == records.CHUNK:
                self.blocks.append(Block(offset, end, *CHUNK_HEAD.unpack_from(head)[:2], is_chunk=True))
            elif opcode == records.ATTACHMENT:
                # Either will do, since damage to the other must be found by the checksum.
                if head[16:].startswith(_with_length(JOURNAL)) or _with_length(JOURNAL_TYPE) in head:
                    self.journals.append(JournalPlace(offset, end, int.from_bytes(head[:8], "little")))
            elif opcode in (records.HEADER, records.SCHEMA, records.CHANNEL, records.METADATA):
                try:
                    self._take(opcode, records.read_range(file, offset + RECORD.size, end))
                except ValueError:
                    self._add_damage(offset, end)
            elif opcode == records.DAMAGE and not (self.is_cut_short and end == size):
                self._add_damage(offset, end)

    def _add_loose(self, offset: int, end: int, time_ns: int) -> None:
        last = self.blocks[-1] if self.blocks else None
        if last and not last.is_chunk and last.end == offset and end - last.offset <= LOOSE_BYTES:
            last.end, last.first_ns, last.last_ns = end, min(last.first_ns, time_ns), max(last.last_ns, time_ns)
        else:
            self.blocks.append(Block(offset, end, time_ns, time_ns, is_chunk=False))

    def _add_damage(self, offset: int, end: int) -> None:
        self.damage[offset] = f"bytes {offset} to {end} are damaged, and are skipped"
        listed = self._listed_attachments
        if any(offset <= at < end for at in listed) if listed else self.blocks:
            self.journals.append(JournalPlace(offset, end, self.journals[-1].time_ns if self.journals else 0, True))


def _with_length(text: str) -> bytes:
    return len(text).to_bytes(4, "little") + text.encode()
