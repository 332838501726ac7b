"""Messages on their way from an output to a script that listens."""

from collections.abc import Callable
from dataclasses import dataclass

from ... import protocol as p
from ...graph import DEFAULT_QUEUE, LISTENER, Edge
from ...messages.codec import flatten
from ...transport.edges import MIB, Inlet
from ..table import ActorTable
from .stand_in import Answer, Host, StandIn

BACKLOG = 256 * MIB  # bytes that a listener may leave unread. Past that, its edge fills, and slows the sender.
LINGER = 2.0  # seconds for the last packets to reach a listener


@dataclass
class _Listener:
    edge: Edge
    answer: Answer | None  # until the sender is known to have the edge
    is_wired: bool = False
    unread: int = 0  # bytes
    withheld: int = 0  # the number of the last message that is not yet acknowledged
    inlet: Inlet | None = None
    time_ns: int = 0  # at which its last message came


class Listeners(StandIn):
    """It has an input for each listener, named by that one's address. It hands each message on at once.

    A listener that wants only the latest is sent one, and no other until it asks. The newest waits here meanwhile.
    """

    name = LISTENER

    def __init__(self, table: ActorTable, host: Host, is_applying: Callable[[], bool]) -> None:
        super().__init__(table, host, is_applying)
        self._listeners: dict[p.Address, _Listener] = {}

    @property
    def is_behind(self) -> bool:
        """Simulated time waits while this is so."""
        return any(listener.withheld for listener in self._listeners.values())

    def add(self, listen: p.Listen, answer: Answer) -> None:
        """The answer says that every message from now on will be heard."""
        edge = Edge(listen.topic, LISTENER, listen.watcher, None if listen.is_latest else DEFAULT_QUEUE)
        self._listeners[listen.watcher] = _Listener(edge, answer)
        self._host.endpoint.connect(listen.watcher)
        self.advance()

    def hear_progress(self, heard: p.Heard) -> None:
        listener = self._listeners.get(heard.watcher)
        if listener and listener.edge.queue:
            listener.unread -= heard.size
            if listener.unread < BACKLOG:
                self._release(listener)
        elif listener:
            listener.unread = 0
            self._hand_on(listener)
            self._host.endpoint.send(heard.watcher, heard)

    def remove(self, watcher: p.Address, ending: p.Reply | None = None) -> None:
        """One that is still there gets what is left for it, and then the `ending`."""
        listener = self._listeners.pop(watcher, None)
        if not listener:
            return
        if listener.answer:
            listener.answer(ending if isinstance(ending, p.Declined) else p.Declined("the graph has ended"))
        elif ending:
            self._hand_on(listener)
            self._host.endpoint.send(watcher, ending)
        self._release(listener)
        self._host.endpoint.forget(watcher, linger=LINGER if ending else 0)

    def close(self) -> None:
        for watcher in list(self._listeners):
            self.remove(watcher, p.Done({}))

    def _work(self) -> None:
        graph = self._table.layout.graph
        wired = [edge for edge in graph.edges if edge.consumer == LISTENER]
        for watcher, listener in list(self._listeners.items()):
            if listener.edge.topic not in graph.topics or (listener.is_wired and listener.edge not in wired):
                self.remove(watcher, p.Declined(f"`apply` has removed {listener.edge.topic}"))
        if self._table.is_ending:  # no listener may keep the run from stopping
            for listener in self._listeners.values():
                self._release(listener)
            return
        unused = [edge for edge in wired if edge.port not in self._listeners and self._can_rewire(edge.producer)]
        new = [it for it in self._listeners.values() if not it.is_wired and self._can_rewire(it.edge.producer)]
        for listener in new:
            listener.is_wired = True
        if unused or new:
            kept = [edge for edge in graph.edges if edge not in unused]
            self._rewire(kept + [listener.edge for listener in new], {})

    def _take(self, inlet: Inlet) -> None:
        listener = self._listeners.get(inlet.port)
        if not listener:
            inlet.discard()
            return
        listener.inlet = inlet
        listener.time_ns = self._time_ns()
        if listener.answer:
            listener.answer(p.Done({}))
            listener.answer = None
        if listener.edge.queue or not listener.unread:
            self._hand_on(listener)

    def _hand_on(self, listener: _Listener) -> None:
        inlet = listener.inlet
        while inlet and inlet.queue:
            sequence, payload = inlet.take(and_release=False)
            echoed = p.Echoed(sequence, listener.time_ns, flatten(payload))
            self._host.endpoint.send(inlet.port, echoed)
            listener.unread += echoed.size
            if listener.unread < BACKLOG or self._table.is_ending:
                inlet.release(sequence, payload)
            else:
                listener.withheld = sequence

    def _release(self, listener: _Listener) -> None:
        if listener.inlet and listener.withheld:
            listener.inlet.release(listener.withheld, b"")
            listener.inlet.acknowledge()
            listener.withheld = 0
