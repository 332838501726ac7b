"""Runs one actor: its mailbox, its timers, and its life from `start` to `stop`."""

import asyncio
import logging
import time
import traceback
import zlib
from collections import deque
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from . import codec
from .documents import Node
from .edges import Inlet, Message, Outlet
from .graph import Edge, Graph
from .hosts import Host
from .interface import Envelope, inspect_actor
from .loading import load_actor
from .problems import BadInput, Where

FAIR_SHARE = 0.001  # seconds that an actor with endless work may keep the event loop


@dataclass
class Timer:
    name: str
    period: float
    ticks: int = 0


class Station:
    def __init__(self, graph: Graph, name: str, host: Host) -> None:
        self.graph, self.name, self._host = graph, name, host
        self.rng = np.random.default_rng([graph.seed, zlib.crc32(name.encode())])
        self.log = logging.getLogger(name)

        spec, where = graph.actors[name], Where(f"actor {name}")
        self._interface = inspect_actor(load_actor(spec.use, Path(spec.folder), where))
        self.actor = self._interface.create(name, Node.of(spec.params, where).value, where)
        vars(self.actor).update(_context=self, rng=self.rng, log=self.log)

        send = partial(host.send, name)
        self._outlets = {port: Outlet(send, out.retain) for port, out in self._interface.outputs.items()}
        self._inlets = {
            k: Inlet(k, edge, send) for k, edge in enumerate(graph.edges) if edge.consumer == name
        }
        for edge_id, edge in enumerate(graph.edges):
            if edge.producer == name:
                self.attach(edge_id, edge)

        self._mailbox: deque[Inlet | Timer] = deque()  # what to handle, in order of arrival
        self._waiters: list[asyncio.Future[None]] = []
        self._starting: asyncio.Task[None] | None = None
        self._next_yield = 0.0
        self._started = self._finished = self._halted = self._closed = False

    # What the actor calls.

    def now(self) -> float:
        return self._host.now_ns() / 1e9

    def finish(self, ok: bool, result: dict[str, Any]) -> None:
        if not self._finished:
            self._host.report(self.name, ("finished", self.name, ok, codec.encode(result)))
            self._finished = True

    async def publish(self, port: str, message: Any) -> None:
        if not self._started:
            raise RuntimeError("nothing is connected during setup(). Send from start() instead.")
        outlet, payload = self._outlets[port], codec.encode(message)
        while outlet.full_edge():
            await self._wait()
        outlet.publish(self._host.now_ns(), payload)
        if time.monotonic() > self._next_yield:
            await self._yield()

    # What other actors and the launcher call, by packet.

    def data(self, edge_id: int, *message: Any) -> None:
        inlet = self._inlets[edge_id]
        if inlet.put(Message(*message)):
            self._mailbox.append(inlet)
            self._wake()
        if self._closed:
            self._discard()

    def ack(self, edge_id: int, sequence: int) -> None:
        for outlet in self._outlets.values():
            outlet.acknowledge(edge_id, sequence)
        self._wake()

    def end(self, edge_id: int) -> None:
        self._inlets[edge_id].ended = True
        self._wake()

    def attach(self, edge_id: int, edge: Edge) -> None:
        self._outlets[edge.topic.partition("/")[2]].attach(edge_id, edge)

    def halt(self, order: list[str]) -> None:
        """Wind down. Edges that run against `order`, or that touch an actor missing from it, are cut."""
        rank = {name: k for k, name in enumerate(order)}

        def is_cut(edge: Edge) -> bool:
            return rank.get(edge.producer, len(order)) >= rank.get(edge.consumer, -1)

        for inlet in self._inlets.values():
            inlet.ended |= is_cut(inlet.edge)
        for outlet in self._outlets.values():
            outlet.links = {k: link for k, link in outlet.links.items() if not is_cut(link.edge)}
        if self._starting and not (self._finished or self._inlets):
            self._starting.cancel()  # a source may loop in start() for ever
        self._halted = True
        self._wake()

    # The actor's life.

    def begin(self) -> asyncio.Task[None]:
        self._started = True
        self._host.set_busy(self.name, True)
        return asyncio.create_task(self._live())

    async def _live(self) -> None:
        await self._guarded(self._start_and_serve)
        self._closed = True
        self._discard()
        await self._guarded(self.actor.stop)
        for outlet in self._outlets.values():
            outlet.close()
        drops = {inlet.edge.port: inlet.dropped for inlet in self._inlets.values() if inlet.dropped}
        self._host.report(self.name, ("closed", self.name, drops))
        self._host.set_busy(self.name, False)

    async def _guarded(self, step: Any) -> None:
        try:
            await step()
        except BaseException as error:
            self._host.report(self.name, ("crashed", self.name, explain_crash(error)))

    async def _start_and_serve(self) -> None:
        self._starting = asyncio.current_task()
        try:
            await self.actor.start()
        except asyncio.CancelledError:
            if not self._halted:
                raise
        finally:
            self._starting = None
        for name, period in self._interface.periods(self.actor).items():
            self._arm(Timer(name, period))

        while self._mailbox or not (self._halted and all(inlet.ended for inlet in self._inlets.values())):
            if not self._mailbox:
                await self._wait()
                continue
            event = self._mailbox.popleft()
            await (self._tick(event) if isinstance(event, Timer) else self._handle(event))
            if self._halted:
                self._host.report(self.name, ("progress",))
            if time.monotonic() > self._next_yield:
                await self._yield()

    async def _handle(self, inlet: Inlet) -> None:
        message, port = inlet.queue.popleft(), inlet.edge.port
        kind = self._interface.inputs[port].kind
        if kind is Envelope:
            await getattr(self.actor, port)(Envelope(inlet.edge.topic, *message))
        else:
            await getattr(self.actor, port)(codec.builder(kind)(codec.decode(message.payload)))
        inlet.handled(message)

    def _discard(self) -> None:
        """Keep the queues moving after the actor has stopped, so that no producer waits for it."""
        self._mailbox.clear()
        for inlet in self._inlets.values():
            while inlet.queue:
                inlet.handled(inlet.queue.popleft())

    async def _tick(self, timer: Timer) -> None:
        if not (self._finished or self._halted):
            await getattr(self.actor, timer.name)()
            self._arm(timer)

    def _arm(self, timer: Timer) -> None:
        """Ticks fall on whole multiples of the period. Those that are already past are skipped."""
        timer.ticks = max(timer.ticks + 1, int(self.now() / timer.period) + 1)

        def due() -> None:
            self._mailbox.append(timer)
            self._wake()

        self._host.call_at(round(timer.ticks * timer.period * 1e9), due)

    async def _wait(self) -> None:
        self._waiters.append(waiter := asyncio.get_running_loop().create_future())
        self._host.set_busy(self.name, False)
        await waiter
        self._next_yield = time.monotonic() + FAIR_SHARE

    def _wake(self) -> None:
        if self._waiters:
            self._host.set_busy(self.name, True)
            for waiter in self._waiters:
                if not waiter.done():
                    waiter.set_result(None)
            self._waiters.clear()

    async def _yield(self) -> None:
        await asyncio.sleep(0)
        self._next_yield = time.monotonic() + FAIR_SHARE


def explain_crash(error: BaseException) -> str:
    """The traceback, from the actor's own code on. Bad input needs none."""
    if isinstance(error, BadInput):
        return str(error)
    frames = error.__traceback__
    while (
        frames and frames.tb_next and Path(frames.tb_frame.f_code.co_filename).parent == Path(__file__).parent
    ):
        frames = frames.tb_next
    return "".join(traceback.format_exception(type(error), error, frames)).rstrip()
