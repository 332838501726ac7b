"""Smooths the sensor's readings."""

from funnelflow.runtime import Actor, Output, State, on
from messages import Force


class Filter(Actor):
    gain: float = 0.1  # a parameter: graph.yaml, --set and `funnelflow set` can change it
    level = State(0.0)  # its memory, which a swap keeps

    smooth = Output(Force)

    @on
    async def reading(self, force: Force) -> None:
        self.level += self.gain * (force.newtons - self.level)
        await self.smooth.send(Force(self.level))
