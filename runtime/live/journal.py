"""What an actor did, in order, sent to the logger in batches. docs/recordings.md lists the entries."""

from collections.abc import Callable
from typing import Any

import msgpack

from ..problems import Refused
from ..runner import Saved
from .edges import MIB, Outlet
from .hosts import Host

SNAPSHOT_EVERY_NS = 1_000_000_000
BATCH_BYTES = MIB // 2


class Journal:
    """It never waits. If the logger falls a whole edge behind, batches are dropped and counted."""

    def __init__(self, name: str, host: Host, outlet: Outlet, count_lost: Callable[[int], None]) -> None:
        self._name, self._host, self._outlet, self._count_lost = name, host, outlet, count_lost
        self._entries: list[Any] = []
        self.note = self._entries.append
        self._bytes = 0
        self._is_armed = False
        self._snapshot: Saved = {}
        self._next_snapshot_ns = host.now_ns() + SNAPSHOT_EVERY_NS

    def sent(self, port: str, sequence: int, payload: bytes) -> None:
        self.note(("sent", port, sequence, self._host.now_ns(), payload))
        self._bytes += len(payload) + 50
        if self._bytes > BATCH_BYTES:
            self.flush()
        elif not self._is_armed:
            self._arm()

    def done(self, began_ns: int, save: Callable[[], Saved] | None) -> None:
        """The end of a handler. Now and then the State fields that have changed are noted too."""
        self.note(("done",))
        if began_ns >= self._next_snapshot_ns and save:
            self._next_snapshot_ns = began_ns + SNAPSHOT_EVERY_NS
            try:
                saved = save()
            except Refused:  # a replay then starts from the beginning
                return
            changed = {field: data for field, data in saved.items() if self._snapshot.get(field) != data}
            self.note(("snapshot", began_ns, changed, not self._snapshot))
            self._snapshot = saved
        if not self._is_armed:
            self._arm()

    def event(self, *entry: Any) -> None:
        """A change of code, state or parameters. The next snapshot is a whole one."""
        self.note((entry[0], self._host.now_ns(), *entry[1:]))
        self._snapshot = {}
        self.flush()

    def flush(self, force: bool = False) -> None:
        if not self._entries:
            return
        if self._outlet.full_link() and not force:
            self._count_lost(sum(entry[0] == "sent" for entry in self._entries))
            kept = [entry for entry in self._entries if entry[0] in ("code", "set", "back")]
            self._entries[:], self._snapshot = [("gap",), *kept], {}
        else:
            self._outlet.publish(msgpack.packb({"actor": self._name, "entries": self._entries}))  # pyright: ignore
            self._entries.clear()
        self._bytes = 0

    def _arm(self) -> None:
        self._is_armed, period = True, self._host.journal_period_ns
        self._host.call_at((self._host.now_ns() // period + 1) * period, self._on_time)

    def _on_time(self) -> None:
        self._is_armed = False
        self.flush()
