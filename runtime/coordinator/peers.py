"""The types at the other ends of an actor's edges, which new code for it must fit."""

from collections import defaultdict
from collections.abc import Mapping

from ..graph import LISTENER, Graph
from ..messages.schema import Schema
from .record import ActorRecord
from .steps import Peers


def find_peers(name: str, graph: Graph, actors: Mapping[str, ActorRecord]) -> Peers:
    """`actors` are those of this host. An input must also fit what was launched, which a queue or a recording holds."""
    peers: Peers = defaultdict(list)
    for edge in (edge for edge in graph.edges if edge.topic in graph.topics and edge.consumer != LISTENER):
        output = f"{'answer' if edge.kind == 'answer' else 'output'} {edge.output!r}"
        input = f"input {edge.port!r}"
        launched = (
            graph.topics[edge.topic]["properties"]["value"] if edge.kind == "answer" else graph.topics[edge.topic]
        )
        if edge.consumer == name:
            peers[input] += [(edge.topic, schema) for schema in _schemas(actors.get(edge.producer), output)]
            peers[input].append((f"{edge.topic} as it was launched", launched))
        if edge.producer == name:
            peers[output] += [(edge.consumer, schema) for schema in _schemas(actors.get(edge.consumer), input)]
    return peers


def _schemas(actor: ActorRecord | None, port: str) -> list[Schema | None]:
    """Of its code, and of any that is about to take its place."""
    if actor is None:
        return [None]
    versions = (actor.facts, actor.candidate.facts if actor.candidate else None)
    return [schema for facts in versions if facts and isinstance(schema := facts.ports.get(port), dict)]
