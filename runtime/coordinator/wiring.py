"""Each actor's part of a graph, so that no worker need be sent the whole."""

import itertools

from ..gauges import count_gauges
from ..graph import JOURNAL, Graph
from ..protocol import EdgeEnd, Wiring

JOURNAL_QUEUE = 16_384  # batches. An actor that may be restarted sends one for each call.


def wire(graph: Graph) -> tuple[dict[str, Wiring], int]:
    """Also returns how many gauges they have in all."""
    wiring = {name: Wiring(rank, 0, [], {}) for rank, name in enumerate(graph.actors)}
    for topic in [*graph.topics, *(f"{name}/{JOURNAL}" for name in graph.actors)]:
        actor, _, port = topic.partition("/")
        wiring[actor].outputs[port] = []
    for number, edge in enumerate(graph.edges):
        queue = JOURNAL_QUEUE if edge.output == JOURNAL else edge.queue
        wiring[edge.producer].outputs[edge.output].append(EdgeEnd(number, edge.output, edge.consumer, queue))
        wiring[edge.consumer].inputs.append(EdgeEnd(number, edge.port, edge.producer, queue))
    *firsts, total = itertools.accumulate(map(count_gauges, wiring.values()), initial=0)
    return {
        name: own._replace(first_gauge=first) for (name, own), first in zip(wiring.items(), firsts, strict=True)
    }, total


def neighbours(wiring: Wiring) -> list[str]:
    return list(dict.fromkeys(end.peer for end in itertools.chain(wiring.inputs, *wiring.outputs.values())))
