"""How an actor's messages leave it: by way of its journal and, if it may have to be replaced, its checkpoint."""

from collections.abc import Callable
from contextlib import suppress
from enum import Enum, auto
from time import monotonic_ns

from ..classes.pairing import STATE_PREFIX
from ..clock.alarms import Alarms
from ..graph import JOURNAL
from ..messages.codec import Payload, flatten
from ..messages.state import pack
from ..problems import Refused
from ..protocol import Commit, Finished, Progress, Saved, Sent, Trace
from ..recording import entries
from ..transport.edges import Shared
from ..transport.gauges import UNRECORDED
from .journal import Journal
from .loaded import LoadedActor
from .ports import Ports

SOON_NS = 5_000_000  # a handler that returns this soon after its first send has its messages wait for its commit


class Mode(Enum):
    DIRECT = auto()  # messages go straight out
    RESTARTABLE = auto()  # they are committed first, and so is the State after each call
    ON_PROBATION = auto()  # all that a call does is held back, and committed when it returns
    CRASHED = auto()  # messages are still committed, but not the State, which may be spoilt
    CLOSED = auto()  # nothing leaves, and nothing is written


class Outbox:
    """Most actors' messages go straight out. Two kinds of actor commit theirs to the checkpoint first.

    One on probation holds back all that a handler does, and commits it when the handler returns. So it has done each
    call wholly or not at all.

    One that may be restarted commits after each handler too. If the handler returned soon after sending last time,
    its messages wait for that commit, so that a kill cannot part them from the State that has counted them. They
    leave sooner if it awaits, or sends on the same port again.

    A commit that fails is like a kill: nothing of it leaves, the checkpoint stays as it was, and the actor fails.
    """

    def __init__(
        self,
        loaded: LoadedActor,
        ports: Ports,
        alarms: Alarms,
        gauges: memoryview,
        is_on_probation: bool,
        on_failure: Callable[[], None],
    ) -> None:
        """`on_failure` should lead to `raise_failure`, before the next call."""
        self._loaded = loaded
        self._ports = ports
        self._alarms = alarms
        self._gauges = gauges
        self._on_failure = on_failure
        self._clock = loaded.process.clock
        self._checkpoint = loaded.checkpoint
        self._settled_mode = Mode.RESTARTABLE if loaded.may_restart else Mode.DIRECT
        self._enter(Mode.ON_PROBATION if is_on_probation else self._settled_mode)
        self.journal: Journal | None = None
        self.finished: Finished | None = None
        self._unreported_finish: Finished | None = None
        self._failure: Refused | None = None
        self._pending: list[tuple[Sent, bytes | Shared]] = []
        self._last_pending: dict[str, int] = {}  # the number of each port's last pending message
        self._committed_state: Saved = {}
        self._paired = [field for field in loaded.instance.interface.state if field.startswith(STATE_PREFIX)]
        self._handler: str | None = None
        self._first_sent_ns = 0
        self._ends_soon: dict[str, bool] = {}  # by handler

    # Its mode.

    def _enter(self, mode: Mode) -> None:
        self._mode = mode
        # These are asked for every message, so they are kept at hand.
        self.commits = mode is not Mode.DIRECT
        self.is_on_probation = mode is Mode.ON_PROBATION
        self.is_closed = mode is Mode.CLOSED

    @property
    def is_holding(self) -> bool:
        """Whether a message that is sent now stays here, for the time being or for good."""
        return self.is_closed or (self.is_on_probation and self._handler is not None)

    def open(self, finished: Finished | None) -> None:
        """The instance has its State. An earlier process may have `finished` the run, and died before it said so."""
        self.finished = finished
        self._unreported_finish = finished
        if self._mode is Mode.RESTARTABLE:
            try:
                self.write_all(self._loaded.instance.save())
            except OSError as error:
                self._fail(error)
                self.raise_failure()
        self._report_finish()

    def open_journal(self) -> Journal | None:
        """Return a new journal, if a logger listens and there was none."""
        if self.journal or self.is_closed or not self._ports.outlets[JOURNAL].links:
            return None
        self.journal = Journal(self._loaded.name, self._clock, self.flush)
        return self.journal

    def end_probation(self) -> None:
        if self.is_on_probation:
            self._enter(self._settled_mode)
            if not self.commits:
                self._checkpoint.remove()

    def keep_last_commit(self) -> None:
        """A handler did not end, so the State may be spoilt. On probation, its call never happened."""
        if self.is_on_probation:
            self.close()
        elif self._mode is Mode.RESTARTABLE:
            self._enter(Mode.CRASHED)

    def close(self) -> None:
        """Another process writes the checkpoint from here on."""
        self._enter(Mode.CLOSED)
        self.journal = None
        self._checkpoint.close()

    def raise_failure(self) -> None:
        """Raise the error of a commit that has failed, once."""
        if failure := self._failure:
            self._failure = None
            raise failure

    # Sending.

    def send(self, port: str, payload: bytes | Shared, work_ns: int = 0) -> None:
        """With the real clock's `work_ns`, the message may wait for others of a flood."""
        if self.commits:
            return self._send_with_commit(port, payload)
        journal = self.journal
        time_ns = self._clock.now_ns() if journal else 0  # first, or its effect could bear an earlier time
        if work_ns and self._clock.is_real:
            sequence = self._ports.publish_or_gather(port, payload, work_ns)
        else:
            sequence = self._ports.publish(port, payload)
        if journal:
            journal.sent(port, sequence, time_ns, payload)
            if journal.is_large:
                self.flush()

    def send_request(self, port: str, payload: bytes) -> None:
        """A request must leave at once, even while the rest of its call is held back."""
        journal = self.journal
        if not self.is_holding:
            if journal:
                journal.note(entries.Aside())
            self.send(port, payload)
            self.flush_messages()
        elif not self.is_closed:
            outputs = [Sent(port, self._next_number(port), payload)]
            if journal:
                entry = entries.Sent(port, outputs[0].sequence, self._clock.now_ns(), payload)
                batch = flatten(journal.pack([entries.Aside(), entry]))
                outputs.append(Sent(JOURNAL, self._next_number(JOURNAL), batch))
            if self._append(self._make_commit(outputs, None, None, None)):
                for sent in outputs:
                    self._ports.publish(sent.port, sent.payload)

    def finish(self, finished: Finished) -> None:
        if not self.finished:
            self.finished = finished
            self._unreported_finish = finished
        if self.commits:
            self.flush()
        else:
            self._report_finish()

    def is_waiting_on(self, port: str) -> bool:
        """Whether a message of this port waits only for the handler to return soon."""
        return port in self._last_pending and not self.is_holding

    def flush_messages(self) -> None:
        if self._pending:
            self.flush()

    def flush(self, force: bool = False) -> None:
        """With `force`, the journal goes out however far behind the logger is."""
        if self.is_holding:
            return
        if self.commits:
            self._commit(has_ended=False, force=force)
        elif batch := self._take_journal(force):
            self._ports.outlets[JOURNAL].publish(self._ports.store(batch))

    def _send_with_commit(self, port: str, payload: bytes | Shared) -> None:
        if self.is_closed:
            return
        journal = self.journal
        is_needed = self.is_holding or journal or isinstance(payload, bytes) or self._may_be_asked_for(port)
        flat = flatten(payload) if is_needed else b""
        sequence = self._add_pending(port, flat, flat if self.is_holding else payload)
        if journal:
            journal.sent(port, sequence, self._clock.now_ns(), flat)
        self._first_sent_ns = self._first_sent_ns or monotonic_ns()
        if self._handler is None:
            self._commit(has_ended=True)
        elif self._ends_soon.get(self._handler) or not self._clock.is_real:
            self._clock.loop.call_soon(self.flush_messages)
        else:
            self.flush_messages()

    def _add_pending(self, port: str, written: bytes, payload: bytes | Shared) -> int:
        sequence = self._next_number(port)
        self._last_pending[port] = sequence
        self._pending.append((Sent(port, sequence, written), payload))
        return sequence

    def _next_number(self, port: str) -> int:
        return self._last_pending.get(port, self._ports.outlets[port].count[0]) + 1

    def _may_be_asked_for(self, port: str) -> bool:
        """A large message on none but `latest` edges is not worth writing down."""
        is_lossless = any(link.end.queue for link in self._ports.outlets[port].links)
        return is_lossless or port in self._loaded.retained

    def _take_journal(self, force: bool) -> Payload | None:
        """The journal never waits. Under the sim clock it need not, since each round waits for the logger."""
        if not self.journal:
            return None
        if self._clock.is_real and self._ports.outlets[JOURNAL].full_link() and not force:
            self._gauges[UNRECORDED] += self.journal.drop()
            return None
        return self.journal.take()

    def _report_finish(self) -> None:
        if finished := self._unreported_finish:
            self._unreported_finish = None
            self._loaded.report(finished)

    # Commits. `begin_call` and `end_call` are only for an outbox that `commits`.

    def begin_call(self, method: str) -> None:
        self._handler = method
        self._first_sent_ns = 0

    def end_call(self, trace: Trace | None) -> None:
        """`trace` lets the old code go through this call, should the new code be rolled back."""
        if self._handler and self._first_sent_ns:
            self._ends_soon[self._handler] = monotonic_ns() < self._first_sent_ns + SOON_NS
        self._handler = None
        self._commit(has_ended=True, trace=trace._replace(outputs=[]) if trace and self.is_on_probation else None)
        self.raise_failure()

    def write_all(self, state: Saved) -> None:
        """Begin the checkpoint again, between two calls. Raises OSError, and then the old one still holds."""
        outlets = self._ports.outlets
        outputs = [Sent(port, *message) for port, outlet in outlets.items() for message in outlet.export()]
        self._checkpoint.replace(self._make_commit(outputs, self._progress(), state, None))
        self._committed_state = state

    def _commit(self, has_ended: bool, trace: Trace | None = None, force: bool = False) -> None:
        """Write down what is pending, and let it out. Only between two calls has the State a value to be kept."""
        if self.is_closed:
            return
        has_ended = has_ended and self._mode is not Mode.CRASHED
        try:
            state = self._save() if has_ended else None
        except Refused as refusal:
            return self._fail(refusal)
        if batch := self._take_journal(force):
            flat = flatten(batch)
            self._add_pending(JOURNAL, flat, flat)
        changed = self._find_changes(state or self._save_paired())
        if not (has_ended or changed or self._pending or self._unreported_finish):
            return

        pending = self._pending
        self._pending = []
        self._last_pending = {}
        progress = self._progress() if has_ended else None
        if not self._append(self._make_commit([sent for sent, _ in pending], progress, changed, trace)):
            return
        if changed:
            self._committed_state = self._committed_state | changed
        for sent, payload in pending:
            self._ports.publish(sent.port, payload)
        self._report_finish()
        if state and self._checkpoint.is_long and not self.is_on_probation:
            with suppress(OSError):
                self.write_all(state)

    def _append(self, commit: Commit) -> bool:
        try:
            self._checkpoint.append(commit)
        except OSError as error:
            self._fail(error)
        return not self.is_closed

    def _fail(self, error: OSError | Refused) -> None:
        if isinstance(error, OSError):
            cause = f"its State cannot be written to {self._checkpoint.path.parent}: {error.strerror}"
            error = Refused(f"{cause}. Make room there, or set TMPDIR to another folder.")
        self._failure = error
        self.close()
        self._on_failure()

    def _save(self) -> Saved | None:
        """On probation the State is needed only where the old code cannot go through the calls itself."""
        loaded = self._loaded
        if loaded.may_restart:
            return loaded.instance.save()
        if loaded.can_catch_up and not loaded.instance.background.tasks:
            return None
        with suppress(Refused):
            return loaded.instance.save()

    def _save_paired(self) -> Saved | None:
        """A pair counts as taken before its handler has ended. Else one that crashes it would do so at each restart."""
        if not self._paired or self.is_on_probation:
            return None
        return {field: pack(getattr(self._loaded.instance.actor, field)) for field in self._paired}

    def _find_changes(self, state: Saved | None) -> Saved | None:
        return state and {field: data for field, data in state.items() if self._committed_state.get(field) != data}

    def _make_commit(
        self, outputs: list[Sent], progress: Progress | None, state: Saved | None, trace: Trace | None
    ) -> Commit:
        acknowledged = self._ports.acknowledged()
        loaded = self._loaded
        return Commit(loaded.version, loaded.code, outputs, acknowledged, self.finished, progress, state, trace)

    def _progress(self) -> Progress:
        taken = {edge: inlet.counts.tolist() for edge, inlet in self._ports.inlets.items()}
        return Progress(taken, self._alarms.export())
