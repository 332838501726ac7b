"""What a journal is told between calls: which code runs, with which State, parameters and edges."""

from functools import partial

from ..graph import JOURNAL, EdgeKind
from ..protocol import Plain, Routes
from ..recording import entries
from .live import LiveActor


class Notes:
    """Nothing is noted until the instance has its State."""

    def __init__(self, live: LiveActor) -> None:
        self._live = live
        self._loaded = live.loaded
        self._loggers = self._find_loggers()

    def note_arrival(self, reason: str) -> None:
        """The code has been launched, swapped in or restarted."""
        if journal := self._live.outbox.open_journal():
            state = None if reason == "launch" else self._loaded.instance.save()
            journal.note_event(entries.Code(self._now_ns(), reason, self._loaded.describe(), state))
            self._note_wiring()

    def note_return(self, previous: "Notes", other_has_run: bool) -> None:
        """The code is back, after a swap that has failed."""
        if journal := self._live.outbox.open_journal():
            kind = entries.RolledBack if other_has_run else entries.Resumed
            journal.note_event(kind(self._now_ns(), self._loaded.instance.save()))
            self._note_wiring()
            if previous._loggers != self._loggers:
                journal.note(entries.Gap())
            self.mark(0)

    def note_params(self, params: dict[str, Plain], have_files_changed: bool) -> None:
        if journal := self._live.outbox.journal:
            journal.note_event(entries.ParamsSet(self._now_ns(), params))
            if have_files_changed:
                self.mark(0)
            self._live.outbox.flush()

    def note_rewiring(self) -> None:
        """The edges have changed. One of them may lead to a new logger."""
        self._live.outbox.open_journal()
        self._note_wiring()
        loggers = self._find_loggers()
        has_new_logger = bool(loggers.keys() - self._loggers.keys())
        self._loggers = {name: self._loggers.get(name, address) for name, address in loggers.items()}
        if has_new_logger:
            self.mark(0)

    def note_if_logger_moved(self) -> None:
        """A logger that is restarted has lost some entries, which may have said which code and parameters run."""
        journal = self._live.outbox.journal
        loggers = self._find_loggers()
        if journal and loggers != self._loggers:
            self._loggers = loggers
            journal.note(entries.Gap())
            self.mark(0)

    def mark(self, cut: int) -> None:
        """Note all that a file needs in order to begin here. `cut` is the logger's number for that, or 0."""
        live = self._live
        outbox = live.outbox
        if outbox.journal and outbox.is_holding:  # so its ports do not show all that it has sent
            return live.mailbox.add_errand(partial(self.mark, cut))
        outbox.flush_messages()
        if journal := outbox.journal:
            outputs = {
                port: (outlet.count[0], outlet.last if port in self._loaded.retained else b"")
                for port, outlet in live.ports.outlets.items()
                if port != JOURNAL
            }
            journal.mark(cut, self._loaded.describe(), None if live.doing else self._loaded.instance.save, outputs)
            outbox.flush()

    def _note_wiring(self) -> None:
        journal = self._live.outbox.journal
        wiring = self._live.ports.wiring
        if journal and wiring.schemas is not None:
            inputs: list[tuple[str, str, EdgeKind]] = [
                (end.port, end.topic, end.kind) for end in wiring.inputs if end.topic
            ]
            journal.note_event(entries.Rewired(self._now_ns(), inputs, wiring.schemas))

    def _find_loggers(self) -> Routes:
        routes = self._loaded.process.routes
        return {end.peer: routes[end.peer] for end in self._live.ports.wiring.outputs[JOURNAL]}

    def _now_ns(self) -> int:
        return self._live.clock.now_ns()
