"""What an actor did, in order, gathered into batches for the logger. `recording/entries.py` has the entries."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from ..clock.clocks import Clock
from ..messages.arrays import numpy
from ..messages.codec import Encoder, Payload, flatten
from ..problems import Refused
from ..protocol import Saved
from ..recording import entries
from ..recording.entries import Changed, Done, Entry, Event, Held, Mark, Returned, Rewired, Sent, Snapshot, Version
from ..recording.shedding import LARGE, Shedder, count_messages, payload_size, size_in_memory
from ..transport.edges import MIB

SNAPSHOT_EVERY_NS = 1_000_000_000
WHOLE_EVERY = 5  # snapshots. A replay can resume at a whole one, after damage to the file.
BATCH_BYTES = MIB // 2
MOST_WAITING = 16 * MIB  # of small entries, for a logger that is behind
DONE = Done()
_make = tuple.__new__  # a named tuple, in half the time
Save = Callable[[], Saved]


class Journal:
    def __init__(self, name: str, clock: Clock, flush: Callable[[], None]) -> None:
        """`flush` is called when entries have waited long enough, and should `take` them."""
        self._name = name
        self._clock = clock
        self._flush = flush
        self._encode = Encoder().encode
        self._is_armed = False

        self._entries: list[Entry] = []
        self.note = self._entries.append
        self._bytes = 0  # of their payloads
        self.is_large = False  # so they should be taken now

        self._waiting: list[Entry] = []  # older entries, for which the logger has had no room
        self._waiting_bytes = 0
        self._shedder = Shedder()

        self._snapshot: Saved = {}
        self._snapshots = 0
        self._next_snapshot_ns = clock.now_ns() + SNAPSHOT_EVERY_NS
        self._noted_changes: Saved = {}
        self.state_after_call: Saved | None = None  # if the actor has tasks or threads, which may change it
        self._wiring: Rewired | None = None

    def sent(self, port: str, sequence: int, time_ns: int, payload: Payload) -> None:
        self.note(_make(Sent, (port, sequence, time_ns, _as_array(payload))))
        self._bytes += len(payload) + 50
        self.is_large = self._bytes > BATCH_BYTES
        if not self._is_armed:
            self._arm()

    def done(self, began_ns: int, save: Save | None) -> None:
        """Note the end of a handler and, now and then, the State fields that have changed."""
        self.note(DONE)
        if (now_ns := self._clock.now_ns()) != began_ns:
            self.note(_make(Returned, (now_ns,)))
        if not self._is_armed:
            self._arm()
        if began_ns >= self._next_snapshot_ns and save:
            self._take_snapshot(began_ns, save)

    def note_event(self, event: Event) -> None:
        """Note a change of code, State, parameters or wiring. The next snapshot is a whole one."""
        self.note(event)
        self._snapshot = {}
        if isinstance(event, Rewired):
            self._wiring = event
        if not self._is_armed:
            self._arm()

    def mark(self, cut: int, version: Version, save: Save | None, outputs: Mapping[str, tuple[int, Payload]]) -> None:
        """Note all that a file needs in order to begin here.

        `save` is None while a handler runs, and the State is then noted when that is done. `outputs` gives the
        number of each port's last message, and the message itself if it is retained, or else no bytes.
        """
        now_ns = self._clock.now_ns()
        self.note_event(Mark(now_ns, cut, version))
        if self._wiring:
            self.note(self._wiring)
        for port, (sequence, payload) in outputs.items():
            self.note(Held(port, sequence, now_ns, _as_array(payload) if len(payload) else None))
        if save:
            self._take_snapshot(now_ns, save)
        else:
            self._next_snapshot_ns = 0

    def remember_state(self, save: Save) -> None:
        with suppress(Refused):
            self.state_after_call = save()

    def note_changes(self, save: Save) -> None:
        """Note what tasks and threads have done to the State since the last call, which a replay cannot do."""
        before = self.state_after_call or {}
        self.state_after_call = None
        with suppress(Refused):
            # A field that they have changed before may also have been changed while a handler was waiting.
            changed = {
                field: data
                for field, data in save().items()
                if before.get(field) != data or self._noted_changes.get(field, data) != data
            }
            if changed:
                self._noted_changes |= changed
                self._note_state(Changed(changed))

    def take(self) -> Payload | None:
        """All the entries so far, as one batch."""
        batch = self._waiting + self._take_entries()
        self._waiting = []
        self._waiting_bytes = 0
        if not self._shedder.is_idle:
            self._shedder = Shedder()
            self._snapshot = {}
        return self.pack(batch) if batch else None

    def pack(self, batch: list[Entry]) -> Payload:
        return self._encode({"actor": self._name, "entries": entries.to_rows(batch)})

    def drop(self) -> int:
        """The logger has no room now. Leave out what is large, and keep the rest.

        Return how many messages are lost without a trace. The logger counts those that leave a LeftOut, since only
        it knows whether they were to be recorded.
        """
        recent = self._take_entries()
        lost = 0
        if self._waiting_bytes < MOST_WAITING:
            kept = self._shedder.without_payloads(recent, LARGE)
        else:
            kept = self._shedder.only_events(recent)
            lost = count_messages(recent)
        if not self._shedder.is_idle:
            self._snapshot = {}
        self._waiting += kept
        self._waiting_bytes += size_in_memory(kept)
        if not self._is_armed:
            self._arm()
        return lost

    def _take_entries(self) -> list[Entry]:
        taken = self._entries.copy()
        self._entries.clear()
        self._bytes = 0
        self.is_large = False
        return taken

    def _take_snapshot(self, time_ns: int, save: Save) -> None:
        self._next_snapshot_ns = time_ns + SNAPSHOT_EVERY_NS
        try:
            saved = save()
        except Refused:  # a replay then starts from the beginning
            return
        changed = {field: data for field, data in saved.items() if self._snapshot.get(field) != data}
        self._note_state(Snapshot(time_ns, changed, is_whole=not self._snapshot))
        self._snapshots += 1
        self._snapshot = saved if self._snapshots % WHOLE_EVERY else {}

    def _note_state(self, entry: Snapshot | Changed) -> None:
        self.note(entry)
        self._bytes += payload_size(entry)

    def _arm(self) -> None:
        self._is_armed = True
        period = self._clock.journal_period_ns
        self._clock.call_at((self._clock.now_ns() // period + 1) * period, self._on_time)

    def _on_time(self) -> None:
        self._is_armed = False
        self._flush()


def _as_array(payload: Payload) -> Any:
    """As an array, a large message reaches the logger through shared memory."""
    return payload if type(payload) is bytes else numpy().frombuffer(flatten(payload), "u1")
