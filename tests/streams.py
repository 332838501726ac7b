"""Small actors for tests of the runtime."""

import asyncio
import itertools
import os
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Final

from funnelflow.runtime import Actor, Output, State, deadline, every, on


@dataclass(frozen=True)
class Number:
    n: int
    padding: bytes = b""


@dataclass(frozen=True)
class Total:
    n: int
    total: float
    time: float


class Counter(Actor):
    period: float = 0.001
    size: int = 0
    limit: int | None = None
    n = State(0)
    number = Output(Number)

    @every("period")
    async def tick(self):
        self.n += 1
        await self.number.send(Number(self.n, bytes(self.size)))
        if self.n == self.limit:
            self.finish(sent=self.n)


class Burst(Actor):
    count: int = 1000
    size: int = 0
    number = Output(Number, retain=True)

    async def start(self):
        for n in range(1, self.count + 1):
            await self.number.send(Number(n, bytes(self.size)))


class Summer(Actor):
    gain: float = 1.0
    label: Final[str] = ""
    sum = State(0.0)
    total = Output(Total)

    @on
    async def number(self, number: Number):
        self.sum += self.gain * number.n
        await self.total.send(Total(number.n, self.sum, self.now()))


class Faulty(Summer):
    """Fails on its `after`-th message, having spoilt its state and sent nonsense."""

    how: str = "raise"
    after: int = 5
    _seen = 0

    @on
    async def number(self, number: Number):
        self._seen += 1
        if self._seen != self.after:
            return await super().number(number)
        self.sum = -1.0
        await self.total.send(Total(-1, -1, -1))
        if self.how == "exit":
            os._exit(3)
        if self.how == "block":
            time.sleep(1000)
        if self.how == "await":
            await asyncio.sleep(1000)
        raise RuntimeError("the test's own fault")


class Device(Summer):
    """Holds a file that only one may hold."""

    owns_device = True
    works: bool = True

    async def start(self):
        if not self.works:
            raise OSError("no such device")
        Path("device.lock").touch(exist_ok=False)

    async def stop(self):
        if self.works:
            Path("device.lock").unlink()


class Checker(Actor):
    """Ends the run at the first gap, repeat or wrong sum."""

    until: int | None = None
    strict: bool = True
    delay: float = 0.0
    n = State(0)

    @on
    async def total(self, total: Total):
        if self.strict and (total.n, total.total) != (self.n + 1, total.n * (total.n + 1) / 2):
            raise AssertionError(f"{total} follows {self.n}")
        self.n = total.n
        if self.delay:
            await asyncio.sleep(self.delay)
        if self.n == self.until:
            self.finish(n=self.n)


class Dice(Actor):
    total = Output(Total)

    @on
    async def number(self, number: Number):
        await self.total.send(Total(number.n, self.rng.random(), self.now()))


class Watchdog(Actor):
    alarms = State([])

    @on
    async def number(self, number: Number):
        pass

    @deadline("number", 0.25)
    async def silent(self):
        self.alarms.append(self.now())

    async def stop(self):
        self.finish(alarms=self.alarms)


class Rally(Actor):
    """Serves some balls, and returns each one that comes."""

    balls: int = 0
    until: int | None = None
    hits = State(0)
    out = Output(Number)

    async def start(self):
        for n in range(self.balls):
            await self.out.send(Number(n))

    @on
    async def back(self, ball: Number):
        self.hits += 1
        if self.hits == self.until:
            self.finish(hits=self.hits)
        await self.out.send(ball)


class Looper(Actor):
    """A source that never leaves start(). With no period, it floods."""

    period: float = 0.001
    breaks_after: int | None = None
    n = State(0)
    number = Output(Number)

    async def start(self):
        for count in itertools.count():
            assert count != self.breaks_after, "the test's own fault"
            self.n += 1
            await self.number.send(Number(self.n))
            if self.period:
                await asyncio.sleep(self.period)


class Obedient(Summer):
    """Waits in its handler while the file `hold` is there, and then raises if `crash` is."""

    blocks: bool = False  # its whole process, as it waits

    @on
    async def number(self, number: Number):
        while Path("hold").exists():
            Path("held").touch()
            time.sleep(0.005) if self.blocks else await asyncio.sleep(0.005)
        if Path("crash").exists():
            Path("crash").unlink()
            raise RuntimeError("the test's own fault")
        await super().number(number)
