"""Running actors again on their recorded inputs."""

import asyncio
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import inf
from typing import Any

from ..coordinator.options import FIXED_HASHES
from ..messages.compare import Comparison
from ..problems import BadInput, unknown
from ..recording.reader import Message, Recording
from .actor import ActorReplay, Shared
from .apart import replay_apart
from .code import CodeFinder, uses_sets
from .survey import Survey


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
    fixes_hashes: bool = False  # actors that use sets run in a process with the run's hash seed

    notes: list[str] = field(default_factory=list, init=False)
    time: float = field(default=0.0, init=False)

    async def run(self) -> list[str]:
        """Fills in `comparison`, and returns the actors that it has replayed."""
        self.recording.check_replayable()
        survey = Survey(self.recording, round(self.start * 1e9))
        names = self._choose(survey)
        shared = Shared(self.comparison, round(self.start * 1e9), self.end * 1e9, self._pace, self.hear, self.notes)
        self._began: float | None = None
        if self.rate:
            await asyncio.gather(*(self._play(name, survey, shared) for name in names))
        else:
            for name in names:
                await self._play(name, survey, shared)
        if not self.comparison.messages:
            where = "before the file is cut short" if self.recording.is_cut_short else "in this time"
            cause = f"nothing to compare: {', '.join(names) or 'no actor'} sent no message {where}"
            raise BadInput(
                self.recording.path,
                f"{cause}. Choose other actors or times{', or ignore less' * bool(self.comparison.ignore)}.",
            )
        return names

    async def _play(self, name: str, survey: Survey, shared: Shared) -> None:
        choice = self.use.get(name), self.params.get(name, {}), survey.sources.get(name, {}), name in survey.rewired
        code, spec = CodeFinder(self.recording, survey.graph, name, *choice), survey.actors[name]
        if self.fixes_hashes and uses_sets(survey.sources.get(name, {})):
            spec = replace(spec, env=FIXED_HASHES | spec.env)
        if spec.is_apart:
            await replay_apart(spec, code, shared, survey.snapshots.get(name))
        else:
            await ActorReplay(code, shared, survey.snapshots.get(name)).play()

    def _choose(self, survey: Survey) -> list[str]:
        graph, path = survey.graph, self.recording.path
        obstacles = dict.fromkeys(survey.devices, "it owns a device, which a replay never opens")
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
