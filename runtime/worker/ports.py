"""All the edges of one actor."""

from ..graph import JOURNAL
from ..messages.codec import Payload, flatten
from ..protocol import Ack, Echoed, Tap, Wiring
from ..transport.edges import SMALL, Inlet, Link, Outlet, Shared
from ..transport.gauges import Gauges
from ..transport.slabs import SlabPool
from .checkpoint import Recovered
from .process import Process

FLOOD = 50  # messages make a flood,
FLOOD_GAP_NS = 100_000  # if each comes this soon after the last
TAP_QUEUE = 64  # large messages that a slow watcher may fall behind, before it misses some
SAMPLE_GAP = 0.01  # the least seconds between two messages to a sampling watcher
SAMPLE_RATE = 10e6  # the most bytes a second to one


class Ports:
    def __init__(self, wiring: Wiring, process: Process, gauges: Gauges, taps: dict[str, Tap]) -> None:
        """`taps` are by watcher."""
        self.wiring = wiring
        self.send = process.clock.sender(wiring.rank, process.routes)
        self.inlets = {end.edge: Inlet(end, self.send, gauges.taken[end.edge]) for end in wiring.inputs}
        self.outlets = {port: Outlet(ends, self.send, gauges.sent[port]) for port, ends in wiring.outputs.items()}
        self.is_halted = False  # the actor is to stop once its inputs have ended
        self._clock = process.clock
        self._taps = taps
        self._slabs = SlabPool()
        self._links = {link.end.edge: (outlet, link) for outlet in self.outlets.values() for link in outlet.links}
        self._gathering: Outlet | None = None
        self._streak = 0
        self._sent_at_ns = 0
        self._resting: dict[str, bool] = {}  # sampling watchers that must wait, and whether each has missed a message

    def resume(self, recovered: Recovered, retained: set[str]) -> None:
        """Tell each neighbour where this actor stands."""
        for port, outlet in self.outlets.items():
            outlet.resume(recovered.outputs.get(port, []), recovered.acknowledged, port in retained)
        for inlet in self.inlets.values():
            if inlet.counts[0] > 0:
                inlet.acknowledge(again=True)

    def rewire(self, wiring: Wiring, gauges: Gauges, retained: set[str]) -> None:
        """Edges that stay lose nothing. What has come on an edge that goes is still handled."""
        self.flush()
        self.wiring = wiring
        old = self.inlets
        self.inlets = {
            end.edge: old.get(end.edge) or Inlet(end, self.send, gauges.taken[end.edge]) for end in wiring.inputs
        }
        for end in wiring.inputs:
            self.inlets[end.edge].change(end)

        wanted = {end.edge: end for ends in wiring.outputs.values() for end in ends}
        self._cut(self._links.keys() - wanted.keys())
        self._links = {edge: pair for edge, pair in self._links.items() if edge in wanted}
        for port in wiring.outputs.keys() - self.outlets.keys():
            self.outlets[port] = Outlet([], self.send, gauges.sent[port])
        for edge, end in wanted.items():
            if edge in self._links:
                self._links[edge][1].change(end)
            else:
                outlet = self.outlets[end.port]
                self._links[edge] = outlet, outlet.add_link(end, with_last=end.port in retained)

    def store(self, payload: Payload) -> bytes | Shared:
        """A parcel's parts are views of the sender's arrays, until they are copied here."""
        return payload if isinstance(payload, bytes | Shared) else self._slabs.store(payload)

    def publish(self, port: str, payload: bytes | Shared) -> int:
        if self._gathering:
            self.flush()
        sequence = self.outlets[port].publish(payload)
        if self._taps:
            self.show(port)
        return sequence

    def publish_or_gather(self, port: str, payload: bytes | Shared, now_ns: int) -> int:
        """A message goes out at once, unless it is one of a flood. Those share packets, which is far cheaper."""
        streak = self._streak
        self._streak = min(streak + 1, 2 * FLOOD) if now_ns - self._sent_at_ns < FLOOD_GAP_NS else streak * 3 // 4
        if self._streak <= FLOOD or type(payload) is not bytes or len(payload) >= SMALL:
            sequence = self.publish(port, payload)
            self._sent_at_ns = self._clock.work_ns()  # the time of sending is no gap
            return sequence
        if self._gathering is not (outlet := self.outlets[port]):
            self.flush()
            self._gathering = outlet
            self._clock.loop.call_soon(self.flush)
        sequence = outlet.gather(payload)
        self._sent_at_ns = now_ns if outlet.gathered else self._clock.work_ns()
        if self._taps:
            self.show(port)
        return sequence

    def flush(self) -> None:
        if outlet := self._gathering:
            self._gathering = None
            outlet.flush()

    def acknowledge(self, ack: Ack) -> None:
        if ack.edge not in self._links:
            return
        outlet, link = self._links[ack.edge]
        outlet.acknowledge(link, ack.last)
        if ack.unreadable == self._slabs.id and link.can_share:
            link.can_share = False
            outlet.resend(link)

    def acknowledged(self) -> dict[int, int]:
        return {edge: link.acknowledged() for edge, (_, link) in self._links.items()}

    def moved(self, peer: str) -> None:
        for inlet in self.inlets.values():
            if inlet.end.peer == peer:
                inlet.acknowledge(again=True)
        for outlet, link in self._links.values():
            if link.end.peer == peer:
                outlet.resend(link)

    def end(self, edge: int, last: int) -> None:
        if inlet := self.inlets.get(edge):
            inlet.end_at(last)

    def halt(self, cut: set[int]) -> None:
        """The actor is to stop, and nobody waits for the edges that are `cut`."""
        self.is_halted = True
        self._cut(cut)

    def close(self) -> None:
        for outlet in self.outlets.values():
            outlet.close()

    def acknowledge_inputs(self) -> None:
        for inlet in self.inlets.values():
            inlet.acknowledge()

    def discard_inputs(self) -> None:
        for inlet in self.inlets.values():
            inlet.discard()

    def inputs_with_messages(self) -> set[str]:
        return {inlet.port for inlet in self.inlets.values() if inlet.queue}

    def request_edge(self, port: str) -> int | None:
        return next((link.end.edge for link in self.outlets[port].links if link.end.kind == "request"), None)

    def will_never_answer(self, port: str) -> bool:
        """Until the run is ending, `apply` may yet put another in the place of an actor that has stopped."""
        if self.request_edge(port) is None:
            return True
        return self.is_halted and all(inlet.has_ended for inlet in self.inlets.values() if inlet.port == port)

    def have_ended(self) -> bool:
        return all(inlet.has_ended or inlet.end.kind == "answer" for inlet in self.inlets.values())

    def overfull_link(self) -> Link | None:
        links = (link for port, outlet in self.outlets.items() if port != JOURNAL for link in outlet.links)
        return next((link for link in links if link.end.queue and link.is_overfull), None)

    def show(self, port: str, watcher: str | None = None) -> None:
        """Copy the port's last message to one watcher, or to all that listen. A watcher never slows it."""
        outlet = self.outlets[port]
        endpoint = self._clock.endpoint
        for address in [watcher] if watcher else [address for address, at in self._taps.items() if at.port == port]:
            if address in self._resting:
                self._resting[address] = True
                continue
            if self._taps[address].is_sampled:
                self._resting[address] = False
                self._clock.loop.call_later(max(SAMPLE_GAP, len(outlet.last) / SAMPLE_RATE), self._end_rest, address)
            endpoint.connect(address, TAP_QUEUE if len(outlet.last) > SMALL else 16 * TAP_QUEUE)
            endpoint.offer(address, Echoed(outlet.count[0], self._clock.now_ns(), flatten(outlet.last)))

    def _cut(self, edges: set[int]) -> None:
        for edge in edges & self.inlets.keys():
            self.inlets[edge].end_at(0)
        for outlet in self.outlets.values():
            outlet.links = [link for link in outlet.links if link.end.edge not in edges]

    def _end_rest(self, watcher: str) -> None:
        if self._resting.pop(watcher) and (tap := self._taps.get(watcher)) and tap.port:
            self.show(tap.port, watcher)
