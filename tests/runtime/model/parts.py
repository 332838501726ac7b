"""Actors for the model. They misbehave when the test leaves a cue, and report what they see that is wrong."""

import asyncio
from dataclasses import dataclass
from typing import Final

import numpy as np
from funnelflow.runtime import Actor, Output, Request, State, deadline, every, on
from funnelflow.runtime.worker.live import LiveActor

cues = {}  # by actor: what its next handler does
crashes = set()
mended = set()  # actors that no longer break
wrongs = []
device_holders = []
timeouts = []
silences = []
heard_from_extra = []


def forget():
    for record in (cues, crashes, mended, wrongs, device_holders, timeouts, silences, heard_from_extra):
        record.clear()


@dataclass
class Number:
    n: int
    values: np.ndarray
    gain: int = 0
    handled: int = 0  # by the relay that sent it


def number(n):
    return Number(n, np.full(9000 if n % 7 == 0 else 1, n))  # every seventh goes through shared memory


class Part(Actor):
    gain: int = 1
    breaks_after: int = -1  # calls
    start_fails: bool = False
    label: Final[str] = ""
    _calls = 0

    @property
    def is_live(self):
        return isinstance(self._flow_context, LiveActor)

    async def obey(self, occasion):
        """A replay crashes on the same occasions as the run."""
        key = self._flow_name, occasion
        self._calls += self.is_live
        cue = cues.pop(self._flow_name, None) if self.is_live else None
        breaks = self._calls == self.breaks_after and self._flow_name not in mended
        if self.is_live and (cue == "crash" or breaks):
            crashes.update([] if self._flow_context.outbox.is_on_probation else [key])
            raise RuntimeError("a crash on cue")
        if key in crashes and not self.is_live:
            raise RuntimeError("the same crash")
        if cue:
            await asyncio.sleep({"dawdle": 0.03, "linger": 0.15, "hang": 1000}[cue])


class Ticker(Part):
    n = State(0)
    out = Output(Number)

    @every(0.01)
    async def tick(self):
        await self.obey(self.now())
        self.n += 1
        await self.out.send(number(self.n))


class Looper(Part):
    n = State(0)
    out = Output(Number)

    async def start(self):
        while True:
            self.n += 1
            await self.out.send(number(self.n))
            await asyncio.sleep(0.01)


class Sink(Part):
    last = State(0)
    handled = State(0)

    @on
    async def number(self, message: Number):
        await self.obey(message.n)
        self.check(message)

    @on(optional=True)
    async def also(self, message: Number):
        heard_from_extra.append(message.handled)

    def check(self, message):
        if message.n <= self.last or not (message.values == message.n).all():
            wrongs.append(f"{self._flow_name} got {message} after {self.last}")
        self.last, self.handled = message.n, self.handled + 1


class Relay(Sink):
    starts = State(0)
    out = Output(Number)
    echo = Output(int)

    @on(optional=True)
    async def tell(self, n: int):
        await self.echo.send(n)

    @on
    async def double(self, n: int) -> int:
        return 2 * n

    async def start(self):
        if self.start_fails and self._flow_name not in mended:
            raise OSError("no such device")
        if self.gain % 2:  # so that a start() which needs the State is tried, and one that does not
            self.starts += 1

    @on
    async def number(self, message: Number):
        await self.obey(message.n)
        self.check(message)
        await self.out.send(Number(message.n, message.values, self.gain, self.handled))


class Device(Relay):
    async def start(self):
        await super().start()
        if self.is_live:
            if any(not loop.is_closed() for loop in device_holders):
                wrongs.append("the device is opened twice")
            device_holders[:] = [asyncio.get_running_loop()]

    async def stop(self):
        if asyncio.get_running_loop() in device_holders:
            device_holders.clear()


class Guard(Relay):
    @deadline("number", 0.12)
    async def silent(self):
        silences.append(self.now())


class Solver(Part):
    async def start(self):
        if self.start_fails and self._flow_name not in mended:
            raise OSError("no such model")

    @on
    async def square(self, n: int) -> int:
        await self.obey(n)
        return n * n


class Asker(Part):
    """It asks more at once than a short queue holds, and gives up one request in every third call."""

    begun = State(0)
    ended = State(0)
    square = Request(int, int)
    out = Output(int)

    @every(0.03)
    async def tick(self):
        await self.obey(self.now())
        if self.begun != self.ended and self.is_live:
            wrongs.append("a call has ended at its request, though the run goes on")
        self.begun += 1
        if self.begun % 3 == 0:
            needless = asyncio.create_task(self.square.ask(0))
            await asyncio.sleep(0)
            needless.cancel()
        numbers = [self.begun, self.begun + 1, self.begun + 2]
        answers = await asyncio.gather(*map(self.ask, numbers))
        self.ended += 1
        await self.out.send(sum(answers))

    async def ask(self, n):
        try:
            answer = await self.square.ask(n, timeout=1.5)
        except TimeoutError:
            timeouts.append(n)
            return -1
        if answer != n * n:
            wrongs.append(f"the square of {n} came as {answer}")
        return answer
