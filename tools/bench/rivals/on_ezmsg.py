# pyright: reportMissingImports=false
"""ezmsg, with each unit in its own process."""

import asyncio
from collections.abc import AsyncGenerator
from dataclasses import dataclass
from typing import Any

import ezmsg.core as ez

from . import Race


@dataclass
class Ball:
    number: int
    load: Any


class Driver(ez.Unit):
    BACK = ez.InputStream(Ball)
    OUT = ez.OutputStream(Ball)

    async def initialize(self) -> None:
        self.race = Race()
        self.load = self.race.payload()

    @ez.publisher(OUT)
    async def serve(self) -> AsyncGenerator[Any, None]:
        self.race.mark()
        for number in range(1, self.race.count + 1) if self.race.kind == "flood" else [0]:
            yield self.OUT, Ball(number, self.load)

    @ez.subscriber(BACK)
    @ez.publisher(OUT)
    async def back(self, ball: Ball) -> AsyncGenerator[Any, None]:
        if self.race.kind != "flood" and self.race.lap():
            if self.race.period:
                await asyncio.sleep(self.race.until_tick())
            self.race.mark()
            yield self.OUT, Ball(0, self.load)
        elif self.race.kind != "flood" or self.race.tally(ball.number):
            raise ez.NormalTermination


class Consumer(ez.Unit):
    BALL = ez.InputStream(Ball)
    OUT = ez.OutputStream(Ball)

    async def initialize(self) -> None:
        self.last, self.received = Race().count, 0

    @ez.subscriber(BALL)
    @ez.publisher(OUT)
    async def ball(self, ball: Ball) -> AsyncGenerator[Any, None]:
        self.received += 1
        if ball.number == 0:
            yield self.OUT, ball
        elif ball.number == self.last:
            yield self.OUT, Ball(self.received, b"")


if __name__ == "__main__":
    driver, consumers = Driver(), [Consumer() for _ in range(Race().consumers)]
    ez.run(
        components={"DRIVER": driver} | {f"C{k}": unit for k, unit in enumerate(consumers)},
        connections=[edge for c in consumers for edge in ((driver.OUT, c.BALL), (c.OUT, driver.BACK))],
        process_components=[driver, *consumers],
    )
