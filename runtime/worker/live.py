"""An actor that has its edges: the feed that takes its calls from its mailbox, and its context while they run."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine
from threading import get_ident
from time import monotonic_ns
from typing import Any, Protocol

from ..clock.alarms import Alarm, Alarms
from ..messages import codec
from ..protocol import Address, Attach, Data, Finished, Mark, Proved, Sent, SharedData, Started, Tap, Trace
from ..recording import entries
from ..transport.edges import Inlet, Message, Shared
from ..transport.gauges import BLOCKED_ON, BUSY_SINCE, CALLS, IN_START_SINCE, UNRECORDED, Gauges
from .backlog import Backlog
from .calls import UNANSWERED, Call, serve
from .loaded import LoadedActor
from .mailbox import Mailbox
from .outbox import Outbox
from .phases import DISCARDING_INPUTS, IN_A_HURRY, TAKING_CALLS, Phase
from .ports import Ports
from .requests import Requests, RunIsEnding
from .shadow import Mirroring


class Owner(Protocol):
    """The attachment, as its actor sees it."""

    @property
    def phase(self) -> Phase: ...
    def fail_soon(self) -> None: ...


class LiveActor:
    def __init__(self, owner: Owner, loaded: LoadedActor, attach: Attach, gauges: Gauges, taps: dict[str, Tap]) -> None:
        self.loaded = loaded
        self.instance = loaded.instance
        self.clock = loaded.process.clock
        self.graph = loaded.graph  # for a logger
        self._owner = owner
        self._gauges = gauges.values
        self._timings = gauges.timings
        self._background = loaded.instance.background
        self._encode = codec.Encoder().encode
        self._thread = get_ident()

        is_on_probation = attach.reason == "swap"
        self.mailbox = Mailbox(self.clock, loaded.rank, gauges.values)
        self.ports = Ports(attach.wiring, loaded.process, gauges, taps)
        self.alarms = Alarms(self.clock, self.mailbox.post)
        self.outbox = Outbox(loaded, self.ports, self.alarms, gauges.values, is_on_probation, owner.fail_soon)
        self.backlog = Backlog(self.ports, self.outbox, set(loaded.instance.interface.requests), gauges.values)
        self.requests = Requests(loaded.name, self.clock, self.ports, self.outbox, self.backlog, self.mailbox)
        self.mirroring: Mirroring | None = None
        self._successor: asyncio.Future[LiveActor] | None = None  # once it has let go of the edges
        self._unreported: list[Started | Proved] = [Proved(), Started()] if is_on_probation else []
        self._sends_left = 0
        self._on_last_send: Callable[[], None] | None = None

        # The call that is running.
        self.doing: str | None = None
        self._alarm: Alarm | None = None
        self._unreleased: tuple[Inlet, Message] | None = None  # on probation, its message
        self._trace: Trace | None = None  # if a shadow or a rollback may need it
        self._ready_ns = 0  # when its message was sent or its alarm was due, or 0. It is monotonic, as is the next.
        self._began_ns = 0
        self._time_ns = 0  # on the run's clock

    # The feed.

    def serve(self) -> Awaitable[None]:
        """Make calls for as long as the phase takes them."""
        return serve(self.instance, self)

    def call_hook(self, method: str, payload: bytes | None = None) -> Awaitable[None]:
        calls = [Call(method, payload=payload)]
        self._ready_ns = 0

        async def next_call() -> Call | None:
            return self._begin(calls.pop()) if calls else None

        return serve(self.instance, self, next_call)

    async def next_call(self) -> Call | None:
        mailbox = self.mailbox
        while self._owner.phase in TAKING_CALLS:
            if mailbox.errands:
                if waiting := mailbox.errands.popleft()():
                    await waiting
            elif not mailbox.events:
                if self.ports.is_halted and self.ports.have_ended():
                    break
                await mailbox.wait()
            elif self.clock.work_ns() > mailbox.next_yield_ns:
                await mailbox.let_others_run()
            elif self.outbox.is_on_probation and (link := self.ports.overfull_link()):
                await self._wait_while_overfull(link.end.edge)
            elif isinstance(event := mailbox.events.popleft(), Inlet):
                return self._begin(self._take(event))
            elif self._is_due(event):
                self._alarm = event
                self._ready_ns = monotonic_ns() - (self.clock.now_ns() - (event.due_ns or 0))
                return self._begin(Call(event.method))
        return None

    def end_call(self, error: BaseException | None) -> None:
        method = self.doing
        trace = self._trace
        alarm = self._alarm
        unreleased = self._unreleased
        self.doing = self._trace = self._alarm = self._unreleased = None
        self._gauges[IN_START_SINCE if method == "start" else BUSY_SINCE] = 0
        if self._background.tasks or self.requests.asked_by_call:  # some of which may outlive the call
            self.mailbox.end_call()
            self.backlog.end_call()
            self.requests.end_call()

        outbox = self.outbox
        if error and not isinstance(error, RunIsEnding):
            was_interrupted = isinstance(error, asyncio.CancelledError) and self._owner.phase is Phase.INTERRUPTING
            if not was_interrupted:
                self._unreported.clear()
            elif outbox.commits:
                outbox.end_call(None)
            raise error
        if alarm:
            skipped = self.alarms.done(alarm)
            if alarm.is_timer and alarm.method in self._timings:
                self._timings[alarm.method].add_tick(alarm.period_ns, skipped)
        if journal := outbox.journal:
            journal.done(self._time_ns, self.instance.save)
            if self._background.tasks or self._background.has_threads:
                journal.remember_state(self.instance.save)
        if outbox.commits:
            outbox.end_call(trace if method != "start" else None)
            if unreleased:
                inlet, message = unreleased
                inlet.release(*message)
            self._report_progress()
        if trace and self.mirroring and method not in ("start", "stop"):
            self.mirroring.show(trace)
        if method != "start":
            self._gauges[CALLS] += 1
            if timing := self._timings.get(method or ""):
                began_ns = self._began_ns
                timing.add_call(began_ns - (self._ready_ns or began_ns), monotonic_ns() - began_ns)

    def note_early_start(self, trace: Trace) -> None:
        """start() has run already. It counts as having run now."""
        self._begin(Call("start"))
        if journal := self.outbox.journal:
            for time in trace.times:
                journal.note(entries.Now(time))
        self.end_call(None)

    def _take(self, inlet: Inlet) -> Call:
        if inlet.port in self.alarms.deadlines:
            self.alarms.heard(inlet.port)
        is_on_probation = self.outbox.is_on_probation
        message = inlet.take(not is_on_probation)
        self._ready_ns = inlet.sent_ns
        if is_on_probation:
            self._unreleased = inlet, message
        sequence, payload = message
        end = inlet.end
        if not end.topic:
            return tuple.__new__(Call, (inlet.port, sequence, payload, ""))
        if journal := self.outbox.journal:
            journal.note(entries.Source(end.topic, end.kind))
        return Call(inlet.port, sequence, payload, end.topic if end.kind == "request" else "")

    def _is_due(self, alarm: Alarm) -> bool:
        if self.outbox.finished or self.ports.is_halted:
            return False
        if alarm.input and alarm.input in self.ports.inputs_with_messages():
            self.mailbox.events.append(alarm)  # the input has spoken, but has not had its turn
            return False
        return self.alarms.is_due(alarm)

    def _begin(self, call: Call) -> Call:
        method, sequence, payload, asker = call
        outbox = self.outbox
        self.doing = method
        self._began_ns = monotonic_ns()
        self._gauges[IN_START_SINCE if method == "start" else BUSY_SINCE] = self._began_ns
        if journal := outbox.journal:
            self._time_ns = self.clock.now_ns()
            if journal.state_after_call is not None:
                journal.note_changes(self.instance.save)
            journal.note(entries.Called(method, sequence, self._time_ns))
        if outbox.commits and not (method == "start" and self.loaded.is_source):
            outbox.begin_call(method)
        if self.mirroring or (outbox.is_on_probation and self.loaded.can_catch_up):
            flat = None if payload is None else codec.flatten(payload)
            self._trace = Trace(method, flat, self.clock.now_ns(), [], [], [], asker, sequence)
        return call

    def _report_progress(self) -> None:
        """New code says when it has made its first commit, and its second."""
        if self._unreported and not self.outbox.is_holding:
            self.loaded.respond(self._unreported.pop())

    async def _wait_while_overfull(self, edge: int) -> None:
        """What a handler sent on probation left all at once. It waits for the room now instead."""
        self.ports.acknowledge_inputs()
        self._gauges[BLOCKED_ON] = edge + 1
        await self.mailbox.wait()
        self._gauges[BLOCKED_ON] = 0

    # The actor's context.

    def now(self) -> float:
        time = self.clock.now_ns() / 1e9
        if self._background.is_aside():
            return time
        if journal := self.outbox.journal:
            journal.note(entries.Now(time))
        if self._trace:
            self._trace.times.append(time)
        return time

    def finish(self, ok: bool, result: dict[str, Any]) -> None:
        finished = Finished(ok, codec.encode(result))
        if journal := self.outbox.journal:
            if self._background.is_aside():
                journal.note(entries.Aside())
            journal.note(entries.Finished(*finished))
        self.outbox.finish(finished)

    def publish(self, port: str, message: Any) -> Coroutine[Any, Any, None]:
        """The message is copied now, whenever the result is awaited. Any thread may call this."""
        payload = self._encode(message) if get_ident() == self._thread else codec.encode(message)
        if len(payload) > codec.LARGEST_MESSAGE:
            codec.check_size(port, payload)
        return self._send(port, payload if type(payload) is bytes else self.ports.store(payload))

    async def ask(self, port: str, message: Any, timeout: float) -> bytes | None:
        if self._successor:
            successor = await asyncio.shield(self._successor)
            return await successor.ask(port, message, timeout)
        payload = codec.check_size(port, codec.encode(message))
        is_aside = self._background.is_aside()
        trace = self._trace
        if is_aside or not trace:
            return await self.requests.ask(port, payload, timeout, is_aside)
        place = len(trace.answers)
        trace.outputs.append(Sent(port, 0, payload))
        trace.answers.append(UNANSWERED)
        trace.answers[place] = await self.requests.ask(port, payload, timeout, is_aside)
        return trace.answers[place]

    def count_unrecorded(self, messages: int) -> None:
        """For a logger."""
        self._gauges[UNRECORDED] += messages

    def journal_peers(self) -> set[str]:
        """For a logger: the actors whose journals may still bring more."""
        journals = [inlet for inlet in self.ports.inlets.values() if inlet.port == "journal"]
        return {inlet.end.peer for inlet in journals if inlet.queue or not inlet.has_ended}

    def note_progress(self) -> None:
        """For a logger, which does not hang while it waits for a disk that is still writing."""
        if self._gauges[BUSY_SINCE]:
            self._gauges[BUSY_SINCE] = monotonic_ns()

    def send_mark(self, actor: str, number: int) -> None:
        """For a logger."""
        self.ports.send(Mark(actor, number))

    async def _send(self, port: str, payload: bytes | Shared) -> None:
        if self._successor:  # a task from setup(), which waits to see whether this code comes back
            successor = await asyncio.shield(self._successor)
            return await successor._send(port, codec.flatten(payload))
        outbox = self.outbox
        follows_another = outbox.commits and outbox.is_waiting_on(port)
        if follows_another:
            outbox.flush()
        work_ns = self.clock.work_ns()
        if self.backlog.must_wait(port) and self._owner.phase not in IN_A_HURRY:
            await self._send_when_there_is_room(port, payload)
        else:
            is_watched = outbox.journal or self.mirroring
            self._let_out(port, payload, bool(is_watched) and self._background.is_aside(), work_ns)

        if self._on_last_send:
            self._sends_left -= 1
            if self._sends_left <= 0:
                self._on_last_send()
                return await self.mailbox.let_others_run()
        if work_ns > self.mailbox.next_yield_ns and (follows_another or not outbox.is_waiting_on(port)):
            await self.mailbox.let_others_run()

    async def _send_when_there_is_room(self, port: str, payload: bytes | Shared) -> None:
        wakeup = self.mailbox.new_wakeup()
        is_aside = self._background.is_aside()
        call = self._background.call

        def depart() -> None:
            if not wakeup.done():  # else its sender has just been cancelled
                self.mailbox.release(wakeup)  # first, so that the handler can end before the message is committed
                self._let_out(port, payload, is_aside or call != self._background.call)

        self.backlog.add(port, depart, holds_up_call=not is_aside)
        try:
            await self.mailbox.wait_for_peer(wakeup, is_aside)
        except asyncio.CancelledError:
            self.backlog.withdraw(port, depart)
            raise

    def _let_out(self, port: str, payload: bytes | Shared, is_aside: bool, work_ns: int = 0) -> None:
        outbox = self.outbox
        if is_aside and outbox.journal:
            outbox.journal.note(entries.Aside())
        outbox.send(port, payload, work_ns)
        if self.mirroring and is_aside:
            self.mirroring.show_aside(port)
        elif self.mirroring and self._trace:
            self._trace.outputs.append(Sent(port, 0, codec.flatten(payload)))
        if self._unreported:
            self._report_progress()

    # For its attachment.

    def put(self, data: Data | SharedData) -> None:
        inlet = self.ports.inlets.get(data.edge)
        if inlet is None:  # `apply` has removed the edge
            return
        if type(data) is Data:
            count = inlet.put(data.last, data.payloads, data.sent_ns)
        else:
            assert isinstance(data, SharedData)
            count = inlet.put_shared(data.last, data.handle, self.loaded.process.slabs.fetch, data.sent_ns)
        if inlet.end.kind == "answer":
            self.requests.take_answers(inlet)
        elif self._owner.phase in DISCARDING_INPUTS:
            inlet.discard()
        elif count:
            self.mailbox.post(inlet, count)

    def review(self) -> None:
        """The edges have changed, so whoever waits on one may now go on."""
        self.requests.review()
        self.backlog.advance()
        self.mailbox.wake()

    def after_sends(self, count: int, callback: Callable[[], None] | None) -> None:
        """Call back just after the last of so many more sends, and after each later one. None ends that."""
        self._sends_left = count
        self._on_last_send = callback

    def mirror_to(self, shadow: Address | None) -> None:
        if self.mirroring:
            self.clock.endpoint.forget(self.mirroring.shadow)
        self.mirroring = Mirroring(self.loaded, shadow) if shadow else None

    def let_go(self) -> None:
        """From here on, nothing that this instance does is let out, or written down."""
        self._successor = self.clock.loop.create_future()
        self.alarms.clear()
        self.outbox.close()

    def pass_on_to(self, successor: "LiveActor") -> None:
        """This code is back after a rollback, so what its tasks have sent meanwhile can go out."""
        assert self._successor
        self._successor.set_result(successor)
