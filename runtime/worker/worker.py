"""Gives each packet that reaches a process to the actor that it is for."""

import asyncio
import os
import sys

from .. import protocol as p
from ..classes.background import start_unowned
from ..classes.logs import speaker
from ..clock.clocks import RealClock
from ..clock.simulated import SimClock
from ..problems import BadInput, Refused
from ..transport.endpoint import Endpoint
from ..transport.gauges import map_gauges
from .attachment import Attachment
from .loaded import LoadedActor
from .phases import Phase
from .process import Process
from .shadow import Shadow

MESSAGES = (p.Data, p.SharedData)
ON_AN_EDGE = (p.Data, p.SharedData, p.Ack, p.End)
PAUSED = Phase.PAUSED  # looked up once, since that is slow


class Worker:
    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        endpoint.receive = self.receive
        self.process: Process | None = None  # once the first actor has said which clock it has
        self.actors: dict[str, HostedActor] = {}

    def receive(self, packet: p.ToActor | p.Round | p.Epoch | p.Exit) -> None:
        if isinstance(packet, MESSAGES) and (hosted := self.actors.get(packet.actor)):  # most of the traffic
            attachment = hosted.attachment
            if attachment and attachment.phase is not PAUSED and packet.edge in attachment.live.ports.inlets:
                return attachment.live.put(packet)
        if type(packet) is p.Ack and (hosted := self.actors.get(packet.actor)):
            return hosted.pass_on(packet)
        match packet:
            case p.Round():
                assert self.process and isinstance(self.process.clock, SimClock)
                self.process.clock.run_round(packet)
            case p.Load():
                self.actors[packet.actor] = HostedActor(packet, self._join(packet))
            case p.Unload(actor):
                if hosted := self.actors.pop(actor, None):
                    hosted.unload()
            case p.Epoch(epoch_ns):
                if self.process:
                    self.process.clock.epoch_ns = epoch_ns
            case p.Exit():
                self.endpoint.close()
                sys.stdout.flush()
                os._exit(0)  # an actor's own threads must not keep the process alive
            case _ if packet.actor in self.actors:  # else it has moved, and the packet will come again
                self.actors[packet.actor].receive(packet)

    def time(self) -> float | None:
        clock = self.process and self.process.clock
        return clock.now_ns() / 1e9 if clock and clock.epoch_ns is not None else None

    def attachments(self) -> list[Attachment]:
        return [actor.attachment for actor in self.actors.values() if actor.attachment]

    async def abort(self) -> None:
        """The launcher is gone, or out of patience. Let each actor's stop() run."""
        for attachment in self.attachments():
            attachment.abort()
        await asyncio.gather(*(attachment.task for attachment in self.attachments()), return_exceptions=True)

    def _join(self, load: p.Load) -> Process:
        if self.process is None:
            gauges = map_gauges(self.endpoint.folder)
            self.process = Process((SimClock if load.is_sim else RealClock)(self.endpoint, gauges), gauges)
        self.process.clock.epoch_ns = load.epoch_ns
        # Now, since connecting takes a while, and the actor may use up the process's descriptors.
        for address in [p.LAUNCHER, *([] if load.is_sim else load.routes.values())]:
            self.endpoint.connect(address)
        return self.process


class HostedActor:
    """One actor in this process. It is loaded, may be a shadow for a time, and may be given the edges."""

    def __init__(self, load: p.Load, process: Process) -> None:
        self._name = load.actor
        self._process = process
        self._loaded: LoadedActor | None = None
        self._shadow: Shadow | None = None
        self.attachment: Attachment | None = None
        self._early: list[p.ToLiveActor] = []  # from neighbours that were told of a change before this process was
        self._taps: dict[p.Address, p.Tap] = {}
        self._task = start_unowned(self._load(load))

    def receive(self, packet: p.ToActor) -> None:
        loaded = self._loaded
        match packet:
            case p.Prepare() if loaded:
                self._task = start_unowned(self._prepare(loaded, packet))
            case p.Attach() if loaded:
                self._attach(loaded, packet)
            case p.Follow() | p.Mirror() | p.MirrorParams() | p.Abandon() | p.Compare():
                if loaded and not self.attachment:
                    self._shadow = self._shadow or Shadow(loaded)
                    self._shadow.receive(packet)
            case p.Tap():
                self._tap(packet)
            case p.Load() | p.Unload() | p.Prepare() | p.Attach():
                raise AssertionError(f"{self._name} cannot take {type(packet).__name__} now")
            case _:
                self.pass_on(packet)

    def pass_on(self, packet: p.ToLiveActor) -> None:
        attachment = self.attachment
        if not attachment or attachment.phase is PAUSED:
            return self._early.append(packet)
        if isinstance(packet, ON_AN_EDGE) and packet.edge >= attachment.live.ports.wiring.edges_so_far:
            return self._early.append(packet)
        match packet:
            case p.Moved(_, peer, address):
                self._process.reroute({peer: address})
                attachment.receive(packet)
            case p.Rewire():
                self._process.reroute(packet.routes)
                attachment.receive(packet)
                self._take_early()
            case _:
                attachment.receive(packet)

    def unload(self) -> None:
        if self._loaded:
            self._loaded.instance.background.cancel_tasks(lasting_too=True)

    def _take_early(self) -> None:
        early = self._early
        self._early = []
        for packet in early:
            if isinstance(packet, ON_AN_EDGE):
                self.pass_on(packet)

    async def _load(self, load: p.Load) -> None:
        speaker.set(self._name)
        endpoint = self._process.clock.endpoint
        await self._process.clock.speed_up_wakeups()
        try:
            self._loaded = LoadedActor(load, self._process)
            news = await self._loaded.set_up()
        except (Refused, BadInput) as error:
            news = p.Declined(str(error), isinstance(error, BadInput))
        endpoint.send(p.LAUNCHER, p.Report(self._name, endpoint.address, news))

    async def _prepare(self, loaded: LoadedActor, prepare: p.Prepare) -> None:
        speaker.set(self._name)
        try:
            await loaded.prepare(prepare)
        except Refused as refusal:
            return loaded.respond(p.Declined(str(refusal)))
        loaded.respond(p.Prepared())

    def _attach(self, loaded: LoadedActor, attach: p.Attach) -> None:
        self._process.clock.epoch_ns = attach.epoch_ns
        self._process.reroute(attach.routes)
        if self._shadow:
            self._shadow.leave()
        previous = self.attachment
        self.attachment = None  # a neighbour in this process may answer before the new one is made
        self.attachment = Attachment(loaded, attach, self._taps, previous, self._shadow)
        self._shadow = None
        self._take_early()

    def _tap(self, tap: p.Tap) -> None:
        if tap.port is None:
            self._taps.pop(tap.watcher, None)
            return self._process.clock.endpoint.forget(tap.watcher)
        self._taps[tap.watcher] = tap
        if tap.with_retained and self.attachment:
            live = self.attachment.live
            wants_last = tap.is_sampled or tap.port in live.loaded.retained
            if wants_last and live.ports.outlets[tap.port].last:
                live.ports.show(tap.port, tap.watcher)
