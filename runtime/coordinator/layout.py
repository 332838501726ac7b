"""The graph as it is now, cut into a part for each actor, so that no worker need be sent the whole."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from dataclasses import replace
from pathlib import Path

from ..graph import JOURNAL, Edge, Graph
from ..protocol import EdgeEnd, Wiring
from ..transport import timing
from ..transport.gauges import CACHE_LINE, CAPACITY, FIXED, NOT_BEGUN, Gauges, map_gauges, reserve_gauges

JOURNAL_QUEUE = 16_384  # batches. An actor that may be restarted sends one for each call.
SPARE_GAUGES = 8192  # which are kept ready, so that a change which has begun does not meet a full folder


class Layout:
    """An edge keeps its number and its gauges for as long as it lasts, and a topic its count for the whole run."""

    def __init__(self, graph: Graph, folder: Path) -> None:
        self._folder = folder
        self.mapped = map_gauges(folder, create=True)
        self.graph = replace(graph, actors={}, edges=[], topics={})
        self.edges: list[Edge] = []  # by number, with those that have been removed
        self.ended_journals: list[int] = []  # of removed actors. A logger keeps these edges, for what is on its way.
        self.retired: dict[int, list[str]] = {}  # edges of requests, with the actors that still have each
        self.wiring: dict[str, Wiring] = {}
        self.gauges: dict[str, Gauges] = {}
        self._numbers: dict[Edge, int] = {}  # by `_identity`
        self._cells: dict[str | int, int] = {}  # the first gauge of each topic and edge
        self._timing_cells: dict[str, dict[str, int]] = defaultdict(dict)  # by actor, and then by handler
        self._ranks = itertools.count()
        self._free = CACHE_LINE
        self._first_edges = len(graph.edges)  # the number of those that the run began with
        self.change(graph)

    def change(self, graph: Graph, retiring: Collection[Edge] = (), leavers: Collection[str] = ()) -> list[str]:
        """Return the actors that stay, and whose part has changed.

        The `retiring` edges of requests are not in the graph, but are kept until `drop_retired`: at the actor that
        answers, and at the asker too if that is one of the `leavers`.
        """
        before = self.wiring
        first_new = len(self.edges)
        for key in self._numbers.keys() - set(map(_identity, graph.edges)):
            number = self._numbers.pop(key)
            edge = self.edges[number]
            if edge.output == JOURNAL:
                self.ended_journals.append(number)
            elif edge in retiring:
                self.retired[number] = [edge_server(edge), *({edge_asker(edge)} & set(leavers))]
        for edge in graph.edges:
            number = self._numbers.setdefault(_identity(edge), len(self.edges))
            self.edges[number : number + 1] = [edge]
        self.ended_journals = [number for number in self.ended_journals if self.edges[number].consumer in graph.actors]

        self.graph = graph
        self.wiring = self._wire(graph, is_late=bool(before))
        reserve_gauges(self._folder, self._free)
        if before:
            for number in range(first_new, len(self.edges)):
                self.mapped[self._cells[number]] = NOT_BEGUN
        self.gauges = {name: Gauges(self.mapped, wiring) for name, wiring in self.wiring.items()}
        return [name for name, wiring in self.wiring.items() if name in before and _ends(before[name]) != _ends(wiring)]

    def drop_retired(self) -> None:
        """It takes effect with the next `change`."""
        self.retired = {}

    def has_one_end(self, number: int) -> bool:
        """Whether the edge is kept only for what is on its way, so that nobody will say when it has ended."""
        return number in self.ended_journals or len(self.retired.get(number, ())) == 1

    def add_handlers(self, name: str, handlers: Iterable[str]) -> None:
        """Give gauges to the handlers of code that an actor has loaded. Each keeps its own for the whole run."""
        cells = self._timing_cells[name]
        for handler in handlers:
            is_in_bounds = self._free + timing.SIZE < CAPACITY * 3 // 4  # the rest is kept for edges
            if handler not in cells and is_in_bounds and self.make_room(timing.SIZE + SPARE_GAUGES):
                cells[handler] = self._allot(timing.SIZE)
        self.gauges[name] = Gauges(self.mapped, self.wiring[name])

    def make_room(self, count: int) -> bool:
        """Set disk space aside for so many more gauges. Returns false if the temporary folder is full."""
        try:
            reserve_gauges(self._folder, self._free + count)
        except OSError:
            return False
        return True

    def _wire(self, graph: Graph, is_late: bool) -> dict[str, Wiring]:
        inputs: dict[str, list[int]] = {name: [] for name in graph.actors}
        outputs: dict[str, dict[str, list[int]]] = {name: {} for name in graph.actors}
        for topic in [*graph.topics, *(f"{name}/{JOURNAL}" for name in graph.actors)]:
            actor, _, port = topic.partition("/")
            outputs[actor][port] = []
        for edge in graph.edges:
            number = self._numbers[_identity(edge)]
            inputs[edge.consumer].append(number)
            outputs[edge.producer][edge.output].append(number)
        for number, holders in self.retired.items():
            edge = self.edges[number]
            if edge.consumer in holders:
                inputs[edge.consumer].append(number)
            if edge.producer in holders:
                outputs[edge.producer].setdefault(edge.output, []).append(number)
        for number in self.ended_journals:
            inputs[self.edges[number].consumer].append(number)

        wiring = {}
        for name in graph.actors:
            old = self.wiring.get(name)
            self._free += -self._free % CACHE_LINE  # two actors that shared a line would slow each other
            rank, first = (old.rank, old.first_gauge) if old else (next(self._ranks), self._allot(FIXED))
            counts = {port: self._cell(f"{name}/{port}", 1) for port in outputs[name]}
            fan_in = Counter(self.edges[number].port for number in inputs[name])
            heard = [self._consumer_end(number, fan_in) for number in inputs[name]]
            said = {port: list(map(self._producer_end, numbers)) for port, numbers in outputs[name].items()}
            topics = {port: f"{name}/{port}" for port in said if f"{name}/{port}" in graph.topics}
            schemas = {port: graph.topics[topic] for port, topic in topics.items()} if is_late else None
            wiring[name] = Wiring(rank, first, heard, said, counts, len(self.edges), schemas, self._timing_cells[name])
        return wiring

    def _consumer_end(self, number: int, fan_in: Counter[str]) -> EdgeEnd:
        edge = self.edges[number]
        is_named = fan_in[edge.port] > 1 or number >= self._first_edges or edge.kind != "stream"
        topic = edge.topic if is_named and edge.output != JOURNAL else ""
        return EdgeEnd(number, edge.port, edge.producer, _queue(edge), edge.kind, self._cell(number, 2), topic)

    def _producer_end(self, number: int) -> EdgeEnd:
        edge = self.edges[number]
        asker = f"{edge.consumer}/{edge.port}" if edge.kind == "answer" else ""
        return EdgeEnd(number, edge.output, edge.consumer, _queue(edge), edge.kind, topic=asker)

    def _cell(self, key: str | int, count: int) -> int:
        if key not in self._cells:
            self._cells[key] = self._allot(count)
        return self._cells[key]

    def _allot(self, count: int) -> int:
        self._free += count
        return self._free - count


def ends(wiring: Wiring) -> list[EdgeEnd]:
    return list(itertools.chain(wiring.inputs, *wiring.outputs.values()))


def neighbours(wiring: Wiring) -> list[str]:
    return list(dict.fromkeys(end.peer for end in ends(wiring)))


def edge_asker(edge: Edge) -> str:
    return edge.producer if edge.kind == "request" else edge.consumer


def edge_server(edge: Edge) -> str:
    return edge.consumer if edge.kind == "request" else edge.producer


def _identity(edge: Edge) -> Edge:
    """A lossless edge stays the same one when the length of its queue changes."""
    return replace(edge, queue=edge.queue and 1)


def _ends(wiring: Wiring) -> tuple[object, ...]:
    return wiring.inputs, wiring.outputs


def _queue(edge: Edge) -> int | None:
    return JOURNAL_QUEUE if edge.output == JOURNAL else edge.queue
