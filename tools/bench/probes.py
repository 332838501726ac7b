"""Actors that measure."""

import time
from collections import deque
from dataclasses import dataclass
from pathlib import Path

from ...runtime import Actor, Output, State, every, on


@dataclass(frozen=True)
class Tick:
    number: int
    sent_at: float


class Metronome(Actor):
    period: float = 0.001
    count = State(0)
    out = Output(Tick)

    @every("period")
    async def tick(self) -> None:
        self.count += 1
        await self.out.send(Tick(self.count, self.now()))


class Stopwatch(Actor):
    """Writes down when the run's clock started."""

    async def start(self) -> None:
        Path("started").write_text(str(time.monotonic()))


class Relay(Actor):
    out = Output(Tick)

    @on
    async def tick(self, tick: Tick) -> None:
        await self.out.send(tick)


class Listener(Actor):
    """Its result holds when the last ticks came, and how long they had taken."""

    keep: int = 200_000

    async def start(self) -> None:
        self._heard: deque[tuple[float, float]] = deque(maxlen=self.keep)

    @on
    async def tick(self, tick: Tick) -> None:
        self._heard.append((time.monotonic(), self.now() - tick.sent_at))

    async def stop(self) -> None:
        self.finish(heard=list(self._heard))
