"""What is left out of a journal when the logger or the disk is too slow: the largest things first."""

from collections.abc import Iterable

from .entries import EVENTS, Asked, Carried, Changed, Entry, Gap, Held, LeftOut, Sent, Snapshot

ENTRY_BYTES = 150  # what an entry takes in memory, beside its payload
LARGE = 16 * 1024  # bytes from which a message counts as large, as a frame does


def payload_size(entry: Entry) -> int:
    """The bytes of the message or the State that an entry holds."""
    if type(entry) is Sent or type(entry) is Held or type(entry) is Carried:
        return 0 if entry.payload is None else len(entry.payload)
    if type(entry) is Snapshot or type(entry) is Changed:
        return sum(map(len, entry.state.values()))
    if type(entry) is Asked:
        return len(entry.answer or b"")
    return 0


def size_in_memory(entries: list[Entry]) -> int:
    return ENTRY_BYTES * len(entries) + sum(map(payload_size, entries))


def count_messages(entries: Iterable[Entry]) -> int:
    return sum(type(entry) is Sent and entry.payload is not None for entry in entries)


class Shedder:
    """Thins out one actor's journal, a stretch at a time, so that what is left of it is still true."""

    def __init__(self) -> None:
        self._lacks_snapshot = False  # so the next ones, which hold only differences, are of no use
        self._is_in_gap = False

    @property
    def is_idle(self) -> bool:
        """Whether it would pass a stretch unchanged, if no payload were too large."""
        return not (self._lacks_snapshot or self._is_in_gap)

    def without_payloads(self, entries: list[Entry], from_size: float) -> list[Entry]:
        """The entries, without the messages and States of `from_size` bytes or more."""
        self._is_in_gap = False
        kept: list[Entry] = []
        for entry in entries:
            fits = payload_size(entry) < from_size
            if isinstance(entry, Snapshot):
                self._lacks_snapshot = not fits or (self._lacks_snapshot and not entry.is_whole)
                if not self._lacks_snapshot:
                    kept.append(entry)
            elif fits:
                kept.append(entry)
            elif isinstance(entry, Sent):
                kept += [Sent(entry.port, entry.sequence), LeftOut(entry.port, entry.sequence, entry.time_ns)]
            elif not isinstance(entry, Carried):  # which a replay misses by itself
                kept.append(Gap())
        return kept

    def only_events(self, entries: list[Entry]) -> list[Entry]:
        """A gap in place of all entries but those on which the rest of the journal depends."""
        kept: list[Entry] = [] if self._is_in_gap else [Gap()]
        if events := [entry for entry in entries if type(entry) in EVENTS]:
            kept += [*events, Gap()]
        self._is_in_gap = True
        return kept
