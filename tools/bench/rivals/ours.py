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


class WideDriver(Driver):
    """Hears back from up to eight consumers."""

    @on(optional=True)
    async def back1(self, ball: Ball) -> None:
        await self.tally(ball)

    back2 = back3 = back4 = back5 = back6 = back7 = back1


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
