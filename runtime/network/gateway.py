"""This host's side of a graph that spans several. To local actors, all remote ones live at its inbox."""

import asyncio
import hashlib
import logging
import secrets
import time
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from typing import Any

from .. import codec
from ..live.options import Share
from ..live.post import Packet, Post
from ..live.slabs import fetch
from ..live.troupe import Troupe
from .channel import Channel
from .wire import Wire

BEAT = 0.1
SLEW_NS = 20_000  # the most that the clock is corrected in one beat
RELAYED = ("data", "ack", "again", "end", "moved")  # nothing that loads code ever crosses
log = logging.getLogger("actor.network")


class Gateway:
    """The graph's first host keeps the time. The others follow its clock."""

    def __init__(self, troupe: Troupe, share: Share, ended: Callable[..., None], fail: Callable[[str], None]) -> None:
        self._troupe, self._name, self._ended, self._fail = troupe, share.host, ended, fail
        graph, self._leader = troupe.graph, next(iter(share.sites))
        self._homes = {name: spec.host or self._leader for name, spec in graph.actors.items()}
        layout = codec.encode([self._homes, [asdict(edge) for edge in graph.edges], graph.topics, graph.seed])
        self._greeting = [share.host, hashlib.sha256(layout).digest()[:8], secrets.token_bytes(8)]
        self._wire = Wire(share.host, share.sites, share.secret, self._hear)
        self._post = Post(troupe.processes.new_address(), self._forward)
        self._channels = {host: Channel(partial(self._transmit, host)) for host in share.sites if host != share.host}
        self._runs: dict[str, bytes] = {}
        self._ready: set[str] = set()
        self._over: set[str] = set()  # hosts whose run has ended
        self._leader_epoch_ns: int | None = None
        self._beating = asyncio.create_task(self._beat())
        self.remote = [name for name, home in self._homes.items() if home != share.host]
        troupe.routes |= dict.fromkeys(self.remote, self._post.address)

    async def meet(self) -> int:
        """Wait until every host has loaded its actors. Returns the local time at which the run begins."""
        log.info("waiting for %s", ", ".join(self._channels))
        await _until(lambda: all(len(channel.samples) >= 5 for channel in self._channels.values()))
        self._tell_all("ready")
        await _until(lambda: self._ready == self._channels.keys())
        if self._name == self._leader:
            self._tell_all("begin", epoch_ns := time.monotonic_ns())
            return epoch_ns
        await _until(lambda: self._leader_epoch_ns is not None)
        return self._epoch_ns()

    def unreachable(self) -> list[str]:
        return [name for name in self.remote if not self._channels[self._homes[name]].is_up]

    def announce_end(self, *ending: Any) -> None:
        self._tell_all("ended", *ending)

    def status(self) -> dict[str, Any]:
        return {
            host: {"up": c.is_up, "round_trip_ms": min(c.samples)[0] / 1e6 if c.samples else None}
            for host, c in self._channels.items()
        }

    async def close(self) -> None:
        """Let the last letters arrive, and acknowledge theirs."""
        self._post.drain()
        await _until(lambda: all(channel.is_flushed or not channel.is_up for channel in self._channels.values()))
        for channel in self._channels.values():
            channel.beat()
        self._beating.cancel()
        self._post.close()
        self._wire.close()

    def _forward(self, packet: Packet) -> None:
        verb, channel = packet[0], self._channels[self._homes[packet[1]]]
        if verb == "data":
            payloads: list[Any] = [fetch(wire) if type(wire) is list else wire for wire in packet[4]]
            if payloads[0] is not None:
                is_latest = self._troupe.graph.edges[packet[2]].queue is None
                channel.send([*packet[:4], list(map(codec.flatten, payloads))], packet[2] if is_latest else None)
        elif verb in RELAYED:
            channel.send(packet)

    def _tell_all(self, *letter: Any) -> None:
        for channel in self._channels.values():
            channel.send(letter)

    def _transmit(self, host: str, packet: list[Any]) -> bool:
        return self._wire.send(host, [*self._greeting, *packet])

    def _hear(self, packet: list[Any]) -> None:
        host, layout, run, *rest = packet
        if layout != self._greeting[1] or self._runs.setdefault(host, run) != run:
            if host not in self._over:
                self._over.add(host)
                self._transmit(host, ["beat", 0, 0, None])  # so that it finds out too
                cause = "has another graph, seed or logger" if layout != self._greeting[1] else "has been started anew"
                self._fail(f"host {host} {cause}. Start every host again, from the same graph file.")
        elif letter := self._channels[host].receive(*rest):
            self._read(host, *letter)

    def _read(self, host: str, verb: str, *parts: Any) -> None:
        if verb == "ready":
            self._ready.add(host)
        elif verb == "begin":
            self._leader_epoch_ns = parts[0]
        elif verb == "ended":
            self._over.add(host)
            self._ended(host, *parts)
        elif verb in RELAYED and parts[0] not in self.remote and not (verb == "data" and type(parts[3][0]) is list):
            self._troupe.tell(parts[0], (verb, *parts[:2], self._post.address) if verb == "moved" else (verb, *parts))

    async def _beat(self) -> None:
        troupe, were_up = self._troupe, dict.fromkeys(self._channels, True)
        while True:
            for host, channel in self._channels.items():
                channel.beat()
                if troupe.epoch_ns and host not in self._over and channel.is_up != were_up[host]:
                    were_up[host] = channel.is_up
                    log.warning("the link to %s is %s", host, "back" if channel.is_up else "cut")
            if troupe.epoch_ns and self._leader_epoch_ns is not None:
                troupe.epoch_ns += (step := max(-SLEW_NS, min(self._epoch_ns() - troupe.epoch_ns, SLEW_NS)))
                for address in {troupe.routes.get(name) for name in troupe.members} if step else ():
                    if address:
                        troupe.post.send(address, ("epoch", troupe.epoch_ns))
            await asyncio.sleep(BEAT)

    def _epoch_ns(self) -> int:
        assert self._leader_epoch_ns is not None
        return self._leader_epoch_ns - self._channels[self._leader].offset_ns


async def _until(condition: Callable[[], bool]) -> None:
    while not condition():
        await asyncio.sleep(0.005)
