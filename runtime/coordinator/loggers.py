"""Giving a logger to a run that has none, so that `record start` works on any graph."""

from dataclasses import replace
from itertools import chain, count

from ..graph import DEFAULT_QUEUE, JOURNAL, LISTENER, Edge
from .apply import Change
from .difference import ON_DEMAND, Difference
from .options import TIMEOUT
from .table import ActorTable


async def add_logger(table: ActorTable) -> str:
    """Returns its name. It waits to be told when to record. Raises Refused."""
    running = table.layout.graph
    names = chain(["logger", "recorder"], (f"logger_{number}" for number in count(2)))
    name = next(name for name in names if name not in running.actors)
    actors = running.actors | {name: ON_DEMAND}
    heard = [actor for actor in running.actors if actor != LISTENER]
    journals = [Edge(f"{actor}/{JOURNAL}", name, "journal", DEFAULT_QUEUE) for actor in heard]
    found = Difference(replace(running, actors=actors, edges=running.edges + journals), added=[name])
    await Change(table, found, probation=0, timeout=TIMEOUT).make()
    return name
