"""What a replay must know of the whole recording before it begins."""

from collections import defaultdict
from dataclasses import replace

from ..graph import ActorSpec, Edge
from ..recording.entries import Code, Entry, Held, Mark, Rewired, RolledBack, Snapshot, Version
from ..recording.reader import Recording
from .sources import sources_by_key, spec_of


class Survey:
    def __init__(self, recording: Recording, start_ns: int) -> None:
        self.versions: dict[str, list[Version]] = defaultdict(list)  # by actor, each that has run
        self.last_versions: dict[str, Version] = {}  # by actor, the one that ran at the end
        self._before_swap: dict[str, Version] = {}
        self._edges = dict.fromkeys(recording.graph.edges)
        self._held: dict[str, int] = {}  # by topic, the number of its last message at its first Mark
        for journals in recording.events():
            for actor in journals.rows:
                for entry in journals.entries_of(actor, Code, Mark, RolledBack, Rewired, Held):
                    self._note(actor, entry)
        self.retained: dict[str, bytes] = {}  # by topic, the message that it had when the file began
        for topic in self._held.keys() & recording.graph.retained & set(recording.topics):
            first = next(recording.messages(topic), None)
            if first and first.sequence == self._held[topic] and recording.begin_ns:
                self.retained[topic] = first.payload
        self.snapshots = _last_snapshots(recording, start_ns) if start_ns else {}
        actors = recording.graph.actors | {name: spec_of(version) for name, version in self.last_versions.items()}
        self.graph = replace(recording.graph, actors=actors, edges=list(self._edges))  # with every edge that it had

    def specs(self, actor: str) -> list[ActorSpec]:
        """The settings with which it has run."""
        return [spec_of(version) for version in self.versions.get(actor, ())] or [self.graph.actors[actor]]

    def edited_files(self) -> dict[str, list[str]]:
        """The texts of each source file that has had several in the run, whichever actors ran them."""
        texts: dict[str, dict[str, None]] = defaultdict(dict)
        for versions in self.versions.values():
            for version in versions:
                for key, text in sources_by_key(version).items():
                    texts[key][text] = None
        return {key: list(found) for key, found in texts.items() if len(found) > 1}

    def last_sources(self, actor: str) -> dict[str, str]:
        """The last text that the actor ran of each file. A version that was rolled back does not count as last."""
        sources: dict[str, str] = {}
        for version in self.versions.get(actor, []):
            sources |= sources_by_key(version)
        return sources | (sources_by_key(self.last_versions[actor]) if actor in self.last_versions else {})

    def _note(self, actor: str, entry: Entry) -> None:
        if isinstance(entry, Code | Mark):
            if isinstance(entry, Code) and entry.reason != "launch" and actor in self.last_versions:
                self._before_swap[actor] = self.last_versions[actor]
            self.last_versions[actor] = entry.version
            if entry.version not in self.versions[actor]:
                self.versions[actor].append(entry.version)
        elif isinstance(entry, RolledBack) and actor in self._before_swap:
            self.last_versions[actor] = self._before_swap[actor]
        elif isinstance(entry, Rewired):
            self._edges |= dict.fromkeys(Edge(topic, actor, port, None, kind) for port, topic, kind in entry.inputs)
        elif isinstance(entry, Held):
            self._held.setdefault(f"{actor}/{entry.port}", entry.sequence)


def _last_snapshots(recording: Recording, start_ns: int) -> dict[str, int]:
    """The time of each actor's last snapshot before the start."""
    times = {}
    for journals in recording.file.journals(0):
        for actor in journals.rows:
            for snapshot in journals.entries_of(actor, Snapshot):
                if isinstance(snapshot, Snapshot) and snapshot.time_ns < start_ns:
                    times[actor] = snapshot.time_ns
    return times
