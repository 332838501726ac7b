"""A stand-in for a force sensor."""

import math

from funnelflow.runtime import Actor, Output, every
from messages import Force


class Sensor(Actor):
    period: float = 0.02  # seconds
    noise: float = 0.2  # newtons

    reading = Output(Force)

    @every("period")
    async def tick(self) -> None:
        # The run's own clock and random numbers are what make it repeatable.
        force = math.sin(self.now()) + self.rng.normal(0, self.noise)
        await self.reading.send(Force(force))
