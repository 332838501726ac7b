"""The processes and socket files of one run, and making sure that none outlives it."""

import asyncio
import itertools
import os
import shutil
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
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
    def __init__(self) -> None:
        self.folder = new_folder()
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
        address = self.new_address()
        worker = subprocess.Popen(
            [sys.executable, "-P", "-u", "-m", f"{__package__}.worker", address, self.launcher],
            stdin=subprocess.DEVNULL,
            env=ONE_THREAD | dict(os.environ),
            process_group=self._janitor.pid,
        )
        return self._follow(address, worker.pid, worker.wait)

    def fork(self, count: int) -> list[Process]:
        """Far quicker than `spawn`, and the workers share their memory.

        It is safe only while this process has one thread, and has imported no actor's code.
        """
        if not count or len(os.listdir("/proc/self/task")) > 1:  # noqa: PTH208
            return [self.spawn() for _ in range(count)]
        from . import worker

        sys.stdout.flush()
        pids = {}
        for address in (self.new_address() for _ in range(count)):
            if (pid := os.fork()) == 0:
                try:
                    self._become_worker()
                    worker.main(address, self.launcher)
                finally:
                    os._exit(1)
            with suppress(OSError):  # whichever of the two comes first
                os.setpgid(pid, self._janitor.pid)
            pids[address] = pid
        return [
            self._follow(address, pid, lambda pid=pid: os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
            for address, pid in pids.items()
        ]

    def _become_worker(self) -> None:
        os.setpgid(0, self._janitor.pid)
        assert self._janitor.stdin
        self._janitor.stdin.close()  # the janitor waits for the launcher alone
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.environ.update(ONE_THREAD | os.environ)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.stdout = os.fdopen(1, "w", buffering=1, closefd=False)

    def _follow(self, address: str, pid: int, wait: Callable[[], int]) -> Process:
        loop = asyncio.get_running_loop()
        self._living[address] = process = Process(address, pid, loop.create_future())
        process.exited.add_done_callback(lambda _: self._living.pop(address))
        threading.Thread(
            target=lambda: loop.call_soon_threadsafe(process.exited.set_result, wait()), daemon=True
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
