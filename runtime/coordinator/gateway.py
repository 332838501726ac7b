"""This host's side of a graph that spans several. To local actors, all remote ones live at its inbox."""

import asyncio
import hashlib
import logging
import secrets
import time
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from typing import Protocol

from .. import protocol as p
from ..messages import codec
from ..transport.channel import Channel
from ..transport.endpoint import Endpoint
from ..transport.mappings import SlabReader
from ..transport.packing import packer, unpack
from ..transport.wire import Wire
from .events import Fail
from .options import GATEWAY, Share
from .table import ActorTable

BEAT = 0.1
SLEW_NS = 20_000  # the most that the clock is corrected in one beat
SLOW_NS = 500_000_000  # a delay that is worth a warning
CONTROL = -1  # the lane of all letters but those of an edge
log = logging.getLogger("actor.network")


class Run(Protocol):
    endpoint: Endpoint

    def send(self, process: p.Address, packet: p.ToActor | p.Epoch) -> None: ...
    def fail(self, failure: Fail) -> None: ...
    def break_down(self, error: Exception) -> None: ...
    def ended_elsewhere(self, host: str, ended: p.Ended) -> None: ...


class Gateway:
    """The graph's first host keeps the time. The others follow its clock."""

    def __init__(self, table: ActorTable, share: Share, run: Run) -> None:
        self._table, self._name, self._run = table, share.host, run
        graph, self._leader = table.layout.graph, next(iter(share.sites))
        self._homes = {name: spec.host or self._leader for name, spec in graph.actors.items()}
        layout = codec.encode([self._homes, [asdict(edge) for edge in graph.edges], graph.topics, graph.seed])
        self._layout, self._id = hashlib.sha256(layout).digest()[:8], secrets.token_bytes(8)
        self._wire = Wire(share.host, share.sites, share.secret, self._hear)
        self._endpoint = Endpoint(run.endpoint.folder, GATEWAY, run.break_down)
        self._endpoint.receive = self._forward
        self._endpoint.share_process(run.endpoint)
        others = [host for host in share.sites if host != share.host]
        self._channels = {host: Channel(partial(self._transmit, host), time.monotonic_ns) for host in others}
        self._pack, self._slabs = packer(), SlabReader()
        self._ids: dict[str, bytes] = {}
        self._ready: set[str] = set()
        self._over: set[str] = set()  # hosts whose run has ended
        self._troubles = dict.fromkeys(others, "")
        self._leader_epoch_ns: int | None = None
        self._beating = asyncio.create_task(self._beat())
        self.remote = [name for name, home in self._homes.items() if home != share.host]

    async def meet(self) -> int:
        """Wait until every host has loaded its actors. Returns the local time at which the run begins."""
        log.info("waiting for %s", ", ".join(self._channels))
        await _until(lambda: all(len(channel.samples) >= 5 for channel in self._channels.values()))
        self.tell_all(p.Ready())
        await _until(lambda: self._ready == self._channels.keys())
        if self._name == self._leader:
            self.tell_all(p.Epoch(epoch_ns := time.monotonic_ns()))
            return epoch_ns
        await _until(lambda: self._leader_epoch_ns is not None)
        return self._epoch_ns()

    def unreachable(self) -> list[str]:
        return [name for name in self.remote if not self._channels[self._homes[name]].is_up]

    def tell_all(self, letter: p.Letter) -> None:
        for channel in self._channels.values():
            channel.send(CONTROL, self._pack(letter))

    def status(self) -> dict[str, p.Plain]:
        return {
            host: {
                "up": channel.is_up,
                "round_trip_ms": min(channel.samples)[0] / 1e6 if channel.samples else None,
                "delay_ms": channel.delay_ns / 1e6 if channel.samples else None,
                "dropped": channel.dropped,
            }
            for host, channel in self._channels.items()
        }

    async def close(self) -> None:
        """Let the last letters arrive, and acknowledge theirs."""
        self._endpoint.drain()
        await _until(lambda: all(channel.is_flushed or not channel.is_up for channel in self._channels.values()))
        for channel in self._channels.values():
            channel.beat()
        self._beating.cancel()
        self._endpoint.close()
        self._wire.close()

    # Outwards.

    def _forward(self, packet: p.EdgePacket | p.Mark) -> None:
        channel = self._channels[self._homes[packet.actor]]
        match packet:
            case p.SharedData():
                self._forward_shared(packet)
            case p.Data():
                channel.send(packet.edge, self._pack(packet), self._table.layout.edges[packet.edge].queue is None)
            case p.Ack() | p.End():
                channel.send(packet.edge, self._pack(packet))
            case p.Moved() | p.Mark():
                channel.send(CONTROL, self._pack(packet))

    def _forward_shared(self, data: p.SharedData) -> None:
        try:
            if parcel := self._slabs.fetch(data.edge, data.handle):
                self._forward(p.Data(data.actor, data.edge, data.last, [codec.flatten(parcel)], data.sent_ns))
        except OSError:
            producer = self._table.layout.edges[data.edge].producer
            self._run.send(self._table.routes[producer], p.Ack(producer, data.edge, 0, data.handle.pool))

    def _transmit(self, host: str, content: p.Piece | p.Receipt | p.Beat) -> bool:
        return self._wire.send(host, self._pack(p.Frame(self._name, self._layout, self._id, content)))

    # Inwards.

    def _hear(self, frames: list[bytes]) -> None:
        try:
            for frame in map(unpack, frames):
                assert isinstance(frame, p.Frame)
                self._take(frame)
        except (ValueError, KeyError, TypeError):
            self._run.fail(Fail("another host runs another version of Funnelflow. Install the same one on all."))
        for channel in self._channels.values():
            channel.send_receipt()

    def _take(self, frame: p.Frame) -> None:
        host = frame.host
        if frame.layout == self._layout and self._ids.setdefault(host, frame.run) == frame.run:
            if letter := self._channels[host].receive(frame.content):
                self._read(host, unpack(letter))
        elif host not in self._over:
            self._over.add(host)
            self._transmit(host, p.Beat(0, 0, None))  # so that it finds out too
            cause = "has another graph, seed or logger" if frame.layout != self._layout else "has been started anew"
            self._run.fail(Fail(f"host {host} {cause}. Start every host again, from the same graph file."))

    def _read(self, host: str, letter: object) -> None:
        match letter:
            case p.Ready():
                self._ready.add(host)
            case p.Epoch(epoch_ns):
                self._leader_epoch_ns = epoch_ns
            case p.Ended():
                self._over.add(host)
                self._run.ended_elsewhere(host, letter)
            case p.Moved(actor) if actor in self._table.actors:
                self._run.send(self._table.routes[actor], letter._replace(address=GATEWAY))
            case p.Data(actor) if actor in self._table.actors:
                self._deliver(host, letter)
            case p.Ack(actor) | p.End(actor) | p.Mark(actor) if actor in self._table.actors:
                self._run.send(self._table.routes[actor], letter)

    def _deliver(self, host: str, data: p.Data) -> None:
        """The message's time is put on this host's clock, and it is counted here too, for its queue's depth."""
        layout = self._table.layout
        edge = layout.edges[data.edge]
        count = layout.gauges[edge.producer].sent[edge.output]
        count[0] = max(count[0], data.last)
        sent_ns = data.sent_ns and data.sent_ns - self._channels[host].offset_ns
        self._run.send(self._table.routes[data.actor], data._replace(sent_ns=sent_ns))

    # Ten times a second.

    async def _beat(self) -> None:
        table = self._table
        while True:
            for host, channel in self._channels.items():
                channel.beat()
                if table.epoch_ns and host not in self._over:
                    self._tell_trouble(host, channel)
            if table.epoch_ns and self._leader_epoch_ns is not None:
                table.set_epoch(table.epoch_ns + max(-SLEW_NS, min(self._epoch_ns() - table.epoch_ns, SLEW_NS)))
            await asyncio.sleep(BEAT)

    def _tell_trouble(self, host: str, channel: Channel) -> None:
        """Each is said once, and a cut each time."""
        was = self._troubles[host]
        if not channel.is_up and was != "cut":
            self._troubles[host] = "cut"
            log.warning("the link to %s is cut", host)
        elif channel.is_up and was == "cut":
            self._troubles[host] = "slow"  # what has piled up is no news
            log.warning("the link to %s is back", host)
        elif not was and channel.delay_ns > SLOW_NS:
            self._troubles[host] = "slow"
            log.warning("the link to %s is slow: messages wait over %g s to cross it", host, SLOW_NS / 1e9)
        elif not was and channel.dropped > 10:
            self._troubles[host] = "slow"
            log.warning("the link to %s cannot carry every message, so `latest` edges drop some at the sender", host)

    def _epoch_ns(self) -> int:
        assert self._leader_epoch_ns is not None
        return self._leader_epoch_ns - self._channels[self._leader].offset_ns


async def _until(condition: Callable[[], bool]) -> None:
    while not condition():
        await asyncio.sleep(0.005)
