"""A user's own actors, for the pages to show."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from funnelflow.runtime import Actor, Output, State, every, on

MARKUP = "<img src=x onerror='window.isHacked = 1'></script>"


@dataclass
class Reading:
    ramp: float
    force: float
    joints: np.ndarray
    label: str


@dataclass
class Shot:
    image: np.ndarray


class Sensor(Actor):
    """Its force has one spike, at the tick `spike_at`."""

    period: float = 0.02
    spike_at: int = 0
    label: str = MARKUP
    ticks = State(0)
    reading = Output(Reading)

    @every("period")
    async def tick(self):
        self.ticks += 1
        now = self.now()
        force = 50.0 if self.ticks == self.spike_at else float(np.sin(now))
        await self.reading.send(Reading(now, force, np.cos(now + np.arange(3)), self.label))


class Camera(Actor):
    shot = Output(Shot)

    @every(0.1)
    async def tick(self):
        image = np.zeros((48, 64, 3), "u1")
        image[:, : int(8 * self.now()) % 64 + 1] = (0, 0, 255)
        await self.shot.send(Shot(image))


class Filter(Actor):
    """Raises when the file `crash` appears, and finishes the run when `fail` or `succeed` does."""

    gain: float = 0.5
    smooth = Output(float)

    @on
    async def reading(self, reading: Reading):
        if Path("crash").exists():
            Path("crash").unlink()
            raise ValueError(f"no such {MARKUP}")
        if Path("fail").exists():
            self.finish(ok=False, failure=f"it fell on {MARKUP}")
        if Path("succeed").exists():
            self.finish(metres=0.25)
        await self.smooth.send(self.gain * reading.force)


class Once(Actor):
    count = Output(int)

    async def start(self):
        for n in range(1, 141):
            await self.count.send(n)
