"""How an actor's messages leave it: by way of its journal and, if it may have to be replaced, its checkpoint."""

from contextlib import suppress
from time import monotonic_ns

from ..classes.pairing import STATE_PREFIX
from ..clock.alarms import Alarms
from ..clock.clocks import Clock
from ..graph import JOURNAL
from ..messages.codec import Payload, flatten
from ..messages.state import pack
from ..problems import Refused
from ..protocol import Commit, Finished, Progress, Saved, Sent, Trace
from ..transport.edges import Shared
from ..transport.gauges import UNRECORDED, Gauges
from .journal import Journal
from .loaded import LoadedActor
from .ports import Ports

SOON_NS = 5_000_000


class Outbox:
    """Most actors' messages go straight out. Two kinds of actor commit theirs to the checkpoint first.

    One on probation holds back all that a handler does, and commits it when the handler returns. So it has done each
    call wholly or not at all.

    One that may be restarted commits after each handler too. If the handler returned soon after sending last time,
    its messages wait for that commit, so that a kill cannot part them from the State that has counted them. They
    leave sooner if it awaits, or sends on the same port again.
    """

    def __init__(self, loaded: LoadedActor, ports: Ports, alarms: Alarms, clock: Clock, gauges: Gauges) -> None:
        self._loaded, self._ports, self._alarms, self._clock, self._gauges = loaded, ports, alarms, clock, gauges
        self._checkpoint = loaded.checkpoint
        self.journal = Journal(loaded.name, clock, self.flush) if ports.outlets[JOURNAL].links else None
        self.is_on_probation = self.is_holding = self.commits = False
        self.finished: Finished | None = None
        self._pending: list[tuple[Sent, bytes | Shared]] = []
        self._numbers: dict[str, int] = {}  # of each port's last pending message
        self._is_finish_told = self._has_crashed = self._is_closed = False
        self._committed_state: Saved = {}
        self._paired = [field for field in loaded.instance.interface.state if field.startswith(STATE_PREFIX)]
        self._handler: str | None = None
        self._first_sent_ns = 0
        self._ends_soon: dict[str, bool] = {}  # by handler

    def open(self, finished: Finished | None) -> None:
        """The instance has its State. An earlier process may have `finished` the run, and died before it said so."""
        self.finished, self.commits = finished, self.is_on_probation or self._loaded.may_restart
        if self.commits and not self.is_on_probation:
            self.write_all(self._loaded.instance.save())
        self._tell_finish()

    def confirm(self) -> None:
        """The probation is over."""
        self.is_on_probation, self.commits = False, self._loaded.may_restart
        if self.commits:
            self.write_all(self._loaded.instance.save())
        else:
            self._checkpoint.remove()

    def send(self, port: str, payload: Payload, work_ns: int = 0) -> None:
        """With the real clock's `work_ns`, it may wait for others of a flood."""
        journal = self.journal
        if not self.commits:
            time_ns = self._clock.now_ns() if journal else 0  # first, or its effect could bear an earlier time
            ports, may_gather = self._ports, work_ns and self._clock.is_real
            sequence = ports.publish_or_gather(port, payload, work_ns) if may_gather else ports.publish(port, payload)
            if journal:
                journal.sent(port, sequence, time_ns, payload)
                if journal.is_large:
                    self.flush()
            return
        if self._is_closed:
            return
        is_needed = self.is_holding or journal or isinstance(payload, bytes) or self._may_be_asked_for(port)
        stored = None if self.is_holding else self._ports.store(payload)
        sent = self._add(port, flatten(payload) if is_needed else b"", stored)
        if journal:
            journal.sent(port, sent.sequence, self._clock.now_ns(), sent.payload)
        self._first_sent_ns = self._first_sent_ns or monotonic_ns()
        if self._handler is None:
            self._commit(has_ended=True)
        elif self._ends_soon.get(self._handler) or not self._clock.is_real:
            self._clock.loop.call_soon(self.flush_messages)
        else:
            self.flush_messages()

    def send_at_once(self, port: str, payload: bytes) -> int:
        """For a request, which must leave even while the rest of its call is held back. Returns its number."""
        self.flush_messages()
        journal, number = self.journal, self._ports.outlets[port].count[0] + 1
        if not self.is_holding:
            if journal:
                journal.note(("aside",))
            self.send(port, payload)
            self.flush_messages()
        elif not self._is_closed:
            outputs = [Sent(port, number, payload)]
            if journal:
                batch = journal.pack([("aside",), ("sent", port, number, self._clock.now_ns(), payload)])
                outputs.append(Sent(JOURNAL, self._ports.outlets[JOURNAL].count[0] + 1, flatten(batch)))
            self._checkpoint.append(self._make_commit(outputs, None, None, None))
            for sent in outputs:
                self._ports.publish(sent.port, sent.payload)
        return number

    def is_waiting_on(self, port: str) -> bool:
        return port in self._numbers and not self.is_holding

    def flush_messages(self) -> None:
        if self._pending:
            self.flush()

    def finish(self, finished: Finished) -> None:
        self.finished = self.finished or finished
        if self.commits:
            self.flush()
        else:
            self._tell_finish()

    def begin_call(self, method: str) -> None:
        """Only if it `commits`, as is `end_call`."""
        self._handler, self._first_sent_ns, self.is_holding = method, 0, self.is_on_probation

    def end_call(self, trace: Trace | None) -> None:
        if self._handler and self._first_sent_ns:
            self._ends_soon[self._handler] = monotonic_ns() < self._first_sent_ns + SOON_NS
        self._handler, self.is_holding = None, False
        self._commit(has_ended=True, trace=trace and trace._replace(outputs=[]))

    def keep_last_commit(self) -> None:
        """The handler did not end, so the State may be spoilt. On probation, the call never happened."""
        self._has_crashed = True
        self.commits = self.is_on_probation or self._loaded.may_restart
        if self.is_on_probation:
            self.close()

    def flush(self, force: bool = False) -> None:
        """With `force`, the journal goes out however far behind the logger is."""
        if self.is_holding:
            return
        if self.commits:
            self._commit(has_ended=False, force=force)
        elif batch := self._take_journal(force):
            self._ports.outlets[JOURNAL].publish(self._ports.store(batch))

    def write_all(self, state: Saved) -> None:
        """Begin the checkpoint again, between two calls."""
        outlets = self._ports.outlets
        outputs = [Sent(port, *message) for port, outlet in outlets.items() for message in outlet.export()]
        self._checkpoint.replace(self._make_commit(outputs, self._progress(), state, None))
        self._committed_state = state

    def close(self) -> None:
        """Another process writes the checkpoint from here on."""
        self._is_closed, self.is_holding, self.journal = True, True, None
        self._checkpoint.close()

    def _commit(self, has_ended: bool, trace: Trace | None = None, force: bool = False) -> None:
        if self._is_closed:
            return
        has_ended = has_ended and not self._has_crashed
        state = self._save() if has_ended else None
        if batch := self._take_journal(force):
            self._add(JOURNAL, flatten(batch), None)
        saved = state or self._save_paired()
        changed = saved and {field: data for field, data in saved.items() if self._committed_state.get(field) != data}
        if not (has_ended or changed or self._pending or (self.finished and not self._is_finish_told)):
            return
        pending, self._pending, self._numbers = self._pending, [], {}
        progress = self._progress() if has_ended else None
        self._checkpoint.append(self._make_commit([sent for sent, _ in pending], progress, changed, trace))
        if changed:
            self._committed_state = self._committed_state | changed
        for sent, payload in pending:
            self._ports.publish(sent.port, payload)
        self._tell_finish()
        if state and self._checkpoint.is_long and not self.is_on_probation:
            self.write_all(state)

    def _add(self, port: str, flat: bytes, payload: bytes | Shared | None) -> Sent:
        self._numbers[port] = sequence = self._numbers.get(port, self._ports.outlets[port].count[0]) + 1
        self._pending.append((sent := Sent(port, sequence, flat), payload or flat))
        return sent

    def _may_be_asked_for(self, port: str) -> bool:
        """A large message on none but `latest` edges is not worth writing down."""
        is_lossless = any(link.end.queue for link in self._ports.outlets[port].links)
        return is_lossless or port in self._loaded.retained

    def _save(self) -> Saved | None:
        loaded = self._loaded
        if loaded.may_restart:
            return loaded.instance.save()
        with suppress(Refused):
            return None if loaded.can_catch_up and not loaded.instance.background.tasks else loaded.instance.save()

    def _save_paired(self) -> Saved | None:
        """A pair counts as taken before its handler has ended. Else one that crashes it would do so at each restart."""
        if not self._paired or self.is_on_probation:
            return None
        return {field: pack(getattr(self._loaded.instance.actor, field)) for field in self._paired}

    def _take_journal(self, force: bool) -> Payload | None:
        """The journal never waits. Under the sim clock it need not, since each round waits for the logger."""
        if not self.journal:
            return None
        if self._clock.is_real and self._ports.outlets[JOURNAL].full_link() and not force:
            self._gauges.values[UNRECORDED] += self.journal.drop()
            return None
        return self.journal.take()

    def _make_commit(
        self, outputs: list[Sent], progress: Progress | None, state: Saved | None, trace: Trace | None
    ) -> Commit:
        acknowledged = {port: outlet.acknowledged() for port, outlet in self._ports.outlets.items()}
        loaded = self._loaded
        return Commit(loaded.version, loaded.code, outputs, acknowledged, self.finished, progress, state, trace)

    def _progress(self) -> Progress:
        taken = {edge: inlet.counts.tolist() for edge, inlet in self._ports.inlets.items()}
        return Progress(taken, self._alarms.export())

    def _tell_finish(self) -> None:
        if self.finished and not self._is_finish_told:
            self._is_finish_told = True
            self._loaded.report(self.finished)
