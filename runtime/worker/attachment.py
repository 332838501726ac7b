"""An actor's time at work in one process: from taking the edges, to handing them over or stopping."""

import asyncio
from collections.abc import Awaitable, Callable
from functools import partial
from math import inf

from .. import protocol as p
from ..classes.background import start_unowned
from ..classes.instance import explain_crash
from ..classes.logs import speaker
from ..graph import JOURNAL
from ..problems import BadInput, Refused
from ..transport.gauges import Gauges
from . import takeover
from .checkpoint import Recovered
from .live import LAST_SENDS, LiveActor
from .loaded import LoadedActor
from .shadow import Mirroring, Shadow

START_GRACE_SENDS = 10_000  # stands in for START_GRACE under the sim clock, which must not depend on real time


class Attachment:
    def __init__(self, loaded: LoadedActor, attach: p.Attach, taps: dict[p.Address, p.Tap]) -> None:
        self._loaded, self._attach, self._clock = loaded, attach, loaded.process.clock
        self.wiring, self._background = attach.wiring, loaded.instance.background
        self._gauges = Gauges(loaded.process.gauges, attach.wiring)
        self._loggers = self._find_loggers()
        self._is_in_start, self._is_started = True, False
        self._has_let_device_go = self._had_tasks = False
        self._start_tasks: set[asyncio.Task[None]] = set()
        self.is_paused = self._is_aborted = self._has_stopped = self._must_close = False
        self._recovered = Recovered() if attach.reason == "launch" else loaded.checkpoint.read()
        takeover.set_positions(self.wiring, self._gauges, self._recovered, attach.reason == "restart")
        self.live = LiveActor(loaded, self.wiring, self._gauges, taps)

    def begin(self, previous: "Attachment | None", shadow: Shadow | None) -> None:
        """In a rollback, the same instance had a `previous` attachment. A promoted candidate was a `shadow`."""
        live, recovered, self._recovered = self.live, self._recovered, Recovered()
        if self._attach.reason == "swap":
            live.begin_probation()
        self._clock.set_busy(self._loaded.rank, True)
        live.task = start_unowned(self._run(lambda: self._open(recovered, previous, shadow)))
        live.ports.resume(recovered)

    def receive(self, packet: p.ToLiveActor) -> None:
        live = self.live
        match packet:
            case p.Data() | p.SharedData():
                live.put(packet)
            case p.Ack():
                live.ports.acknowledge(packet)
                live.mailbox.room_is_made()
            case p.End(_, edge, last) if edge in live.ports.inlets:
                live.ports.inlets[edge].end_at(last)
                live.mailbox.wake()
            case p.Moved(_, peer):
                live.ports.moved(peer)
                if peer in self._loggers:
                    self._between_calls(self._note_gap)
            case p.Rewire(_, wiring):
                self.wiring = wiring
                live.ports.rewire(wiring, Gauges(self._loaded.process.gauges, wiring), self._loaded.retained)
                live.mailbox.wake()
                self._note_wiring()
            case p.Suspend():
                live.mailbox.add_errand(self._suspend)
            case p.Configure() if self._is_looping:
                self._loaded.respond(p.Declined(f"{packet.actor} is still in start(). Use `swap --set`."))
            case p.Configure():
                live.mailbox.add_errand(lambda: self._configure(packet))
            case p.CopyState():
                self._between_calls(self._copy_state)
            case p.MirrorTo(_, shadow):
                live.mailbox.add_errand(lambda: self._mirror_to(shadow))
            case p.CaughtUp(_, shadow, size):
                if live.mirroring and live.mirroring.shadow == shadow:
                    live.mirroring.caught_up(size)
            case p.Pause(_, must_stop):
                if self._is_looping:
                    live.interrupt_start()
                live.mailbox.add_errand(lambda: self._hand_over(must_stop))
            case p.Confirm():
                self._between_calls(live.outbox.confirm)
            case p.Halt(_, cut):
                self._halt(set(cut))
            case p.Close():
                self._must_close = True
                self._close()

    def abort(self) -> None:
        """Go straight to stop()."""
        live = self.live
        if live.task and not (self._is_aborted or live.successor):
            self._is_aborted, live.was_interrupted, live.sends_left = True, False, 0
            live.mailbox.wake() if live.doing == "stop" else live.task.cancel()

    # Its life.

    async def _run(self, opening: Callable[[], Awaitable[None]]) -> None:
        speaker.set(self._loaded.name)
        crash = await self._guard(opening)
        if not (crash or self._is_aborted):
            crash = await self._guard(self.live.serve)
        if not self.is_paused:
            await self._stop(crash)
        self._clock.set_busy(self._loaded.rank, False)

    async def _guard(self, step: Callable[[], Awaitable[None]]) -> str | None:
        """Returns the explanation of a crash."""
        try:
            await step()
        except GeneratorExit:
            raise
        except BaseException as error:
            if self._is_aborted and isinstance(error, asyncio.CancelledError):
                return None
            if journal := self.live.outbox.journal:
                journal.note(("crashed", type(error).__name__))
            return explain_crash(error)
        return None

    async def _open(self, recovered: Recovered, previous: "Attachment | None", shadow: Shadow | None) -> None:
        live, loaded, reason = self.live, self._loaded, self._attach.reason
        instance, journal = loaded.instance, live.outbox.journal
        early_start = await shadow.left() if shadow else loaded.settle_early_start()
        if previous:
            await takeover.catch_up(loaded, recovered, self._gauges, previous._has_let_device_go, previous._had_tasks)
        elif reason == "swap":
            takeover.adopt(loaded, recovered, self._attach.params)
        else:
            takeover.restore(loaded, recovered)
        instance.attach(live)

        if journal and previous:
            journal.event("back" if recovered.other_has_run else "state", instance.save())
            if previous._loggers != self._loggers:
                self._note_gap()
        elif journal:
            journal.event("code", reason, loaded.describe(), None if reason == "launch" else instance.save())
        self._note_wiring()
        self._background.on_failure = self._task_has_failed
        self._background.open_to_threads()
        live.mailbox.add_errand(self._background.raise_failure)
        if reason in ("swap", "rollback"):
            live.alarms.arrange(instance.interface.schedule(instance.actor), recovered.progress.alarms)
        live.outbox.open(recovered.finished)
        if previous and previous.live.successor:
            previous.live.successor.set_result(live)

        if early_start:
            live.note_early_start(early_start)
        await self._start(has_run=bool(early_start or (previous and previous._is_started)))

    async def _start(self, has_run: bool = False) -> None:
        live, instance = self.live, self._loaded.instance
        if not has_run:
            self._is_in_start, live.was_interrupted = True, False
            await live.call_hook("start")
        self._start_tasks = set(self._background.tasks)
        self._is_in_start, self._is_started, live.sends_left = False, not live.was_interrupted, inf
        live.alarms.arrange(instance.interface.schedule(instance.actor))

    async def _hand_over(self, must_stop: bool) -> None:
        live, outbox = self.live, self.live.outbox
        if self._start_tasks & self._background.own_tasks():  # so start() must run again, if this code comes back
            self._had_tasks, self._is_started = True, False
        await self._end_tasks()
        if must_stop:
            self._has_let_device_go, self._is_started = True, False
            await live.call_hook("stop")
        await self._send_the_rest()
        for inlet in live.ports.inlets.values():
            if inlet.queue and inlet.port in live.alarms.deadlines:
                live.alarms.heard(inlet.port)
        try:
            outbox.flush(force=True)
            outbox.write_all(self._loaded.instance.save())
        except (Refused, OSError) as error:
            self._loaded.respond(p.Declined(f"its State cannot be handed over: {error}"))
            self._has_let_device_go = self._had_tasks = False
            self._background.open_to_threads()
            return await self._start(has_run=self._is_started)
        live.let_go()
        self.is_paused = True
        self._loaded.report(p.Paused())

    async def _stop(self, crash: str | None) -> None:
        """One that may be replaced says that it has crashed only once its stop() has let go of any device."""
        live, loaded, outbox = self.live, self._loaded, self.live.outbox
        may_come_back = bool(crash) and (loaded.may_restart or outbox.is_on_probation)
        if crash or self._is_aborted:
            outbox.keep_last_commit()
        if not (may_come_back or self._is_aborted):
            self._must_close = True
            live.discard_inputs()
        if crash and not may_come_back:
            loaded.report(p.Crashed(crash))
        self._is_in_start = False
        steps = partial(self._end_tasks, True), partial(live.call_hook, "stop"), self._send_the_rest, self._conclude
        second_crash = next(filter(None, [await self._guard(step) for step in steps]), None)
        live.let_go()
        if explanation := crash if may_come_back else not crash and second_crash:
            loaded.report(p.Crashed(explanation))
        self._has_stopped = True
        self._close()

    async def _end_tasks(self, lasting_too: bool = False) -> None:
        """A send that waits for room goes through first, since the State may have counted it already."""
        live, left = self.live, self.live.sends_left
        if self._background.tasks:
            live.sends_left = LAST_SENDS
            live.mailbox.wake()
            await live.mailbox.let_others_run()
        await self._background.end_tasks(lasting_too)
        live.sends_left = left if self._is_aborted else inf

    async def _send_the_rest(self) -> None:
        self.live.sends_left = 0
        self.live.mailbox.wake()
        await self._background.send_the_rest()

    async def _conclude(self) -> None:
        self.live.outbox.flush(force=True)
        self._background.raise_failure()

    def _close(self) -> None:
        if self._has_stopped and self._must_close:
            self._has_stopped = False
            self.live.discard_inputs()
            for outlet in self.live.ports.outlets.values():
                outlet.close()
            self._loaded.report(p.Stopped())

    def _halt(self, cut: set[int]) -> None:
        live, was_halted = self.live, self.live.is_halted
        live.ports.cut(cut)
        live.is_halted = True
        live.mailbox.wake()
        if not self._is_in_start or was_halted:
            return
        if self._is_looping and not live.outbox.finished:
            live.interrupt_start()
        elif self._clock.is_real:
            self._clock.loop.call_later(p.START_GRACE, lambda: self._is_in_start and live.interrupt_start())
        else:
            live.sends_left = START_GRACE_SENDS

    # Between two calls.

    @property
    def _is_looping(self) -> bool:
        return self._is_in_start and self._loaded.is_source

    def _between_calls(self, errand: Callable[[], None]) -> None:
        """A source that loops in start() has no calls, but it is between two sends."""
        if not self._is_looping:
            self.live.mailbox.add_errand(errand)
        elif self.live.doing == "start":
            errand()
        else:
            self._clock.loop.call_later(0.001, self._between_calls, errand)

    def _configure(self, packet: p.Configure) -> None:
        live, loaded, instance = self.live, self._loaded, self._loaded.instance
        try:
            if self._clock.loop.time() > packet.until:
                raise Refused(f"{loaded.name} was busy for too long")
            loaded.set_params(packet.params, packet.source)
        except (Refused, BadInput) as error:
            return loaded.respond(p.Declined(str(error), isinstance(error, BadInput)))
        live.alarms.arrange(instance.interface.schedule(instance.actor))
        if journal := live.outbox.journal:
            journal.event("set", packet.params)
            live.outbox.flush()
        if live.mirroring:
            live.mirroring.send(p.MirrorParams(loaded.name, packet.params))
        loaded.respond(p.Configured(packet.params))

    def _task_has_failed(self) -> None:
        if self._is_looping:
            self.live.interrupt_start()
        self.live.mailbox.add_errand(self._background.raise_failure)

    async def _suspend(self) -> None:
        for alarm in [alarm for alarms in self.live.alarms.deadlines.values() for alarm in alarms]:
            await self.live.call_hook(alarm.method)
        self._loaded.instance.actor._flow_suspend()

    def _note_wiring(self) -> None:
        if (journal := self.live.outbox.journal) and self.wiring.schemas is not None:
            ends = self.wiring.inputs
            journal.event("wiring", [(end.port, end.topic, end.kind) for end in ends if end.topic], self.wiring.schemas)

    def _copy_state(self) -> None:
        try:
            self._loaded.respond(p.StateCopy(self._clock.now_ns(), self._loaded.instance.save(), self._is_in_start))
        except Refused as refusal:
            self._loaded.respond(p.Declined(str(refusal)))

    def _mirror_to(self, shadow: p.Address | None) -> None:
        if self.live.mirroring:
            self._clock.endpoint.forget(self.live.mirroring.shadow)
        self.live.mirroring = Mirroring(self._loaded, shadow) if shadow else None

    def _note_gap(self) -> None:
        """A logger that is restarted has lost some entries, which may have said which code and parameters run."""
        self._loggers = self._find_loggers()
        if journal := self.live.outbox.journal:
            journal.event("code", "launch", self._loaded.describe(), None)
            self._note_wiring()
            journal.note(("gap",))

    def _find_loggers(self) -> p.Routes:
        return {end.peer: self._loaded.process.routes[end.peer] for end in self.wiring.outputs[JOURNAL]}
