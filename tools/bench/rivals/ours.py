"""Funnelflow, through the public actor API."""

from dataclasses import dataclass
from typing import Any

from ....runtime import Actor, Output, on
from . import Race


@dataclass(frozen=True)
class Ball:
    number: int
    load: Any


class Driver(Actor):
    out = Output(Ball)

    async def setup(self) -> None:
        self._race = Race()
        self._load = self._race.payload()

    async def start(self) -> None:
        if self._race.kind != "flood":
            return await self.out.send(Ball(0, self._load))
        self._race.mark()
        for number in range(1, self._race.count + 1):
            await self.out.send(Ball(number, self._load))

    @on
    async def back(self, ball: Ball) -> None:
        if self._race.kind == "flood":
            return await self.tally(ball)
        await self.out.send(Ball(0, self._load)) if self._race.lap() else self.finish()

    async def tally(self, ball: Ball) -> None:
        if self._race.tally(ball.number):
            self.finish()


def _more_inputs(count: int) -> dict[str, Any]:
    async def back(self: Driver, ball: Ball) -> None:
        await self.tally(ball)

    return {f"back{k}": on(optional=True)(back) for k in range(1, count)}


WideDriver = type("WideDriver", (Driver,), _more_inputs(8) | {"__module__": __name__})


class Consumer(Actor):
    out = Output(Ball)

    async def setup(self) -> None:
        self._last, self._received = Race().count, 0

    @on
    async def ball(self, ball: Ball) -> None:
        self._received += 1
        if ball.number == 0:
            await self.out.send(ball)
        elif ball.number == self._last:
            await self.out.send(Ball(self._received, b""))
