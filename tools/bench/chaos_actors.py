"""The actors that `bench chaos` maltreats. A file named ACTOR.CUE in the current folder makes one misbehave."""

import asyncio
import importlib
import os
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...runtime import Actor, Output, Request, State, every, on

CUES = ("raise", "exit", "hang")
PERIOD = 0.02  # seconds
LARGE_EVERY = 25  # messages
CANCEL_EVERY = 10
TIMED_OUT = -1


@dataclass(frozen=True)
class Number:
    n: int
    values: Any  # copies of n
    gain: int = 0
    handled: int = 0  # by the State of the relay that sent it
    square: int = 0  # as the solver has answered


def is_replaying() -> bool:
    return Path("replaying").exists()


class Link(Actor):
    """One actor of the chain."""

    gain: int = 0
    has_arrays: bool = False  # importing NumPy doubles what a restart costs, so not every run has them

    async def setup(self) -> None:
        if self.has_arrays:
            importlib.import_module("numpy")  # in a handler, on a busy machine, that would be a hang


class Source(Link):
    is_idle: bool = False
    n = State(0)
    out = Output(Number)

    async def send_next(self) -> None:
        self.n += 1
        values = [self.n]
        if self.has_arrays and self.n % LARGE_EVERY == 0:
            import numpy as np

            values = np.full(10_000, self.n)
        await self.out.send(Number(self.n, values))


class Ticker(Source):
    is_paced: bool = False  # for the sim clock, under which it would take all of a core

    @every(PERIOD)
    async def tick(self) -> None:
        if self.is_paced and not is_replaying():
            await asyncio.sleep(PERIOD)
        if not self.is_idle:
            await self.send_next()


class Looper(Source):
    async def start(self) -> None:
        while not self.is_idle:
            await self.send_next()
            if not is_replaying():
                await asyncio.sleep(PERIOD)


class Relay(Link):
    name: str
    is_broken: bool = False  # it exits at its third call
    handled = State(0)
    out = Output(Number)
    _calls = 0

    @on
    async def number(self, message: Number) -> None:
        self._misbehave(message.n)
        square = await self._square(message.n)
        self.handled += 1
        await self.out.send(Number(message.n, message.values, self.gain, self.handled, square))

    async def _square(self, n: int) -> int:
        return n * n

    def _misbehave(self, n: int) -> None:
        crash = Path(f"{self.name}.crashed.{n}")
        if is_replaying():
            if crash.exists():
                raise RuntimeError("the same crash")
            return
        self._calls += 1
        cue = next((cue for cue in CUES if Path(f"{self.name}.{cue}").exists()), None)
        if cue:
            Path(f"{self.name}.{cue}").unlink(missing_ok=True)
        if cue == "exit" or (self.is_broken and self._calls == 3):
            os._exit(1)
        if cue == "hang":
            time.sleep(3600)
        if cue == "raise":
            crash.touch()
            raise RuntimeError("a crash on cue")


class Asker(Relay):
    timeout: float
    square = Request(int, int)

    async def _square(self, n: int) -> int:
        if n % CANCEL_EVERY == 0:
            needless = asyncio.create_task(self.square.ask(0))
            await asyncio.sleep(0)
            needless.cancel()
        try:
            return await self.square.ask(n, self.timeout)
        except TimeoutError:
            return TIMED_OUT


class Solver(Actor):
    gain: int = 0

    @on
    async def square(self, n: int) -> int:
        return n * n
