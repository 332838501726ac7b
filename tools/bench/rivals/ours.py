"""Funnelflow, through the public actor API."""

from dataclasses import dataclass
from typing import Any

from ....runtime import Actor, Output, every, on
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
        self._race.mark()
        if self._race.kind != "flood":
            return await self.out.send(Ball(0, self._load))
        for number in range(1, self._race.count + 1):
            await self.out.send(Ball(number, self._load))

    @on
    async def back(self, ball: Ball) -> None:
        if self._race.kind == "flood":
            return await self.tally(ball)
        if not self._race.lap():
            return self.finish()
        self._race.mark()
        await self.out.send(Ball(0, self._load))

    async def tally(self, ball: Ball) -> None:
        if self._race.tally(ball.number):
            self.finish()


class WideDriver(Driver):
    """Hears back from up to eight consumers."""

    @on(optional=True)
    async def back1(self, ball: Ball) -> None:
        await self.tally(ball)

    back2 = back3 = back4 = back5 = back6 = back7 = back1


class PacedDriver(Driver):
    period: float = 0.01
    _is_answered = True

    async def start(self) -> None:
        pass

    @every("period")
    async def tick(self) -> None:
        if self._is_answered:
            self._is_answered = False
            self._race.mark()
            await self.out.send(Ball(0, self._load))

    @on
    async def back(self, ball: Ball) -> None:
        self._is_answered = self._race.lap()
        if not self._is_answered:
            self.finish()


class Camera(Actor):
    """Sends frames that nobody returns, for the CPU time that they cost."""

    period: float = 1 / 30
    out = Output(Ball)

    async def setup(self) -> None:
        self._race = Race()
        self._load = self._race.payload()

    @every("period")
    async def tick(self) -> None:
        self._race.mark()
        await self.out.send(Ball(0, self._load))
        if not self._race.lap():
            self.finish()


class Viewer(Actor):
    @on
    async def ball(self, ball: Ball) -> None:
        self._pixel = ball.load[0, 0, 0]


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
