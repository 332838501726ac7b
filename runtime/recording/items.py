"""What a recording holds: messages, and stretches of the actors' journals."""

import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import msgpack

from ..messages import codec
from ..problems import BadInput
from . import records
from .entries import Entry, from_rows


@dataclass(frozen=True)
class Message:
    topic: str
    sequence: int
    time_ns: int
    payload: bytes
    decoder: Callable[[bytes], Any] | None = field(default=None, compare=False, repr=False)  # if it is not msgpack

    @property
    def time(self) -> float:
        return self.time_ns / 1e9

    @property
    def value(self) -> Any:
        """The fields by name, with arrays as NumPy arrays. A plain number, text or array is itself."""
        try:
            return (self.decoder or codec.decode)(self.payload)
        except codec.Undecodable as error:
            raise BadInput(f"message {self.sequence} of {self.topic}", str(error)) from None


@dataclass(frozen=True)
class Journals:
    """The stretch of each actor's journal that was written at one time."""

    time_ns: int
    rows: dict[str, list[Any]]  # by actor, as they are stored

    @cached_property
    def entries(self) -> dict[str, list[Entry]]:
        """By actor."""
        return {actor: self.entries_of(actor) for actor in self.rows}

    def entries_of(self, actor: str, *kinds: type) -> list[Entry]:
        """One actor's entries. It is quicker to ask for only some `kinds`."""
        try:
            return from_rows(self.rows.get(actor, ()), kinds)
        except ValueError as error:
            raise BadInput(None, f"the journal of {actor!r} is damaged: {error}. Use another copy.") from None


def open_journals(data: bytes) -> dict[str, list[Any]]:
    """Raises ValueError."""
    try:
        journals = msgpack.unpackb(records.unpack(data, "zstd"), strict_map_key=False)
        for actor, entries in journals.items():
            if not (isinstance(actor, str) and all(type(entry) is list and entry for entry in entries)):
                raise TypeError
    except (TypeError, AttributeError):
        raise ValueError("it holds something else") from None
    return journals


def mend_numbers(messages: Iterator[Message], is_one_run: bool) -> Iterator[Message]:
    """Another tool may have left out the sequence numbers, or merged parts of one run that overlap."""
    counts: Counter[str] = Counter()
    seen, now_ns = set(), 0  # the messages of this instant
    for message in messages:
        if message.time_ns != now_ns:
            seen, now_ns = set(), message.time_ns
        if not message.sequence:
            counts[message.topic] += 1
            yield replace(message, sequence=counts[message.topic])
        elif (mark := (message.topic, message.sequence, zlib.crc32(message.payload))) not in seen or not is_one_run:
            seen.add(mark)
            yield message
