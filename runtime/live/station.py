"""Runs one actor in a live graph: its mailbox, and its life from `start` to `stop`."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable
from time import monotonic_ns
from typing import Any, Protocol

from .. import codec
from ..graph import Graph
from ..problems import BadInput, Refused
from ..runner import Op, Runner, Saved, explain_crash
from .alarms import Alarm, Alarms
from .checkpoint import Checkpoint
from .edges import Inlet
from .gauges import BLOCKED_ON, BUSY_SINCE, CALLS, LONGEST_NS, TOTAL_NS, UNRECORDED, Gauges
from .hosts import Host
from .journal import Journal
from .loop import Wakeup
from .ports import Ports
from .speech import speaker

FAIR_SHARE_NS = 1_000_000  # how long an actor with endless work may keep the event loop
START_GRACE = 2.0  # seconds that a start() may go on, once the run is winding down
Errand = Callable[[], Awaitable[Any]]


class Deputy(Protocol):
    """Takes the actor's calls during a swap."""

    async def call(self, method: str, sequence: int, payload: codec.Payload | None) -> None: ...


class Station:
    def __init__(self, graph: Graph, runner: Runner, host: Host) -> None:
        self.graph, self.runner, self.host, self.name = graph, runner, host, runner.name
        gauges = Gauges(host.folder, graph, self.name)
        self._gauges = gauges.values
        self._gauges[BUSY_SINCE] = self._gauges[BLOCKED_ON] = 0
        retained = {port for port, output in runner.interface.outputs.items() if output.retain}
        self.ports = Ports(graph, self.name, host, gauges, retained)
        self.alarms = Alarms(host, self._post)
        is_recorded = self.ports.journal.links
        self.journal = Journal(self.name, host, self.ports.journal, self.count_unrecorded) if is_recorded else None
        self.may_restart = graph.actors[self.name].on_failure == "restart"
        stem = host.folder / str(list(graph.actors).index(self.name))
        self.checkpoint = Checkpoint(stem) if self.may_restart else None
        self.deputy: Deputy | None = None
        self.overheard: list[Op] | None = None  # what the handler does, while a shadow wants to know
        self.doing: str | None = None  # the handler that is running
        self.task: asyncio.Task[None] | None = None

        self._encode = codec.Encoder().encode
        self._mailbox: deque[Inlet | Alarm | Errand] = deque()  # what to handle, in order of arrival
        self._waiters: list[Wakeup] = []
        self._next_yield = 0
        self._finished = self._halted = self._retired = self._closed = self._aborted = False
        runner.attach(self)

    # What the actor calls.

    def now(self) -> float:
        time = self.host.now_ns() / 1e9
        if self.journal:
            self.journal.note(("now", time))
        if self.overheard is not None:
            self.overheard.append(("now", time))
        return time

    def finish(self, ok: bool, result: dict[str, Any]) -> None:
        self.declare(ok, codec.encode(result))

    def publish(self, port: str, message: Any) -> Awaitable[None]:
        return self.send(port, codec.check_size(port, self._encode(message)))

    def declare(self, ok: bool, result: bytes) -> None:
        if self.journal:
            self.journal.note(("finish", ok, result))
        if not self._finished:
            self._finished = True
            self.host.report(self.name, ("finished", self.name, ok, result))

    async def send(self, port: str, payload: codec.Payload) -> None:
        outlet = self.ports.outlets[port]
        while link := outlet.full_link():
            await self._wait_for_room(link.edge_id)
        sequence = self.ports.publish(port, payload, now := monotonic_ns())
        if self.journal:
            self.journal.sent(port, sequence, codec.flatten(payload))
        if self.overheard is not None:
            self.overheard.append(("sent", port, codec.flatten(payload)))
        if now > self._next_yield:
            await self._yield()

    def count_unrecorded(self, messages: int) -> None:
        self._gauges[UNRECORDED] += messages

    # What other actors and the launcher call, by packet.

    def data(self, edge_id: int, last: int, payloads: list[Any]) -> None:
        inlet = self.ports.inlets[edge_id]
        if count := inlet.put(last, payloads):
            self._post(inlet, count)

    def ack(self, edge_id: int, sequence: int) -> None:
        self.ports.acknowledge(edge_id, sequence)
        if self._gauges[BLOCKED_ON] or len(self._waiters) > 1:
            self._wake()

    def again(self, edge_id: int) -> None:
        self.ports.inlets[edge_id].awaits_resend = False

    def end(self, edge_id: int) -> None:
        self.ports.inlets[edge_id].ended = True
        self._wake()

    def halt(self, order: list[str]) -> None:
        """Wind down: stop once the actors before this one in `order` have, and all they sent is handled."""
        self.ports.cut(order)
        self._halted = True
        patience = START_GRACE if self._finished or self.ports.inlets else 0  # a source may loop in start()
        asyncio.get_running_loop().call_later(patience, self._cancel_start)
        self._wake()

    def between_calls(self, errand: Errand) -> asyncio.Future[Any]:
        """Run an errand before the next message or timer."""
        if self.doing == "start" or self._halted or self._closed:
            cause = "is still in start(). Move its loop into a timer" if self.doing == "start" else "is stopping"
            raise Refused(f"{self.name} {cause}.")
        result = asyncio.get_running_loop().create_future()

        async def run() -> None:
            try:
                result.set_result(await errand())
            except (Refused, BadInput) as error:
                result.set_exception(error)

        self._mailbox.appendleft(run)
        self._wake()
        return result

    # The actor's life.

    def begin(self, opening: Errand) -> None:
        self.host.set_busy(self.name, True)
        self.task = asyncio.create_task(self._live(opening))

    async def start(self) -> None:
        try:
            await self.call("start")
        except asyncio.CancelledError:
            if not self._halted or self._closed:
                raise
        self.alarms.arrange(self.runner.interface.schedule(self.runner.actor))

    def retire(self) -> None:
        """Leave without a word: another process carries on."""
        self._retired = True

    def abort(self) -> None:
        """Go straight to stop()."""
        if self.task and not self._closed:
            self._closed = self._aborted = True
            self.ports.cut([self.name, *self.graph.loggers() - {self.name}])
            self.task.cancel()

    async def _live(self, opening: Errand) -> None:
        speaker.set(self.name)
        crash = await self._guarded(opening) or await self._guarded(self._serve)
        self._closed = True
        if not self._retired:
            comes_back = bool(crash) and self.may_restart and not self._halted
            if crash and not comes_back:
                self.host.report(self.name, ("crashed", self.name, crash))
            if not (comes_back or self._aborted):
                self._discard()
            self.checkpoint = self.deputy = None
            if (second := await self._guarded(lambda: self.call("stop"))) and not crash:
                self.host.report(self.name, ("crashed", self.name, second))
            if self.journal:
                self.journal.flush(force=True)
            if comes_back:
                self._retired = True
                self.host.report(self.name, ("fell", self.name, crash))
            elif not self._aborted:
                for outlet in self.ports.outlets.values():
                    outlet.close()
                self.host.report(self.name, ("closed", self.name))
        self._gauges[BUSY_SINCE] = 0
        self.host.set_busy(self.name, False)

    async def _guarded(self, step: Errand) -> str | None:
        try:
            await step()
        except BaseException as error:
            if self._closed and isinstance(error, asyncio.CancelledError):
                return None
            if self.journal:
                self.journal.note(("crashed", type(error).__name__))
            return explain_crash(error)
        return None

    async def _serve(self) -> None:
        mailbox, inlets = self._mailbox, self.ports.inlets.values()
        while not (self._retired or self._closed):
            if not mailbox:
                if self._halted and all(inlet.ended for inlet in inlets):
                    return
                await self._wait()
                continue
            event = mailbox.popleft()
            if isinstance(event, Inlet):
                if (port := event.edge.port) in self.alarms.deadlines:
                    self.alarms.heard(port)
                await (self.deputy or self).call(port, *event.take())
            elif not isinstance(event, Alarm):
                await event()
            elif not (self._finished or self._halted):
                await self._ring(event)
            if monotonic_ns() > self._next_yield:
                await self._yield()

    async def _ring(self, alarm: Alarm) -> None:
        if alarm.input and any(i.queue for i in self.ports.inlets.values() if i.edge.port == alarm.input):
            self._mailbox.append(alarm)  # the input has spoken, but has not had its turn
        elif self.alarms.is_due(alarm):
            await (self.deputy or self).call(alarm.method, 0, None)
            self.alarms.done(alarm)

    async def call(self, method: str, sequence: int = 0, payload: codec.Payload | None = None) -> None:
        gauges, journal, self.doing = self._gauges, self.journal, method
        began, time_ns = monotonic_ns(), self.host.now_ns()
        gauges[BUSY_SINCE] = 0 if method == "start" else began
        if journal:
            journal.note(("call", method, sequence, time_ns))
        try:
            await self.runner.call(method, payload)
        finally:
            self.doing, gauges[BUSY_SINCE] = None, 0
        if journal:
            journal.done(time_ns, self.runner.save)
        if self.checkpoint:
            self.save_checkpoint(self.runner.save())
        if method != "start":
            gauges[CALLS] += 1
            gauges[TOTAL_NS] += (took := monotonic_ns() - began)
            if took > gauges[LONGEST_NS]:
                gauges[LONGEST_NS] = took

    def save_checkpoint(self, saved: Saved) -> None:
        assert self.checkpoint
        outlets = self.ports.outlets
        last = {port: (outlets[port].last[0], codec.flatten(outlets[port].last[1])) for port in self.ports.retained}
        self.ports.flush()
        self.checkpoint.write({"state": saved, "last": last})
        if self.journal:
            self.journal.flush()

    def _cancel_start(self) -> None:
        if self.doing == "start" and self.task:
            self.task.cancel()

    def _post(self, event: Inlet | Alarm, count: int = 1) -> None:
        if not self._retired:
            self._mailbox.extend([event] * count)
            if self._closed and not self.may_restart:
                self._discard()
            elif not self._gauges[BLOCKED_ON] or len(self._waiters) > 1:
                self._wake(self.host.is_real)

    def _discard(self) -> None:
        """Keep the queues moving after the actor has stopped, so that no producer waits for it."""
        self.may_restart = False
        self._mailbox.clear()
        for inlet in self.ports.inlets.values():
            while inlet.queue:
                inlet.take()

    async def _wait_for_room(self, edge_id: int) -> None:
        for inlet in self.ports.inlets.values():  # in a cycle, these may be what the other side waits for
            inlet.acknowledge()
        gauges, was_busy = self._gauges, self._gauges[BUSY_SINCE]
        gauges[BUSY_SINCE], gauges[BLOCKED_ON] = 0, edge_id + 1
        try:
            await self._wait()
        finally:
            gauges[BUSY_SINCE], gauges[BLOCKED_ON] = was_busy and monotonic_ns(), 0

    async def _wait(self) -> None:
        self._waiters.append(waiter := Wakeup(self.host.loop))
        self.host.set_busy(self.name, False)
        await waiter
        self._next_yield = monotonic_ns() + FAIR_SHARE_NS

    def _wake(self, at_once: bool = False) -> None:
        if waiters := self._waiters:
            self._waiters = []
            self.host.set_busy(self.name, True)
            for waiter in waiters:
                waiter.wake(at_once)

    async def _yield(self) -> None:
        await asyncio.sleep(0)
        self._next_yield = monotonic_ns() + FAIR_SHARE_NS
