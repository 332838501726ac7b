"""Using every core. Jobs run in processes of their own, so one that kills its process costs that job alone."""

import os
import signal
import socket
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from ..documents.cores import usable_cores
from ..runtime.coordinator.options import FIXED_HASHES, ONE_THREAD

Job = TypeVar("Job")
Result = TypeVar("Result")


class JobFailed(Exception):
    """A job gave no result. The text says what became of it."""


class Pool:
    """Has a process for each thread that is in `call`, and keeps them for later calls."""

    def __init__(self) -> None:
        self._lock, self._is_closed = threading.Lock(), False
        self._idle: list[_Worker] = []
        self._busy: set[_Worker] = set()

    def call(self, work: Callable[..., Result], *arguments: Any) -> Result:
        """Raises JobFailed."""
        with self._lock:
            if self._is_closed:
                raise JobFailed("it was cancelled")
            worker = self._idle.pop() if self._idle else _Worker()
            self._busy.add(worker)
        try:
            result = worker.call(work, arguments)
        except BaseException:
            worker.close()
            raise
        finally:
            with self._lock:
                self._busy.remove(worker)
        with self._lock:
            if self._is_closed:
                worker.close()
            else:
                self._idle.append(worker)
        return result

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            for worker in self._busy:
                worker.process.kill()
        self.close_idle()

    def close_idle(self) -> None:
        with self._lock:
            while self._idle:
                self._idle.pop().close()


def in_parallel(
    work: Callable[[Pool, Job], Result], jobs: Sequence[Job], cores: int | None
) -> Generator[tuple[Job, Result], None, None]:
    """Each job with its result, as they finish. `work` runs in a thread, and hands its heavy part to the pool."""
    pool, threads = Pool(), ThreadPoolExecutor(cores or usable_cores())
    try:
        futures = {threads.submit(work, pool, job): job for job in jobs}
        for future in as_completed(futures):
            yield futures.pop(future), future.result()
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        pool.close()
        threads.shutdown()


class _Worker:
    """A plain subprocess, since `multiprocessing` may not start one from a Dask worker."""

    def __init__(self) -> None:
        ours, theirs = socket.socketpair()
        # Ctrl-C is the parent's to answer. The child inherits the mask, and so is deaf to it from its first instant.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-c", f"from {__name__} import serve; serve({theirs.fileno()})"],
                stdin=subprocess.PIPE,
                pass_fds=[theirs.fileno()],
                env=ONE_THREAD | FIXED_HASHES | dict(os.environ),
            )
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
            theirs.close()
        self._connection = Connection(ours.detach())

    def call(self, work: Callable[..., Result], arguments: tuple[Any, ...]) -> Result:
        with suppress(EOFError, OSError):
            self._connection.send((work, arguments))
            # A process that the job has forked may hold the connection open after the job's own has died.
            while not self._connection.poll(0.5) and self.process.poll() is None:
                pass
            if self._connection.poll():
                result, error = self._connection.recv()
                if error:
                    raise JobFailed(f"it raised {error}")
                return result
        if (status := self.process.wait()) >= 0:
            raise JobFailed(f"its process exited with status {status}")
        name = {number.value: number.name for number in signal.Signals}.get(-status, f"signal {-status}")
        hint = ", as happens when memory runs out" if name == "SIGKILL" else ""
        raise JobFailed(f"its process was killed by {name}{hint}")

    def close(self) -> None:
        with self.process:
            self.process.kill()
        self._connection.close()


def serve(descriptor: int) -> None:
    """A worker's whole life. It ends when its standard input closes, which is however its parent ends."""

    def end_with_parent(lifeline: int) -> None:
        os.read(lifeline, 1)
        os._exit(1)

    threading.Thread(target=end_with_parent, args=(os.dup(0),), daemon=True).start()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.set_inheritable(descriptor, False)
    with suppress(EOFError, OSError), Connection(descriptor) as connection:
        while True:
            work, arguments = connection.recv()
            try:
                answer = work(*arguments), None
            except BaseException as error:
                answer = None, traceback.format_exception_only(error)[-1].strip()
            with suppress(OSError):
                sys.stdout.flush()
            connection.send(answer)
