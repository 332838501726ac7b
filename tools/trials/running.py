"""Running trials, on local cores or on a Dask cluster. Each runs whole in one process, under the sim clock."""

import asyncio
import logging
import tempfile
import threading
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...runtime.live.options import Options
from ...runtime.problems import BadInput
from ...runtime.recording.export import jsonable
from ...runtime.recording.reader import Recording
from .. import launch
from .suite import Trial

LONGEST = 120.0  # simulated seconds, for a graph that has no referee with a limit of its own
Ran = tuple[dict[str, Any], bytes | None]  # the result, and the recording of a failure


def run_trial(trial: Trial) -> Ran:
    logging.getLogger("actor").addHandler(logging.NullHandler())
    logging.getLogger("actor").propagate = False
    with tempfile.TemporaryDirectory() as folder:
        path, actors = Path(folder) / "trial.mcap", dict(trial.graph.actors)
        # Frames take longer to compress than to simulate. The seed brings them back.
        frames = [topic for topic, schema in trial.graph.topics.items() if schema["title"] == "Frame"]
        for name in trial.graph.loggers():
            actors[name] = replace(actors[name], params={"exclude": frames} | actors[name].params | {"path": str(path)})
        graph = replace(trial.graph, actors=actors)
        outcome = asyncio.run(launch.launch(lambda: graph, Options(duration=LONGEST, single_process=True)))
        success = outcome.ok and outcome.reason == "finished"
        failure = (
            outcome.errors[0] if outcome.errors else outcome.result.get("failure") or f"it ended: {outcome.reason}"
        )
        result = {
            "condition": trial.condition,
            "number": trial.number,
            "seed": graph.seed,
            "drawn": trial.drawn,
            "success": success,
            "failure": None if success else failure,
            "result": jsonable(outcome.result),
            "branches": _count_branches(path),
        }
        return result, path.read_bytes() if path.exists() and not success else None


def _count_branches(path: Path) -> dict[str, int]:
    if not path.exists() or "tracker/decision" not in (recording := Recording(path)).topics:
        return {}
    branches = Counter(str(message.value.get("branch")) for message in recording.messages("tracker/decision"))
    return {branch: count for branch, count in branches.items() if branch not in ("goal", "gave_up")}


def run_on_cluster(trials: list[Trial], scheduler: str) -> Iterator[tuple[Trial, Ran]]:
    """Its workers need the same Funnelflow, and the graph's own files at the same paths."""
    try:
        import distributed
    except ImportError:
        raise BadInput("--scheduler", "Dask is not installed. Install Funnelflow with its `dask` extra.") from None
    try:
        client = distributed.Client(scheduler, timeout=10)
    except (OSError, ValueError) as error:
        raise BadInput(f"--scheduler {scheduler}", f"no Dask scheduler answers: {error}") from None
    with client:
        futures = {client.submit(_run_alone, trial, pure=False): trial for trial in trials}
        for future in distributed.as_completed(list(futures)):
            yield futures.pop(future), future.result()  # pyright: ignore


_one_at_a_time = threading.Lock()


def _run_alone(trial: Trial) -> Ran:
    """A Dask worker may have several threads, and actors may share things within a process."""
    with _one_at_a_time:
        return run_trial(trial)
