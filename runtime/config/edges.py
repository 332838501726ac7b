"""An actor's `inputs`, checked against the ports at both ends."""

import logging
from graphlib import CycleError, TopologicalSorter

from ...documents import Node
from ..classes.interface import Interface
from ..graph import DEFAULT_QUEUE, Edge
from ..messages.params import convert
from ..messages.schema import Schema, answer_schema, difference, possible_rename
from ..problems import BadInput, unknown
from .entries import Entry

log = logging.getLogger("actor.check")


class Connector:
    def __init__(self, entries: dict[str, Entry], interfaces: dict[str, Interface]) -> None:
        """An actor that does not import has no interface, which has been said."""
        self._entries, self._interfaces = entries, interfaces
        self.answer_topics: dict[str, Schema] = {}

    def connect(self, consumer: str, port: str, given: Node) -> list[Edge]:
        sources = given.value if isinstance(given.value, list) else [given]
        is_request = port in self._interfaces[consumer].requests
        if not sources or (is_request and len(sources) > 1):
            raise BadInput(given.where, f"give {port!r} of {consumer} {'one' if is_request else 'an'} ACTOR/PORT")
        edges: list[Edge] = []
        for source in sources:
            edge = _read_edge(consumer, port, source)
            if edge.producer not in self._entries:
                raise BadInput(source.where, unknown("actor", edge.producer, self._entries))
            if any(edge.topic == other.topic for other in edges):
                raise BadInput(source.where, f"{edge.topic} feeds {port!r} of {consumer} twice. Remove one.")
            if edge.producer in self._interfaces:
                edges += self._request_edges(edge, source) if is_request else [self._stream_edge(edge, source)]
        return edges

    def check_requests(self, edges: list[Edge]) -> None:
        """An actor that waits for an answer gives none, so a cycle of requests would wait for its timeouts."""
        asks: dict[str, dict[str, Edge]] = {}
        for edge in edges:
            if edge.kind == "request":
                asks.setdefault(edge.producer, {})[edge.consumer] = edge
        try:
            TopologicalSorter(asks).prepare()
        except CycleError as error:
            cycle = error.args[1][::-1]
            where = self._entries[cycle[0]].inputs[asks[cycle[0]][cycle[1]].output].where
            fix = "An actor cannot answer while it waits. Make one of them a plain output and input."
            raise BadInput(where, f"a cycle of requests: {' asks '.join(cycle)}. {fix}") from None

    def _stream_edge(self, edge: Edge, source: Node) -> Edge:
        outputs = self._interfaces[edge.producer].outputs
        if edge.output not in outputs:
            raise BadInput(source.where, f"{edge.producer}: {unknown('output', edge.output, outputs)}")
        expected = self._interfaces[edge.consumer].inputs[edge.port].schema
        _check_fit(outputs[edge.output].schema, expected, f"{edge.topic} does not fit the input", edge, source)
        return edge

    def _request_edges(self, edge: Edge, source: Node) -> list[Edge]:
        asker, server = self._interfaces[edge.consumer], self._interfaces[edge.producer]
        if edge.output not in server.answers:
            fix = "A handler answers if it has a return type, as in `-> Pose`."
            raise BadInput(
                source.where, f"{edge.producer}: {unknown('answering input', edge.output, server.answers)}. {fix}"
            )
        if edge.queue is None:
            raise BadInput(source.where, "a request cannot be `latest`, since each gets an answer. Remove its `queue`.")
        answer, question = server.answers[edge.output].schema, asker.outputs[edge.port].schema
        _check_fit(question, server.inputs[edge.output].schema, f"{edge.topic} cannot take the request", edge, source)
        _check_fit(answer, asker.requests[edge.port].schema, f"the answer of {edge.topic} does not fit", edge, source)
        self.answer_topics[edge.topic] = answer_schema(answer)
        request = Edge(f"{edge.consumer}/{edge.port}", edge.producer, edge.output, edge.queue, "request")
        return [request, Edge(edge.topic, edge.consumer, edge.port, DEFAULT_QUEUE, "answer")]


def _read_edge(consumer: str, port: str, source: Node) -> Edge:
    what = f"the input {port!r} of {consumer}"
    keys = source.entries(what, ("from", "queue")) if isinstance(source.value, dict) else {"from": source}
    if "from" not in keys or not isinstance(topic := keys["from"].value, str) or topic.count("/") != 1:
        forms = "as ACTOR/PORT, or as {from: ACTOR/PORT, queue: latest}, or as a list of those"
        raise BadInput(source.where, f"write {what} {forms}")
    queue = keys.get("queue", Node("lossless", source.where))
    if type(queue.value) is int and queue.value > 0:
        return Edge(topic, consumer, port, convert(queue, int, f"the queue of {what}"))
    if queue.value not in ("lossless", "latest"):
        choices = unknown("queue", queue.plain(), ("lossless", "latest"))
        raise BadInput(queue.where, f"{choices}, or a length above zero")
    return Edge(topic, consumer, port, DEFAULT_QUEUE if queue.value == "lossless" else None)


def _check_fit(sent: Schema, expected: Schema, what: str, edge: Edge, source: Node) -> None:
    if mismatch := difference(sent, expected):
        fix = "Use one message type at both ends."
        raise BadInput(source.where, f"{what} {edge.port!r} of {edge.consumer}: {mismatch}. {fix}")
    if doubt := possible_rename(sent, expected):
        log.warning("from %s to %s, %s. If that is one field, give it one name.", edge.topic, edge.consumer, doubt)
