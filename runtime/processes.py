"""The processes and socket files of one run, and making sure that none outlives it."""

import asyncio
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

# Leads the workers' process group, and waits on a pipe that closes however the launcher dies.
JANITOR = 'trap "" TERM HUP INT; read _; kill -TERM 0; sleep 0.3; rm -rf -- "$1"; kill -KILL 0'
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
LONGEST_FOLDER = 60  # a socket's whole path must fit in 107 bytes


class Processes:
    def __init__(self, stdout: int | None) -> None:
        parent = tempfile.gettempdir()
        self.folder = Path(
            tempfile.mkdtemp(prefix="funnelflow-", dir=parent if len(parent) < LONGEST_FOLDER else "/tmp")
        )
        self.launcher = f"ipc://{self.folder}/launcher"
        self._stdout = stdout
        self._janitor = subprocess.Popen(
            ["sh", "-c", JANITOR, "funnelflow-janitor", self.folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            process_group=0,
        )
        self._workers: dict[str, subprocess.Popen[bytes]] = {}
        self._exits: list[asyncio.Future[int]] = []

    def spawn(self, on_exit: Callable[[str, int], None]) -> str:
        """Start a worker and return its address. No address is used twice: a second bind would steal it."""
        address = f"ipc://{self.folder}/{len(self._workers)}"
        self._workers[address] = worker = subprocess.Popen(
            [sys.executable, "-P", "-u", "-m", f"{__package__}.worker", address, self.launcher],
            stdin=subprocess.DEVNULL,
            stdout=self._stdout,
            env=ONE_THREAD | dict(os.environ),
            process_group=self._janitor.pid,
        )
        self._exits.append(exited := _when_exited(worker))
        exited.add_done_callback(lambda done: on_exit(address, done.result()))
        return address

    async def close(self, grace: float) -> None:
        if self._exits and grace:
            await asyncio.wait(self._exits, timeout=grace)
        with suppress(ProcessLookupError):
            os.killpg(self._janitor.pid, signal.SIGKILL)
        await asyncio.gather(*self._exits)
        self._janitor.communicate()
        shutil.rmtree(self.folder, ignore_errors=True)


def _when_exited(process: subprocess.Popen[bytes]) -> asyncio.Future[int]:
    loop = asyncio.get_running_loop()
    exited: asyncio.Future[int] = loop.create_future()
    threading.Thread(
        target=lambda: loop.call_soon_threadsafe(exited.set_result, process.wait()), daemon=True
    ).start()
    return exited


def describe_exit(code: int) -> str:
    return f"was killed by {signal.Signals(-code).name}" if code < 0 else f"exited with status {code}"
