"""All the edges of one actor."""

from contextlib import suppress
from functools import partial
from time import monotonic_ns
from typing import Any

import msgpack
import zmq

from ..codec import Parcel, Payload, flatten
from ..graph import JOURNAL, Edge, Graph
from .edges import SMALL, Inlet, Outlet, Run
from .gauges import Gauges
from .hosts import Host
from .slabs import SlabPool

FLOOD, FLOOD_GAP_NS = 50, 100_000  # this many messages, each this soon after the last
TAP_QUEUE = 64  # messages that a slow watcher may fall behind, before it misses some


class Ports:
    def __init__(self, graph: Graph, name: str, host: Host, gauges: Gauges, retained: set[str]) -> None:
        self._host, self.retained, self._slabs = host, retained, SlabPool()
        send, edges = partial(host.send, name), dict(enumerate(graph.edges))
        self.inlets = {k: Inlet(k, edges[k], send, counts) for k, counts in gauges.taken.items()}
        self.outlets = {
            port: Outlet({k: edge for k, edge in edges.items() if edge.topic == f"{name}/{port}"}, send, count)
            for port, count in gauges.sent.items()
        }
        self.journal = self.outlets[JOURNAL]
        self._links = {link.edge_id: (outlet, link) for outlet in self.outlets.values() for link in outlet.links}
        self._gathering: Outlet | None = None
        self._streak = self._sent_at_ns = 0
        self._taps: dict[str, tuple[str, zmq.Socket[bytes]]] = {}  # by the watcher's address

    def publish(self, port: str, payload: Payload, now_ns: int) -> int:
        """A message goes out at once, unless it is one of a flood. Those share packets, which is far cheaper."""
        outlet = self.outlets[port]
        self._streak = (
            min(self._streak + 1, 2 * FLOOD) if now_ns - self._sent_at_ns < FLOOD_GAP_NS else self._streak * 3 // 4
        )
        if self._streak > FLOOD and type(payload) is bytes and len(payload) < SMALL and self._host.is_real:
            if self._gathering is not outlet:
                self.flush()
                self._gathering = outlet
                self._host.loop.call_soon(self.flush)
            sequence = outlet.gather(payload)
            self._sent_at_ns = now_ns if outlet.gathered else monotonic_ns()  # the time of sending is no gap
        else:
            if self._gathering:
                self.flush()
            sequence = outlet.publish(self._slabs.store(payload) if isinstance(payload, Parcel) else payload)
            self._sent_at_ns = monotonic_ns()
        for tapped, socket in self._taps.values():
            if tapped == port:
                self._show(socket, outlet)
        return sequence

    def flush(self) -> None:
        if outlet := self._gathering:
            self._gathering = None
            outlet.flush()

    def acknowledge(self, edge_id: int, sequence: int) -> None:
        if edge_id in self._links:
            outlet, link = self._links[edge_id]
            outlet.acknowledge(link, sequence)

    def moved(self, actor: str) -> None:
        """Whatever was on its way to the actor's old process may be lost."""
        self.flush()
        for inlet in self.inlets.values():
            if inlet.edge.producer == actor:
                inlet.acknowledge(again=True)
        for outlet, link in self._links.values():
            if link.edge.consumer == actor:
                link.resend(outlet.last)

    def cut(self, order: list[str]) -> None:
        """Drop the edges that run against `order`, or that touch an actor missing from it."""
        rank = {name: k for k, name in enumerate(order)}

        def is_cut(edge: Edge) -> bool:
            return rank.get(edge.producer, len(order)) >= rank.get(edge.consumer, -1)

        for inlet in self.inlets.values():
            inlet.ended |= is_cut(inlet.edge)
        for outlet in self.outlets.values():
            outlet.links = [link for link in outlet.links if not is_cut(link.edge)]

    def export(self) -> dict[str, Any]:
        """What the next process needs, beyond the gauges. Inputs come again from their producers."""
        self.flush()
        return {
            "last": {port: (out.last[0], flatten(out.last[1])) for port, out in self.outlets.items()},
            "unacknowledged": {
                edge_id: [(last, list(map(flatten, run)), size) for last, run, size in link.unacknowledged]
                for edge_id, (_, link) in self._links.items()
                if link.edge.queue
            },
        }

    def resume(self, exported: dict[str, Any]) -> None:
        for inlet in self.inlets.values():
            inlet.awaits_resend = True
        for port, (sequence, payload) in exported.get("last", {}).items():
            self.outlets[port].last = sequence, payload
        for edge_id, (outlet, link) in self._links.items():
            link.resend(outlet.last, [Run(*run) for run in exported.get("unacknowledged", {}).get(edge_id, [])])

    def tap(self, address: str, port: str | None, with_retained: bool) -> None:
        """Copy a port's messages to a watcher, or with no port stop doing so. A watcher never slows it."""
        if address in self._taps:
            self._taps.pop(address)[1].close(linger=0)
        if port is not None:
            socket = self._host.post.context.socket(zmq.PUSH)
            is_large = len(self.outlets[port].last[1]) > 4096
            socket.sndhwm = TAP_QUEUE if is_large else 16 * TAP_QUEUE
            socket.connect(address)
            self._taps[address] = port, socket
            if with_retained and port in self.retained and self.outlets[port].last[0]:
                self._show(socket, self.outlets[port])

    def _show(self, socket: Any, outlet: Outlet) -> None:
        sequence, payload = outlet.last
        with suppress(zmq.Again):
            socket.send(msgpack.packb((sequence, self._host.now_ns(), flatten(payload))), zmq.NOBLOCK)
