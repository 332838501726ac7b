"""An actor that has its edges: the feed that takes its calls from its mailbox, and its context while they run."""

import asyncio
from collections.abc import Awaitable
from math import inf
from time import monotonic_ns
from typing import Any

from ..clock.alarms import Alarm, Alarms
from ..messages import codec
from ..protocol import Data, Finished, Proved, Sent, SharedData, Started, Tap, Trace, Wiring
from ..transport.edges import Inlet, Message
from ..transport.gauges import BUSY_SINCE, CALLS, IN_START_SINCE, LONGEST_NS, TOTAL_NS, UNRECORDED, Gauges
from .calls import Call, serve
from .loaded import LoadedActor
from .mailbox import Mailbox
from .outbox import Outbox
from .ports import Ports
from .requests import Requests, RunIsEnding
from .shadow import Mirroring

LAST_SENDS = 2  # that a start() which is being interrupted may make, room or not. See `interrupt_start`.


class LiveActor:
    def __init__(self, loaded: LoadedActor, wiring: Wiring, gauges: Gauges, taps: dict[str, Tap]) -> None:
        self.loaded, self.instance, self.clock = loaded, loaded.instance, loaded.process.clock
        self.graph = loaded.graph  # for a logger
        self._gauges = gauges.values
        self.mailbox = Mailbox(self.clock, loaded.rank, gauges.values)
        self.ports = Ports(wiring, loaded.process, gauges, taps)
        self.alarms = Alarms(self.clock, self.mailbox.post)
        self.outbox = Outbox(loaded, self.ports, self.alarms, self.clock, gauges)
        self._requests = Requests(loaded.name, self.clock, self.ports, self.outbox, self.mailbox)
        self._background = self.instance.background
        self.mirroring: Mirroring | None = None
        self.task: asyncio.Task[None] | None = None
        self.successor: asyncio.Future[LiveActor] | None = None  # once it has let go of the edges
        self.doing: str | None = None  # the handler that is running
        self.is_serving = self.is_halted = self.is_discarding = False
        self.sends_left: float = inf
        self.was_interrupted = False

        self._encode = codec.Encoder().encode
        self._hook: Call | None = None
        self._alarm: Alarm | None = None  # the one that is ringing
        self._unreleased: tuple[Inlet, Message] | None = None  # on probation, the message in hand
        self._trace: Trace | None = None  # of the call, if a shadow or a rollback may need it
        self._began_ns = self._time_ns = 0
        self._may_be_overfull = False
        self._untold: list[Started | Proved] = []

    # The feed.

    def serve(self) -> Awaitable[None]:
        self.is_serving = True
        return serve(self.instance, self)

    async def call_hook(self, method: str) -> None:
        self._hook, was_serving, self.is_serving = Call(method), self.is_serving, False
        try:
            await serve(self.instance, self)
        finally:
            self.is_serving = was_serving

    async def next_call(self) -> Call | None:
        if hook := self._hook:
            self._hook = None
            return self._begin(hook)
        mailbox = self.mailbox
        while self.is_serving:
            if mailbox.errands:
                if waiting := mailbox.errands.popleft()():
                    await waiting
            elif not mailbox.events:
                if self.is_halted and self.ports.have_ended():
                    break
                await mailbox.wait()
            elif self.clock.work_ns() > mailbox.next_yield_ns:
                await mailbox.let_others_run()
            elif self._may_be_overfull:
                await self._wait_while_overfull()
            elif isinstance(event := mailbox.events.popleft(), Inlet):
                return self._begin(self._take(event))
            elif self._is_due(event):
                self._alarm = event
                return self._begin(Call(event.method))
        return None

    def end_call(self, error: BaseException | None) -> None:
        gauges, outbox, method, trace = self._gauges, self.outbox, self.doing, self._trace
        self.doing, self._trace, gauges[BUSY_SINCE] = None, None, 0
        if method == "start":
            gauges[IN_START_SINCE] = 0
            if self.was_interrupted and isinstance(error, asyncio.CancelledError) and self.task:
                self.task.uncancel()
                return
        if error and not isinstance(error, RunIsEnding):
            self._unreleased = self._alarm = None
            self._untold = []
            raise error
        if self._alarm:
            self.alarms.done(self._alarm)
            self._alarm = None
        if outbox.journal:
            outbox.journal.done(self._time_ns, self.instance.save)
            if self._background.tasks or self._background.has_threads:
                outbox.journal.remember_state(self.instance.save)
        if outbox.commits:
            self._commit(trace if method != "start" else None)
        if trace and self.mirroring and method not in ("start", "stop"):
            self.mirroring.show(trace)
        if method != "start":
            gauges[CALLS] += 1
            gauges[TOTAL_NS] += (took := monotonic_ns() - self._began_ns)
            if took > gauges[LONGEST_NS]:
                gauges[LONGEST_NS] = took

    def _take(self, inlet: Inlet) -> Call:
        if inlet.port in self.alarms.deadlines:
            self.alarms.heard(inlet.port)
        sequence, payload = message = inlet.take(not self.outbox.is_on_probation)
        if self.outbox.is_on_probation:
            self._unreleased = inlet, message
        if not (end := inlet.end).topic:
            return tuple.__new__(Call, (inlet.port, sequence, payload, ""))
        if journal := self.outbox.journal:
            journal.note(("from", end.topic, end.kind))
        return Call(inlet.port, sequence, payload, end.topic if end.kind == "request" else "")

    def _is_due(self, alarm: Alarm) -> bool:
        if self.outbox.finished or self.is_halted:
            return False
        if alarm.input and any(inlet.queue for inlet in self.ports.inlets.values() if inlet.port == alarm.input):
            self.mailbox.events.append(alarm)  # the input has spoken, but has not had its turn
            return False
        return self.alarms.is_due(alarm)

    def _begin(self, call: Call) -> Call:
        method, sequence, payload, asker = call
        outbox, self.doing = self.outbox, method
        self._began_ns = monotonic_ns()
        self._gauges[IN_START_SINCE if method == "start" else BUSY_SINCE] = self._began_ns
        if journal := outbox.journal:
            self._time_ns = self.clock.now_ns()
            if journal.state_after_call is not None:
                journal.note_changes(self.instance.save)
            journal.note(("call", method, sequence, self._time_ns))
        if outbox.commits and not (method == "start" and self.loaded.is_source):
            outbox.begin_call(method)
        if self.mirroring or (outbox.is_on_probation and self.loaded.can_catch_up):
            flat = None if payload is None else codec.flatten(payload)
            self._trace = Trace(method, flat, self.clock.now_ns(), [], [], [], asker, sequence)
        return call

    # Probation.

    def begin_probation(self) -> None:
        self.outbox.is_on_probation = True
        self._untold = [Proved(), Started()]

    def note_early_start(self, trace: Trace) -> None:
        """start() has run already. It counts as having run now."""
        self._begin(Call("start"))
        if journal := self.outbox.journal:
            for time in trace.times:
                journal.note(("now", time))
        self.end_call(None)

    def _commit(self, trace: Trace | None) -> None:
        outbox = self.outbox
        self._may_be_overfull = outbox.is_on_probation
        outbox.end_call(trace if outbox.is_on_probation else None)
        if self._unreleased:
            (inlet, message), self._unreleased = self._unreleased, None
            inlet.release(*message)
        self._tell_progress()

    def _tell_progress(self) -> None:
        if self._untold:
            self.loaded.respond(self._untold.pop())

    async def _wait_while_overfull(self) -> None:
        """What a handler sent on probation left all at once. It waits for the room now instead."""
        if link := self.ports.overfull_link():
            await self._wait_for_room(link.end.edge)
        else:
            self._may_be_overfull = False

    # The actor's context.

    def now(self) -> float:
        time = self.clock.now_ns() / 1e9
        if self._background.is_aside():
            return time
        if journal := self.outbox.journal:
            journal.note(("now", time))
        if self._trace:
            self._trace.times.append(time)
        return time

    def finish(self, ok: bool, result: dict[str, Any]) -> None:
        if not self.successor:
            finished = Finished(ok, codec.encode(result))
            if journal := self.outbox.journal:
                if self._background.is_aside():
                    journal.note(("aside",))
                journal.note(("finish", *finished))
            self.outbox.finish(finished)

    async def publish(self, port: str, message: Any) -> None:
        outbox, outlet = self.outbox, self.ports.outlets[port]
        if len(payload := self._encode(message)) > codec.LARGEST_MESSAGE:
            codec.check_size(port, payload)
        if follows_another := outbox.commits and outbox.is_waiting_on(port):
            outbox.flush()
        while (link := outlet.full_link()) and not outbox.is_holding and self.sends_left > LAST_SENDS:
            await self._wait_for_room(link.end.edge)
        if self.successor:  # a task of the actor's own, which waits to see whether this code comes back
            return await (await asyncio.shield(self.successor)).publish(port, message)
        if (is_aside := self._background.tasks and self._background.is_aside()) and outbox.journal:
            outbox.journal.note(("aside",))
        outbox.send(port, payload, work_ns := self.clock.work_ns())
        if self._trace and self.mirroring and not is_aside:
            self._trace.outputs.append(Sent(port, 0, codec.flatten(payload)))
        if self._untold and not outbox.is_holding:
            self._tell_progress()
        self.sends_left -= 1
        if self.sends_left <= 0 and self.doing == "start" and asyncio.current_task() is self.task:
            self.was_interrupted = True
            raise asyncio.CancelledError
        is_turn_over = self.sends_left <= 0 or work_ns > self.mailbox.next_yield_ns
        if is_turn_over and (follows_another or not outbox.is_waiting_on(port)):
            await self.mailbox.let_others_run()

    async def ask(self, port: str, message: Any, timeout: float) -> bytes | None:
        if self.successor:
            return await (await asyncio.shield(self.successor)).ask(port, message, timeout)
        is_aside, payload = self._background.is_aside(), codec.check_size(port, codec.encode(message))
        journal, trace = (None, None) if is_aside else (self.outbox.journal, self._trace)
        number, place = self._requests.send(port, payload), len(trace.answers) if trace else 0
        if trace:
            trace.outputs.append(Sent(port, number, payload))
            trace.answers.append(None)
        try:
            answer = await self._requests.wait(port, number, timeout, is_aside)
        except RunIsEnding:
            if journal:
                journal.note(("asked", port, number, False))
            raise
        if journal:
            journal.note(("asked", port, number, *(answer or [None])))
        if trace and answer:
            trace.answers[place] = answer[0]
        return answer[0] if answer else None

    def count_unrecorded(self, messages: int) -> None:
        self._gauges[UNRECORDED] += messages

    async def _wait_for_room(self, edge: int) -> None:
        self.outbox.flush_messages()
        for inlet in self.ports.inlets.values():  # in a cycle, these may be what the other side waits for
            inlet.acknowledge()
        await self.mailbox.wait_for_room(edge, self._background.is_aside())

    # From outside.

    def put(self, data: Data | SharedData) -> None:
        if not (inlet := self.ports.inlets.get(data.edge)):  # `apply` has removed the edge
            return
        if type(data) is Data:
            count = inlet.put(data.last, data.payloads)
        else:
            assert isinstance(data, SharedData)
            count = inlet.put_shared(data.last, data.handle, self.loaded.process.slabs.fetch)
        if inlet.end.kind == "answer":
            self._requests.take_answers(inlet)
        elif self.is_discarding:
            inlet.discard()
        elif count:
            self.mailbox.post(inlet, count)

    def discard_inputs(self) -> None:
        """Keep the queues moving, so that no producer waits for an actor that has stopped."""
        self.is_discarding = True
        self.mailbox.events.clear()
        for inlet in self.ports.inlets.values():
            inlet.discard()

    def let_go(self) -> None:
        """From here on, nothing that this instance does is let out, or written down."""
        self.is_serving, self.successor = False, self.clock.loop.create_future()
        self.alarms.clear()
        self.outbox.close()

    def interrupt_start(self) -> None:
        """End a start() that loops: at its next pause that is no send, or else just after a send.

        A send that is waiting for room goes through, since the State may have counted it already.
        """
        self.sends_left = min(self.sends_left, LAST_SENDS)
        self.mailbox.wake()
        self.clock.loop.call_later(0, self._cancel_start)

    def _cancel_start(self) -> None:
        if self.doing == "start" and self.task and self.sends_left <= LAST_SENDS:
            self.was_interrupted = True
            self.task.cancel()
