"""Time that a person takes, and that counts towards no hang: Ctrl-Z, and a debugger's prompt."""

import asyncio
import os
import signal
import threading
import time
from contextlib import suppress

from .. import protocol as p
from ..linux.loop import leave_out_of_time
from ..transport.endpoint import Endpoint
from ..transport.gauges import PAUSED_NS, STOPPED_NS
from .processes import Processes
from .supervisor import Supervisor
from .table import ActorTable

DEVICES_STOP_WITHIN = 0.15  # seconds


class Pauses:
    def __init__(
        self, table: ActorTable, supervisor: Supervisor, processes: Processes, endpoint: Endpoint, holds_clock: bool
    ) -> None:
        """One host of several cannot hold the clock, which they share."""
        self._table = table
        self._supervisor = supervisor
        self._processes = processes
        self._endpoint = endpoint
        self._holds_clock = holds_clock
        self._gauges = gauges = table.layout.mapped
        self._loop = asyncio.get_running_loop()
        self._suspension: asyncio.TimerHandle | None = None  # while devices are being made safe
        leave_out_of_time(self._loop, lambda: gauges[STOPPED_NS])
        self._prompts: list[p.Address] = []  # the processes that wait for a line
        self._is_reading = False
        self.prompt_closed_at = 0.0

    @property
    def paused_ns(self) -> int:
        return self._gauges[PAUSED_NS]

    @property
    def is_at_prompt(self) -> bool:
        return bool(self._prompts)

    def suspend(self) -> None:
        """Stop every process of the run, this one last. Actors that own a device first get to make it safe."""
        if self._suspension:
            return
        table = self._table
        processes = self._processes
        devices = {table.routes[name]: name for name, actor in table.actors.items() if actor.spec.owns_device}
        for process in table.residents.keys() - devices.keys():
            processes.signal(process, signal.SIGSTOP)
        for name, actor in table.actors.items():
            if actor.spec.owns_device and processes.is_alive(table.routes[name]):
                self._endpoint.send(table.routes[name], p.Suspend(name))
        delay = DEVICES_STOP_WITHIN if devices else 0
        self._suspension = self._loop.call_later(delay, self._stop_all, time.monotonic_ns())

    def _stop_all(self, began_ns: int) -> None:
        self._processes.signal_all(signal.SIGSTOP)
        self._processes.stop_launcher()
        self._suspension = None
        stopped_ns = time.monotonic_ns() - began_ns
        self._gauges[STOPPED_NS] += stopped_ns
        if self._holds_clock and self._table.epoch_ns is not None:
            self._gauges[PAUSED_NS] += stopped_ns
        self._supervisor.resumed_at = time.monotonic()
        self._processes.signal_all(signal.SIGCONT)

    def relay_line(self, process: p.Address) -> None:
        """The terminal stays with the launcher, so that Ctrl-C and Ctrl-Z keep their meaning."""
        self._prompts.append(process)
        self._read_if_needed()

    def close_prompt(self, process: p.Address) -> None:
        if process in self._prompts:
            self._prompts.remove(process)
            self.prompt_closed_at = time.monotonic()
            self._supervisor.resumed_at = self.prompt_closed_at

    def _read_if_needed(self) -> None:
        if self._prompts and not self._is_reading:
            self._is_reading = True
            threading.Thread(target=self._read_line, daemon=True).start()

    def _read_line(self) -> None:
        line = b""
        with suppress(OSError):
            while not line.endswith(b"\n") and (byte := os.read(0, 1)):
                line += byte
        with suppress(RuntimeError):  # the run has ended
            self._loop.call_soon_threadsafe(self._pass_on, line)

    def _pass_on(self, line: bytes) -> None:
        self._is_reading = False
        if self._prompts:
            self.close_prompt(process := self._prompts[0])
            with suppress(OSError):
                pipe = os.open(self._processes.folder / f"{process}.prompt", os.O_WRONLY | os.O_NONBLOCK)
                os.write(pipe, line.rstrip(b"\n") + b"\n" if line else b"continue\n")  # at the end of input
                os.close(pipe)
        self._read_if_needed()
