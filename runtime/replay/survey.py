"""What a replay must know of the whole recording before it begins."""

from dataclasses import fields, replace
from typing import Any

from ..graph import ActorSpec, Edge
from ..recording.reader import Journals, Recording


class Survey:
    def __init__(self, recording: Recording, start_ns: int) -> None:
        self.actors = dict(recording.graph.actors)  # each as it last was, with those that `apply` added
        self.sources: dict[str, dict[str, str]] = {}  # each actor's last code
        self.snapshots: dict[str, int] = {}  # the time of each actor's last one before the start
        self.devices = {name for name, spec in self.actors.items() if spec.owns_device}
        self.rewired: set[str] = set()
        self._edges = dict.fromkeys(recording.graph.edges)
        for journals in recording.scan((), journals=True):
            assert isinstance(journals, Journals)
            for actor, entries in journals.entries.items():
                for entry in entries:
                    self._note(actor, entry, start_ns)
        self.graph = replace(recording.graph, actors=self.actors, edges=list(self._edges))  # with every edge it had

    def _note(self, actor: str, entry: list[Any], start_ns: int) -> None:
        match entry:
            case ["code", _, _, version, _]:
                self.sources[actor] = self.sources.get(actor, {}) | version["sources"]
                self.actors[actor] = ActorSpec(
                    **{f.name: version[f.name] for f in fields(ActorSpec) if f.name in version}
                )
                self.devices |= {actor} if version["owns_device"] else set()
            case ["snapshot", time_ns, *_] if time_ns < start_ns:
                self.snapshots[actor] = time_ns
            case ["wiring", _, inputs, _]:
                self.rewired.add(actor)
                self._edges |= dict.fromkeys(Edge(topic, actor, port, None, kind) for port, topic, kind in inputs)
