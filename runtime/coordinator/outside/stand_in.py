"""The ends of the edges of an actor that the launcher plays, and how those edges enter the graph."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Protocol

from ... import protocol as p
from ...graph import JOURNAL, LISTENER, OUTSIDE, ActorSpec, Edge, Graph
from ...messages.schema import Schema, difference
from ...problems import BadInput, unknown
from ...transport.edges import Inlet, Outlet
from ...transport.endpoint import Endpoint
from ...transport.mappings import SlabReader
from ..steps import Step
from ..table import ActorTable, System

TRY_AGAIN_AFTER = 0.01  # seconds
SPEC = ActorSpec("", "", {}, owns_device=True)  # so nothing tries to replay it
Answer = Callable[[p.Reply], None]


class Host(System, Protocol):
    """What the commands need of the launcher."""

    endpoint: Endpoint

    def now(self) -> float | None: ...
    def stop(self) -> None: ...
    def look_again(self) -> None:
        """Under the sim clock, see whether time may pass now, or the run is over."""


class StandIn:
    """A subclass says what to do with the messages that arrive, and with the work that has been waiting."""

    name: str

    def __init__(self, table: ActorTable, host: Host, is_applying: Callable[[], bool]) -> None:
        self._table = table
        self._host = host
        self._is_applying = is_applying
        self._wiring: p.Wiring | None = None
        self._inlets: dict[int, Inlet] = {}  # by edge
        self._outlets: dict[str, Outlet] = {}
        self._slabs = SlabReader()
        self._will_try_again = False

    def _take(self, inlet: Inlet) -> None:
        raise NotImplementedError

    def _work(self) -> None:
        raise NotImplementedError

    def _greet(self) -> None:
        """Called when its edges have changed, or a neighbour has moved."""

    def advance(self) -> None:
        """Do whatever has become possible."""
        self._follow_layout()
        self._work()

    def receive(self, packet: p.EdgePacket) -> None:
        self._follow_layout()
        match packet:
            case p.Data(_, edge) if edge in self._inlets:
                self._inlets[edge].put(packet.last, packet.payloads)
                self._take(self._inlets[edge])
            case p.SharedData(_, edge) if edge in self._inlets:
                self._inlets[edge].put_shared(packet.last, packet.handle, self._slabs.fetch)
                self._take(self._inlets[edge])
            case p.Ack():
                self._acknowledge(packet)
                self._work()
            case p.Moved(_, peer):
                self._send_again_to(peer)

    def wind_down(self) -> None:
        """The run is ending. Its actors stop once they have handled what was sent to them."""
        self.advance()
        for outlet in self._outlets.values():
            outlet.close()

    def _acknowledge(self, ack: p.Ack) -> None:
        for outlet in self._outlets.values():
            for link in outlet.links:
                if link.end.edge == ack.edge:
                    outlet.acknowledge(link, ack.last)

    def _send_again_to(self, peer: str) -> None:
        for outlet in self._outlets.values():
            for link in outlet.links:
                if link.end.peer == peer:
                    outlet.resend(link)
        for inlet in self._inlets.values():
            if inlet.end.peer == peer:
                inlet.acknowledge(again=True)
                self._take(inlet)
        self._greet()

    def _send(self, packet: p.EdgePacket) -> None:
        self._host.send_in_step(self._table.routes[packet.actor], packet)

    def _follow_layout(self) -> None:
        """`apply` may have taken edges away, or a new logger added one."""
        wiring = self._table.layout.wiring.get(self.name)
        if wiring is None or wiring is self._wiring:
            return
        self._wiring = wiring
        gauges = self._table.layout.gauges[self.name]
        old = self._inlets
        self._inlets = {e.edge: old.get(e.edge) or Inlet(e, self._send, gauges.taken[e.edge]) for e in wiring.inputs}
        for port, ends in wiring.outputs.items():
            outlet = self._outlets.setdefault(port, Outlet([], self._send, gauges.sent[port]))
            new = {end.edge: end for end in ends}
            outlet.links = [link for link in outlet.links if new.pop(link.end.edge, None)]
            for end in new.values():
                outlet.add_link(end, with_last=False)
        self._greet()

    def _time_ns(self) -> int:
        return round((self._host.now() or 0.0) * 1e9)

    def _can_rewire(self, *actors: str) -> bool:
        """Edges change only while the actors at their ends are not moving. If they are, `advance` is called later."""
        table = self._table
        if not self._is_applying() and all(table.actors[name].step is Step.RUNNING for name in actors):
            return True
        if not self._will_try_again:
            self._will_try_again = True
            self._host.call_later(TRY_AGAIN_AFTER, self._try_again)
        return False

    def _try_again(self) -> None:
        self._will_try_again = False
        self.advance()

    def _rewire(self, edges: list[Edge], topics: dict[str, Schema]) -> None:
        """Give the graph these edges in place of its own, and these further topics."""
        table = self._table
        graph = table.layout.graph
        table.routes[self.name] = p.LAUNCHER
        table.schemas = topics | table.schemas
        table.rewire(replace(graph, actors=graph.actors | {self.name: SPEC}, edges=edges, topics=topics | graph.topics))
        self._follow_layout()


def check_actor(table: ActorTable, name: str) -> None:
    if name not in table.actors and name in without_outside(table.layout.graph).actors:
        raise BadInput(None, f"{name} runs on another host. Give this command there.")
    if name not in table.actors:
        raise BadInput(None, unknown("actor", name, table.actors))


# For `apply`.


def without_outside(graph: Graph) -> Graph:
    """The graph as a file could describe it."""
    actors = {name: spec for name, spec in graph.actors.items() if name not in (OUTSIDE, LISTENER)}
    edges = [edge for edge in graph.edges if edge.producer in actors and edge.consumer in actors]
    topics = {topic: schema for topic, schema in graph.topics.items() if topic.partition("/")[0] in actors}
    return replace(graph, actors=actors, edges=edges, topics=topics)


def keep_outside(running: Graph, wanted: Graph, declared: Mapping[str, p.Declared]) -> Graph:
    """Add to the wanted graph those of the running one's edges to the outside that still fit."""

    def fits(actor: str, port: str, schema: Schema) -> bool:
        if actor in running.loggers():
            return True
        expected = declared[actor].ports.get(port) if actor in wanted.actors else None
        return isinstance(expected, dict) and not difference(schema, expected)

    def can_stay(edge: Edge) -> bool:
        if edge.output == JOURNAL:
            return True
        if edge.kind == "request":
            answer = running.topics[f"{edge.consumer}/{edge.port}"]["properties"]["value"]
            if not fits(edge.consumer, f"answer {edge.port!r}", answer):
                return False
        return fits(edge.consumer, f"input {edge.port!r}", running.topics[edge.topic])

    stand_ins = {name: spec for name, spec in running.actors.items() if name in (OUTSIDE, LISTENER)}
    sent = [edge for edge in running.edges if edge.producer in stand_ins and can_stay(edge)]
    askers = {edge.output for edge in sent}
    answers = [edge for edge in running.edges if edge.consumer == OUTSIDE and edge.port in askers]
    heard = [edge for edge in running.edges if edge.consumer == LISTENER and edge.topic in wanted.topics]
    kept_topics = {edge.topic for edge in answers} | {t for t in running.topics if t.startswith(f"{OUTSIDE}/")}
    topics = {topic: schema for topic, schema in running.topics.items() if topic in kept_topics}
    edges = wanted.edges + sent + answers + heard
    return replace(wanted, actors=wanted.actors | stand_ins, edges=edges, topics=topics | wanted.topics)
