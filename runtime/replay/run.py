"""Running actors again on their recorded inputs."""

import asyncio
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import inf
from pathlib import Path
from typing import Any

from ..coordinator.options import FIXED_HASHES
from ..graph import RECORDER
from ..messages.compare import Comparison
from ..problems import BadInput, unknown
from ..recording.reader import Message, Recording
from ..recording.shedding import LARGE
from .actor import ActorReplay, Shared
from .apart import Job, replay_apart
from .code import CodeFinder, Role
from .excerpts import read_excerpt, write_excerpts
from .history import History, ends_of
from .sources import uses_sets
from .survey import Survey

FEW_ACTORS = 4  # so few read the recording for themselves
MOST_EXCERPTS = 1024**3  # bytes of temporary files, roughly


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
    compared: dict[str, int] = field(default_factory=dict, init=False)  # how many messages of each actor
    time: float = field(default=0.0, init=False)

    async def run(self) -> list[str]:
        """Fills in `comparison`, and returns the actors that it has replayed."""
        self.recording.check_replayable()
        start_ns = round(self.start * 1e9)
        self._survey = Survey(self.recording, start_ns)
        self._edited_files = self._survey.edited_files()
        self._shared = Shared(self.comparison, start_ns, self.end * 1e9, self._pace, self.hear, self.notes)
        self._first = max(self.start, self.recording.begin_ns / 1e9)
        self._began: float | None = None  # the real time at which that was played
        names = self._choose()
        stored = set(self.recording.topics)
        self._topics = {name: {topic for _, topic in ends_of(self._survey.graph, name)} & stored for name in names}
        with tempfile.TemporaryDirectory(prefix="funnelflow-replay-") as folder:
            self._excerpts = {name: Path(folder, str(k)) for k, name in enumerate(self._needing_excerpts(names))}
            if self._excerpts:
                write_excerpts(self.recording, dict(self._topics), self._excerpts)
            if self.rate:
                await asyncio.gather(*map(self._play, names))
            else:
                for name in names:
                    await self._play(name)
        self._check_compared(names)
        return names

    def _choose(self) -> list[str]:
        survey = self._survey
        graph = survey.graph
        known = [name for name, spec in graph.actors.items() if spec.use]
        obstacles = {}
        for name in known:
            if any(spec.owns_device for spec in survey.specs(name)):
                obstacles[name] = "it owns a device, which a replay never opens"
        for edge in graph.edges:
            if edge.topic in self.recording.excluded and edge.consumer in known:
                obstacles[edge.consumer] = f"its input {edge.topic} was left out of the recording"
        loggers = graph.loggers() | {name for name in known if graph.actors[name].use == RECORDER}
        obstacles |= dict.fromkeys(loggers, "it is the logger")
        for name in self._named:
            if name not in known:
                raise BadInput(self.recording.path, unknown("actor", name, known))
            if name in obstacles:
                cause = f"{name} cannot be replayed: {obstacles[name]}"
                raise BadInput(self.recording.path, f"{cause}. Choose other actors.")
        if self.actors:
            return self._named
        self.notes += [f"{name} is not replayed: {why}" for name, why in obstacles.items() if name not in loggers]
        return [name for name in known if name not in obstacles]

    @property
    def _named(self) -> list[str]:
        return list(dict.fromkeys([*self.actors, *self.use, *self.params]))

    def _needing_excerpts(self, names: list[str]) -> list[str]:
        """Frames are not worth copying: the index leads to them, and few actors have them."""
        needing = [name for name in names if self._fixes_hashes(name) or self._is_ever_apart(name)]
        totals = self.recording.totals
        if not totals or len(names) <= FEW_ACTORS:
            return needing
        large = {topic for topic, size in totals.sizes.items() if size >= LARGE * totals.counts[topic]}
        light = [name for name in names if large.isdisjoint(self._topics[name])]
        size = sum(totals.sizes[topic] + 100 * totals.counts[topic] for name in light for topic in self._topics[name])
        return list(dict.fromkeys(needing + light)) if size <= MOST_EXCERPTS else needing

    def _is_ever_apart(self, name: str) -> bool:
        return any(spec.is_apart for spec in self._survey.specs(name))

    def _fixes_hashes(self, name: str) -> bool:
        return self.fixes_hashes and uses_sets(self._survey.last_sources(name))

    async def _play(self, name: str) -> None:
        """Once for each interpreter and environment that it has had, each with the stretches that ran there."""
        survey = self._survey
        shared = self._shared
        resume_ns = survey.snapshots.get(name)
        last_sources = survey.last_sources(name)
        role = Role(
            name,
            str(self.recording.path),
            self.recording.header["saved_in"],
            use=self.use.get(name),
            params=self.params.get(name, {}),
            last_use=survey.graph.actors[name].use,
            last_sources=last_sources,
            edited_files={key: texts for key, texts in self._edited_files.items() if key in last_sources},
            retained={topic: payload for topic, payload in survey.retained.items() if topic in self._topics[name]},
        )
        for spec in {(spec.python, *sorted(spec.env.items())): spec for spec in survey.specs(name)}.values():
            role = replace(role, python=spec.python, env=spec.env)
            if self._fixes_hashes(name):
                spec = replace(spec, env=FIXED_HASHES | spec.env)
            topics = self._topics[name]
            excerpt = self._excerpts.get(name)
            if spec.is_apart:
                job = Job(role, survey.graph, list(topics), str(excerpt), shared.start_ns, shared.end_ns, resume_ns)
                await replay_apart(spec, job, shared)
            else:
                items = read_excerpt(excerpt) if excerpt else self.recording.scan(topics, journals=True)
                history = History(survey.graph, name, topics, items)
                await ActorReplay(CodeFinder(role, survey.graph), history, shared, resume_ns).play()

    def _check_compared(self, names: list[str]) -> None:
        """An actor of which nothing was compared must not pass for one that has not changed."""
        counts: Counter[str] = Counter()
        for topic, count in self.comparison.topics.items():
            counts[topic.partition("/")[0]] += count
        self.compared = {name: counts[name] for name in names}
        missed = self._shared.missed
        if not self.comparison.messages:
            raise self._nothing_to_compare(names)
        if unchecked := [name for name in self._named if not counts[name]]:
            raise self._nothing_to_compare(unchecked)
        has_inputs = {edge.consumer for edge in self._survey.graph.edges if edge.kind != "answer"}
        for name in names:
            if not counts[name] and name in missed:
                if name in has_inputs:
                    self.comparison.uncompared[name] = missed[name]
                else:  # like a device, it is where the run's data came from
                    self.notes.append(f"nothing of {name} was compared: {missed[name]}")

    def _nothing_to_compare(self, names: list[str]) -> BadInput:
        missed = self._shared.missed
        causes = [f"as for {name}, {missed[name]}" for name in names if name in missed]
        if silent := [name for name in names if name not in missed] or ["no actor"] * (not names):
            when = "before the file is cut short" if self.recording.is_cut_short else "in this time"
            causes.append(f"{', '.join(silent)} sent no message that is stored {when}")
        fix = f"Choose other actors or times{', or ignore less' if self.comparison.ignore else ''}."
        return BadInput(self.recording.path, f"nothing to compare: {'; '.join(causes)}. {fix}")

    async def _pace(self, time_ns: int) -> None:
        self.time = time_ns / 1e9
        if self.rate and self.time >= self.start:
            self._began = self._began or time.monotonic()
            await asyncio.sleep(self._began + (self.time - self._first) / self.rate - time.monotonic())
            self.time = time_ns / 1e9
