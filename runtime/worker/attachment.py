"""An actor's time at work in one process: from taking the edges, to handing them over or stopping.

`phases.py` says which phase follows which. Each has its work here, which returns the event that ends it.
"""

import asyncio
from collections.abc import Awaitable, Callable
from functools import partial
from typing import NamedTuple

from .. import protocol as p
from ..classes.background import start_unowned
from ..classes.instance import explain_crash
from ..classes.logs import speaker
from ..problems import Refused
from ..recording import entries
from ..transport.gauges import Gauges
from . import errands, takeover
from .checkpoint import Recovered
from .live import LiveActor
from .loaded import LoadedActor
from .notes import Notes
from .phases import AT_REST, DISCARDING_INPUTS, IN_START, Event, Phase, transition
from .shadow import Shadow

START_GRACE_SENDS = 10_000  # stands in for START_GRACE under the sim clock, which must not depend on real time
LAST_SENDS = 2  # that a start() which is being interrupted may make, if it awaits nothing else


class Handover(NamedTuple):
    """What code has given up to make way for other code, and must make good if it comes back."""

    has_let_device_go: bool
    had_tasks: bool  # which start() had begun


class Attachment:
    def __init__(
        self,
        loaded: LoadedActor,
        attach: p.Attach,
        taps: dict[p.Address, p.Tap],
        previous: "Attachment | None",
        shadow: Shadow | None,
    ) -> None:
        """In a rollback, the same instance had a `previous` attachment. A promoted candidate was a `shadow`."""
        self.phase = Phase.OPENING
        self._loaded = loaded
        self._clock = loaded.process.clock
        self._background = loaded.instance.background
        self._deferred: list[Callable[[], None]] = []  # until it has opened
        self._start_tasks: set[asyncio.Task[None]] | None = None  # None unless start() has run to its end, and holds
        self._handover: Handover | None = None
        self._crash: str | None = None

        gauges = Gauges(loaded.process.gauges, attach.wiring)
        recovered = Recovered() if attach.reason == "launch" else loaded.checkpoint.read()
        takeover.set_positions(attach.wiring, gauges, recovered, attach.reason == "restart")
        self.live = LiveActor(self, loaded, attach, gauges, taps)
        self._notes = Notes(self.live)
        self._clock.set_busy(loaded.rank, True)
        self.task = start_unowned(self._run(self._open(attach, gauges, recovered, previous, shadow)))
        self.live.ports.resume(recovered, loaded.retained)

    def receive(self, packet: p.ToLiveActor) -> None:
        live = self.live
        match packet:
            case p.Data() | p.SharedData():
                live.put(packet)
            case p.Ack():
                live.ports.acknowledge(packet)
                live.backlog.advance()
                if live.outbox.is_on_probation:
                    live.mailbox.wake()
            case p.End(_, edge, last):
                live.ports.end(edge, last)
                live.review()
            case p.Moved(_, peer):
                live.ports.moved(peer)
                self._once_open(self._notes.note_if_logger_moved)
            case p.Rewire(_, wiring):
                live.ports.rewire(wiring, Gauges(self._loaded.process.gauges, wiring), self._loaded.retained)
                self._once_open(self._notes.note_rewiring)
                live.review()
            case p.CaughtUp(_, shadow, size):
                if live.mirroring and live.mirroring.shadow == shadow:
                    live.mirroring.caught_up(size)
            case p.Mark(_, number):
                self._once_open(partial(self._notes.mark, number))
            case _:
                self._once_open(partial(self._obey, packet))

    def abort(self) -> None:
        """Go straight to stop()."""
        before = self.phase
        self._advance(Event.ABORT)
        if self.phase is not before and self.live.doing != "stop":
            self.task.cancel()

    def fail_soon(self) -> None:
        """A task or a commit has failed. That is raised between two calls."""
        self._interrupt_loop()
        self.live.mailbox.add_errand(self._raise_failure)
        self._clock.loop.call_soon(self.live.review)

    # Going from phase to phase.

    def _advance(self, event: Event) -> None:
        before = self.phase
        self.phase = transition(before, event)
        if self.phase is before:
            return
        live = self.live
        if self.phase in DISCARDING_INPUTS:
            live.mailbox.events.clear()
            live.ports.discard_inputs()
        match self.phase:
            case Phase.INTERRUPTING:
                live.backlog.send_all()
                live.after_sends(LAST_SENDS, self._cancel_start)
                self._clock.loop.call_later(0, self._cancel_start)
            case Phase.ABORTING:
                live.backlog.send_all()
                live.outbox.keep_last_commit()
            case Phase.PAUSED:
                self._loaded.report(p.Paused())
            case Phase.CLOSED:
                live.ports.close()
                self._loaded.report(p.Stopped())
        while self._deferred:
            self._deferred.pop(0)()

    async def _run(self, opening: Awaitable[Event]) -> None:
        speaker.set(self._loaded.name)
        await self._do(opening)
        while self.phase not in AT_REST:
            await self._do(self._work())
        self._clock.set_busy(self._loaded.rank, False)

    async def _do(self, work: Awaitable[Event | None]) -> None:
        try:
            event = await work
        except GeneratorExit:
            raise
        except BaseException as error:
            event = self._take_crash(error)
        if event:
            self._advance(event)

    def _work(self) -> Awaitable[Event | None]:
        match self.phase:
            case Phase.STARTING | Phase.INTERRUPTING:
                return self._start()
            case Phase.SERVING | Phase.DRAINING:
                return self._serve()
            case Phase.HANDING_OVER:
                return self._hand_over()
            case _:
                return self._stop()

    def _take_crash(self, error: BaseException) -> Event | None:
        self._crash = self._explain(error)
        if self._crash is None:
            return None
        outbox = self.live.outbox
        is_replaceable = outbox.commits
        outbox.keep_last_commit()
        return Event.CRASHED_REPLACEABLY if is_replaceable else Event.CRASHED

    def _explain(self, error: BaseException) -> str | None:
        """Note a crash, and return its explanation. Being cancelled by `abort` is none."""
        if self.phase is Phase.ABORTING and isinstance(error, asyncio.CancelledError):
            return None
        if journal := self.live.outbox.journal:
            journal.note(entries.Crashed(type(error).__name__))
        return explain_crash(error)

    # The work of each phase.

    async def _open(
        self,
        attach: p.Attach,
        gauges: Gauges,
        recovered: Recovered,
        previous: "Attachment | None",
        shadow: Shadow | None,
    ) -> Event:
        live = self.live
        loaded = self._loaded
        early_start = await shadow.left() if shadow else loaded.settle_early_start()
        if previous:
            assert previous._handover
            await takeover.catch_up(loaded, recovered, gauges, *previous._handover)
        elif attach.reason == "swap":
            takeover.adopt(loaded, recovered, attach.params)
        else:
            takeover.restore(loaded, recovered)
        loaded.instance.attach(live)

        self._background.open(on_failure=self.fail_soon)
        live.mailbox.add_errand(self._raise_failure)
        if attach.reason in ("swap", "rollback"):
            live.alarms.arrange(loaded.schedule(), recovered.progress.alarms)
        live.outbox.open(recovered.finished)
        if not previous:
            self._notes.note_arrival(attach.reason)
        else:
            self._notes.note_return(previous._notes, recovered.other_has_run)
            previous.live.pass_on_to(live)
            self._start_tasks = previous._start_tasks
        if early_start:
            live.note_early_start(early_start)
            self._start_tasks = set(self._background.tasks)
        return Event.OPENED if self._start_tasks is None else Event.STARTED

    async def _start(self) -> Event:
        try:
            await self.live.call_hook("start")
            self._start_tasks = set(self._background.tasks)
        except asyncio.CancelledError:
            if self.phase is not Phase.INTERRUPTING:
                raise
        finally:
            self.live.after_sends(0, None)
        while self.task.uncancel():
            pass
        return Event.STARTED

    async def _serve(self) -> Event | None:
        self.live.alarms.arrange(self._loaded.schedule())
        if read := self._loaded.instance.read_at_start:
            self._loaded.respond(p.ReadAtStart(sorted(read)))
        await self.live.serve()
        return Event.DRAINED if self.phase is Phase.DRAINING else None

    async def _hand_over(self) -> Event:
        live = self.live
        assert self._handover
        if self._handover.has_let_device_go or self._handover.had_tasks:
            self._start_tasks = None
        await self._end_tasks()
        if self._handover.has_let_device_go:
            await live.call_hook("stop")
        await self._send_the_rest()
        for port in live.ports.inputs_with_messages() & live.alarms.deadlines.keys():
            live.alarms.heard(port)  # it has spoken, but the next process cannot know until the messages come again
        live.outbox.raise_failure()
        try:
            live.outbox.write_all(self._loaded.instance.save())
        except (Refused, OSError) as error:
            self._loaded.respond(p.Declined(f"its State cannot be handed over: {error}"))
            self._background.open(on_failure=self.fail_soon)
            return Event.OPENED if self._start_tasks is None else Event.STARTED
        live.let_go()
        return Event.HANDED_OVER

    async def _stop(self) -> Event:
        """One that may be replaced says that it has crashed only once its stop() has let go of any device."""
        crash = self._crash
        is_reported = crash is not None and self.phase is Phase.STOPPING
        if crash and is_reported:
            self._loaded.report(p.Crashed(crash))
        call_stop = partial(self.live.call_hook, "stop")
        for step in (partial(self._end_tasks, lasting_too=True), call_stop, self._send_the_rest, self._check):
            try:
                await step()
            except GeneratorExit:
                raise
            except BaseException as error:
                explanation = self._explain(error)
                crash = crash or explanation
        self.live.let_go()
        if crash and not is_reported:
            self._loaded.report(p.Crashed(crash))
        return Event.STOPPED

    async def _end_tasks(self, lasting_too: bool = False) -> None:
        with self.live.backlog.waived():
            if self._background.tasks:
                await self.live.mailbox.let_others_run()  # a task that was made to send one message gets to do so
            await self._background.end_tasks(lasting_too)

    async def _send_the_rest(self) -> None:
        with self.live.backlog.waived():
            await self._background.send_the_rest()
        self.live.outbox.flush(force=True)

    async def _check(self) -> None:
        self._raise_failure()

    def _raise_failure(self) -> None:
        self.live.outbox.raise_failure()
        self._background.raise_failure()

    # The coordinator's orders.

    def _once_open(self, action: Callable[[], None]) -> None:
        if self.phase is Phase.OPENING:
            self._deferred.append(action)
        else:
            action()

    def _obey(self, order: p.Order) -> None:
        live = self.live
        match order:
            case p.Suspend():
                live.mailbox.add_errand(partial(errands.suspend, live))
            case p.Configure() if self._is_looping:
                self._loaded.respond(p.Declined(f"{order.actor} is still in start(). Use `swap --set`."))
            case p.Configure():
                live.mailbox.add_errand(partial(errands.configure, live, self._notes, order))
            case p.CopyState():
                self._between_calls(partial(errands.copy_state, live, self._is_looping))
            case p.MirrorTo(_, shadow):
                live.mailbox.add_errand(partial(live.mirror_to, shadow))
            case p.Pause(_, must_stop):
                self._interrupt_loop()
                live.mailbox.add_errand(partial(self._pause, must_stop))
            case p.Note(_, port, payload):
                live.mailbox.add_errand(partial(live.call_hook, port, payload))
            case p.Confirm():
                self._between_calls(live.outbox.end_probation)
            case p.Halt(_, cut):
                self._halt(set(cut))
            case p.Close():
                self._advance(Event.CLOSE)

    @property
    def _is_looping(self) -> bool:
        return self.phase in IN_START and self._loaded.is_source

    def _between_calls(self, errand: Callable[[], None]) -> None:
        """A source that loops in start() has no calls, but it is between two sends."""
        if self._is_looping:
            errand()
        else:
            self.live.mailbox.add_errand(errand)

    def _interrupt_loop(self) -> None:
        if self._is_looping:
            self._advance(Event.INTERRUPT)

    def _cancel_start(self) -> None:
        """Called just after a send, or when start() awaits something else."""
        if self.phase is Phase.INTERRUPTING and self.live.doing == "start":
            self.task.cancel()

    def _pause(self, must_stop: bool) -> None:
        had_tasks = bool((self._start_tasks or set()) & self._background.own_tasks())
        self._handover = Handover(must_stop, had_tasks)
        self._advance(Event.PAUSE)

    def _halt(self, cut: set[int]) -> None:
        live = self.live
        was_halted = live.ports.is_halted
        live.ports.halt(cut)
        live.review()
        live.mailbox.add_errand(partial(self._advance, Event.HALT))
        if self.phase is not Phase.STARTING or was_halted:
            return
        interrupt = partial(self._advance, Event.INTERRUPT)
        if self._is_looping and not live.outbox.finished:
            interrupt()
        elif self._clock.is_real:
            self._clock.loop.call_later(p.START_GRACE, interrupt)
        else:
            live.after_sends(START_GRACE_SENDS, interrupt)
