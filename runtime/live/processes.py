"""The processes and socket files of one run, and making sure that none outlives it."""

import asyncio
import itertools
import os
import shutil
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import dataclass

from .registry import new_folder

# Leads the workers' process group, and waits on a pipe that closes however the launcher dies.
JANITOR = 'trap "" TERM HUP INT; read _; kill -TERM 0; sleep 0.8; rm -rf -- "$1"; kill -KILL 0'
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@dataclass
class Process:
    address: str  # no address is used twice: a second bind would steal it
    pid: int
    exited: asyncio.Future[int]

    def signal(self, number: int) -> None:
        if not self.exited.done() and self.pid != os.getpid():
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def describe_exit(self) -> str:
        code = self.exited.result()
        return f"was killed by {signal.Signals(-code).name}" if code < 0 else f"exited with status {code}"


class Processes:
    def __init__(self, stdout: int | None = None) -> None:
        self.folder, self._stdout = new_folder(), stdout
        self.launcher = f"ipc://{self.folder}/launcher"
        self._janitor = subprocess.Popen(
            ["sh", "-c", JANITOR, "funnelflow-janitor", self.folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            process_group=0,
        )
        self.folder.mkdir(mode=0o700)
        self._numbers = itertools.count()
        self._living: dict[str, Process] = {}

    def new_address(self) -> str:
        return f"ipc://{self.folder}/{next(self._numbers)}"

    def spawn(self) -> Process:
        address, loop = self.new_address(), asyncio.get_running_loop()
        worker = subprocess.Popen(
            [sys.executable, "-P", "-u", "-m", f"{__package__}.worker", address, self.launcher],
            stdin=subprocess.DEVNULL,
            stdout=self._stdout,
            env=ONE_THREAD | dict(os.environ),
            process_group=self._janitor.pid,
        )
        self._living[address] = process = Process(address, worker.pid, loop.create_future())
        process.exited.add_done_callback(lambda _: self._living.pop(address))
        threading.Thread(
            target=lambda: loop.call_soon_threadsafe(process.exited.set_result, worker.wait()), daemon=True
        ).start()
        return process

    async def close(self, grace: float) -> None:
        """With a grace, each worker first gets that long to run its actors' stop()."""
        exits = [process.exited for process in self._living.values()]
        if exits and grace:
            for process in self._living.values():
                process.signal(signal.SIGTERM)
            await asyncio.wait(exits, timeout=grace)
        shutil.rmtree(self.folder, ignore_errors=True)
        with suppress(ProcessLookupError):
            os.killpg(self._janitor.pid, signal.SIGKILL)
        await asyncio.gather(*exits)
        self._janitor.communicate()
        shutil.rmtree(self.folder, ignore_errors=True)
