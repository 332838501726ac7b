"""Trials on a Dask cluster. Each thread of a worker runs its trials in a process of its own."""

import logging
import queue
import threading
import uuid
from collections.abc import Callable, Generator
from contextlib import suppress
from typing import Any

from ...runtime.problems import BadInput, Refused
from ..parallel import Pool
from . import inputs
from .running import Ran, run_trial, trial_line
from .suite import Trial

PATIENCE = 1.0  # seconds without a result, before it looks whether there are workers


def run_on_cluster(
    trials: list[Trial], scheduler: str, say: Callable[[str], None]
) -> Generator[tuple[Trial, Ran], None, None]:
    """Its workers need the same Funnelflow, and the graph's own files at the same paths."""
    run, code, ended = uuid.uuid4().hex, inputs.own_code(), queue.SimpleQueue()
    with _connect(scheduler) as client:
        try:
            futures = {client.submit(_run_on_worker, run, code, trial, pure=False): trial for trial in trials}
            for future in futures:
                future.add_done_callback(ended.put)
            while futures:
                future = _next_to_end(client, ended, scheduler, say)
                yield (trial := futures.pop(future)), _collect(future, trial)
        finally:
            with suppress(Exception):  # the scheduler may be gone
                if client.status == "running":
                    client.cancel(list(client.futures))
                    client.run(_close_pool, run, on_error="ignore", callback_timeout=10)


def _connect(scheduler: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise BadInput("--scheduler", "Dask is not installed. Install it: pip install distributed") from None
    log = logging.getLogger("distributed")  # it would report a lost connection with a traceback
    log.handlers, log.propagate = [logging.NullHandler()], False
    try:
        return distributed.Client(scheduler, timeout=10)
    except (OSError, ValueError) as error:
        raise BadInput(f"--scheduler {scheduler}", f"no Dask scheduler answers: {error}") from None


def _next_to_end(client: Any, ended: queue.SimpleQueue[Any], scheduler: str, say: Callable[[str], None]) -> Any:
    has_said = False
    while True:
        with suppress(queue.Empty):
            return ended.get(timeout=PATIENCE)
        with suppress(OSError):  # a lost scheduler cancels every future
            if not has_said and client.status == "running" and not client.nthreads():
                say(f"waiting for a worker: the cluster has none. Start one with `dask worker {scheduler}`.")
                has_said = True


def _collect(future: Any, trial: Trial) -> Ran:
    import distributed

    resume = "Run the same command again to resume."
    if future.cancelled():
        raise Refused(f"the Dask scheduler has gone, or has cancelled the trials. {resume}")
    try:
        return future.result()
    except distributed.KilledWorker:
        return trial_line(trial, "each Dask worker that ran it died"), None
    except Refused:
        raise
    except Exception as error:
        cause = f"a Dask worker cannot run a trial: {type(error).__name__}: {error}"
        raise Refused(f"{cause}. Is this Funnelflow installed there? {resume}") from None


# On a worker.

_pools: dict[str, Pool] = {}  # by run, since a process keeps the code that it first imported
_lock = threading.Lock()


def _run_on_worker(run: str, code: str, trial: Trial) -> Ran:
    with _lock:
        if run not in _pools:
            if inputs.own_code() != code:
                raise Refused("a Dask worker has another version of Funnelflow. Install this one there.")
            for pool in _pools.values():  # a run that was killed has not closed its own
                pool.close_idle()
            _pools[run] = Pool()
        pool = _pools[run]
    return run_trial(pool, trial)


def _close_pool(run: str) -> None:
    with _lock:
        _pools.setdefault(run, Pool()).close()  # it stays, closed, to turn away a trial that starts late
