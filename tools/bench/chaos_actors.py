"""The actors that `bench chaos` maltreats. A file named ACTOR.CUE in the current folder makes one misbehave."""

import asyncio
import os
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...runtime import Actor, Output, State, every, on

CUES = ("raise", "exit", "hang")
PERIOD, LARGE_EVERY = 0.01, 25


@dataclass(frozen=True)
class Number:
    n: int
    values: np.ndarray
    gain: int = 0
    handled: int = 0  # by the State of the relay that sent it


def number(n: int) -> Number:
    return Number(n, np.full(1 if n % LARGE_EVERY else 10_000, n))


class Ticker(Actor):
    gain: int = 0
    is_idle: bool = False
    n = State(0)
    out = Output(Number)

    @every(PERIOD)
    async def tick(self) -> None:
        if not self.is_idle:
            self.n += 1
            await self.out.send(number(self.n))


class Looper(Actor):
    gain: int = 0
    is_idle: bool = False
    n = State(0)
    out = Output(Number)

    async def start(self) -> None:
        while not self.is_idle:
            self.n += 1
            await self.out.send(number(self.n))
            if not Path("replaying").exists():
                await asyncio.sleep(PERIOD)


class Relay(Actor):
    name: str
    gain: int = 0
    is_broken: bool = False  # it exits at its third call
    handled = State(0)
    out = Output(Number)
    _calls = 0

    @on
    async def number(self, message: Number) -> None:
        self._misbehave(message.n)
        self.handled += 1
        await self.out.send(Number(message.n, message.values, self.gain, self.handled))

    def _misbehave(self, n: int) -> None:
        if Path("replaying").exists():
            if Path(f"{self.name}.lost.{n}").exists():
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
            raise RuntimeError("a crash on cue")
