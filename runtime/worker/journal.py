"""What an actor did, in order, gathered into batches for the logger. docs/recordings.md lists the entries."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ..clock.clocks import Clock
from ..messages.arrays import numpy
from ..messages.codec import Encoder, Payload, flatten
from ..problems import Refused
from ..protocol import Saved
from ..recording import entries
from ..transport.edges import MIB

SNAPSHOT_EVERY_NS = 1_000_000_000
WHOLE_EVERY = 5  # snapshots. A replay can resume at a whole one, after damage to the file.
BATCH_BYTES = MIB // 2


class Journal:
    def __init__(self, name: str, clock: Clock, flush: Callable[[], None]) -> None:
        """`flush` is called when entries have waited long enough, and should `take` them."""
        self._name, self._clock, self._flush = name, clock, flush
        self._entries: list[Any] = []
        self.note = self._entries.append
        self.is_large, self._encode = False, Encoder().encode
        self._bytes = 0
        self._is_armed = False
        self._snapshot: Saved = {}
        self._snapshots = 0
        self._noted: Saved = {}
        self.state_after_call: Saved | None = None  # if the actor has tasks or threads, which may change it
        self._next_snapshot_ns = clock.now_ns() + SNAPSHOT_EVERY_NS

    def sent(self, port: str, sequence: int, time_ns: int, payload: Payload) -> None:
        """As an array, a large message reaches the logger through shared memory."""
        data = payload if type(payload) is bytes else numpy().frombuffer(flatten(payload), "u1")
        self.note(entries.Sent(port, sequence, time_ns, data))
        self._bytes += len(payload) + 50
        self.is_large = self._bytes > BATCH_BYTES
        if not self._is_armed:
            self._arm()

    def done(self, began_ns: int, save: Callable[[], Saved] | None) -> None:
        """The end of a handler. Now and then the State fields that have changed are noted too."""
        self.note(entries.Done())
        if not self._is_armed:
            self._arm()
        if began_ns >= self._next_snapshot_ns and save:
            self._next_snapshot_ns = began_ns + SNAPSHOT_EVERY_NS
            try:
                saved = save()
            except Refused:  # a replay then starts from the beginning
                return
            changed = {field: data for field, data in saved.items() if self._snapshot.get(field) != data}
            self.note(entries.Snapshot(began_ns, changed, not self._snapshot))
            self._snapshots += 1
            self._snapshot = saved if self._snapshots % WHOLE_EVERY else {}

    def remember_state(self, save: Callable[[], Saved]) -> None:
        with suppress(Refused):
            self.state_after_call = save()

    def note_changes(self, save: Callable[[], Saved]) -> None:
        """What tasks and threads have done to the State since the last call, which a replay cannot bring about."""
        before, self.state_after_call = self.state_after_call or {}, None
        with suppress(Refused):
            # A field that they have changed before may also have been changed while a handler was waiting.
            changed = {k: data for k, data in save().items() if {before.get(k), self._noted.get(k, data)} != {data}}
            if changed:
                self._noted |= changed
                self.note(entries.Changed(changed))

    def event(self, kind: str, *parts: Any) -> None:
        """A change of code, state or parameters. The next snapshot is a whole one."""
        self.note((kind, self._clock.now_ns(), *parts))
        self._snapshot = {}

    def note_event(self, event: entries.Setting | entries.Resumed) -> None:
        """Note a change of code, State, parameters or wiring. The next snapshot is a whole one."""
        self.note(event)
        self._snapshot = {}

    def take(self) -> Payload | None:
        if not self._entries:
            return None
        batch = self.pack(self._entries)
        self.clear()
        return batch

    def pack(self, batch: list[Any]) -> Payload:
        return self._encode({"actor": self._name, "entries": entries.to_rows(batch)})

    def drop(self) -> int:
        """Leave a gap in place of all but what says which code runs. Returns the number of messages in it."""
        rows = entries.to_rows(self._entries)
        lost = sum(entry[0] == "sent" for entry in rows)
        kept = [entry for entry in rows if entry[0] in ("code", "set", "back", "wiring")]
        self.clear()
        self._entries += [("gap",), *kept, ("gap",)] if kept else [("gap",)]
        self._snapshot = {}
        return lost

    def clear(self) -> None:
        self._entries.clear()
        self._bytes, self.is_large = 0, False

    def _arm(self) -> None:
        self._is_armed, period = True, self._clock.journal_period_ns
        self._clock.call_at((self._clock.now_ns() // period + 1) * period, self._on_time)

    def _on_time(self) -> None:
        self._is_armed = False
        self._flush()
