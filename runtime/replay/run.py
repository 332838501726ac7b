"""Running actors again on their recorded inputs."""

import asyncio
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Any

from ..compare import Comparison
from ..problems import BadInput, unknown
from ..recording.reader import Journals, Message, Recording
from .actor import ActorReplay, Shared
from .code import CodeFinder


@dataclass
class Replay:
    recording: Recording
    actors: Sequence[str] = ()  # by default, all that can be replayed
    use: Mapping[str, str] = field(default_factory=dict)
    params: Mapping[str, dict[str, Any]] = field(default_factory=dict)
    start: float = 0.0
    end: float = inf
    rate: float | None = None  # recorded seconds for each real one. None is as fast as it goes.
    comparison: Comparison = field(default_factory=Comparison)
    hear: Callable[[Message], None] = lambda message: None  # gets what the actors say now

    notes: list[str] = field(default_factory=list, init=False)
    time: float = field(default=0.0, init=False)

    async def run(self) -> list[str]:
        """Fills in `comparison`, and returns the actors that it has replayed."""
        self.recording.check_replayable()
        last_sources, snapshots, devices = self._survey()
        names = self._choose(devices)
        shared = Shared(self.comparison, round(self.start * 1e9), self.end * 1e9, self._pace, self.hear, self.notes)
        finders = [
            CodeFinder(self.recording, name, self.use.get(name), self.params.get(name, {}), last_sources.get(name, {}))
            for name in names
        ]
        replays = [ActorReplay(code, shared, snapshots.get(code.name)) for code in finders]
        self._began: float | None = None
        if self.rate:
            await asyncio.gather(*(replay.play() for replay in replays))
        else:
            while replays:
                await replays.pop(0).play()
        if not self.comparison.messages:
            where = "before the file is cut short" if self.recording.is_cut_short else "in this time"
            cause = f"nothing to compare: {', '.join(names) or 'no actor'} sent no message {where}"
            raise BadInput(self.recording.path, f"{cause}. Choose other actors or times.")
        return names

    def _survey(self) -> tuple[dict[str, dict[str, str]], dict[str, int], set[str]]:
        """Each actor's last code and its last snapshot before `start`, and those that own a device."""
        sources, snapshots = {}, {}
        devices = {name for name, spec in self.recording.graph.actors.items() if spec.owns_device}
        for journals in self.recording.scan((), journals=True):
            assert isinstance(journals, Journals)
            for actor, entries in journals.entries.items():
                for entry in entries:
                    if entry[0] == "code":
                        sources[actor] = sources.get(actor, {}) | entry[3]["sources"]
                        devices |= {actor} if entry[3]["owns_device"] else set()
                    elif entry[0] == "snapshot" and entry[1] < self.start * 1e9:
                        snapshots[actor] = entry[1]
        return sources, snapshots, devices

    def _choose(self, devices: set[str]) -> list[str]:
        graph, path = self.recording.graph, self.recording.path
        obstacles = dict.fromkeys(devices, "it owns a device, which a replay never opens")
        obstacles |= dict.fromkeys(graph.loggers(), "it is the logger")
        for edge in graph.edges:
            if edge.topic in self.recording.excluded:
                obstacles[edge.consumer] = f"its input {edge.topic} was left out of the recording"
        asked = list(dict.fromkeys([*self.actors, *self.use, *self.params]))
        for name in asked:
            if name not in graph.actors:
                raise BadInput(path, unknown("actor", name, graph.actors))
            if name in obstacles:
                raise BadInput(path, f"{name} cannot be replayed: {obstacles[name]}. Choose other actors.")
        if self.actors:
            return asked
        self.notes += [
            f"{name} is not replayed: {why}" for name, why in obstacles.items() if name not in graph.loggers()
        ]
        return [name for name in graph.actors if name not in obstacles]

    async def _pace(self, time_ns: int) -> None:
        self.time = time_ns / 1e9
        if self.rate and self.time >= self.start:
            self._began = self._began or time.monotonic()
            await asyncio.sleep(self._began + (self.time - self.start) / self.rate - time.monotonic())
            self.time = time_ns / 1e9
