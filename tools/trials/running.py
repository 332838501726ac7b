"""Running one trial: whole, in one process, under the sim clock."""

import asyncio
import logging
import tempfile
from collections import Counter, deque
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from ...runtime.coordinator.options import Options
from ...runtime.messages.plain import jsonable
from ...runtime.problems import BadInput
from ...runtime.recording.reader import Recording
from .. import launch
from ..parallel import JobFailed, Pool
from . import inputs
from .audit import TOPICS, audit_flip
from .suite import Trial

LONGEST = 120.0  # simulated seconds, for a graph that has no referee with a limit of its own
RECORDING = "trial.mcap"
NOTES = "files.jsonl"
Ran = tuple[dict[str, Any], bytes | None]  # the line of trials.jsonl, and the recording of a failure


def run_trial(pool: Pool, trial: Trial) -> Ran:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        folder = Path(name)
        try:
            line = pool.call(_run_here, trial, folder)
        except JobFailed as error:
            line = trial_line(trial, str(error))
        line["files"] = inputs.read_notes(folder / NOTES)
        recording = folder / RECORDING
        return line, recording.read_bytes() if recording.exists() and not line["success"] else None


def trial_line(trial: Trial, failure: str | None, result: Any = None, branches: Any = None) -> dict[str, Any]:
    """The actor's keys stay inside `result`, apart from ours."""
    return {
        "condition": trial.condition,
        "number": trial.number,
        "seed": trial.graph.seed,
        "drawn": jsonable(trial.drawn),
        "success": failure is None,
        "failure": failure,
        "result": jsonable(result or {}),
        "branches": branches or {},
    }


def _run_here(trial: Trial, folder: Path) -> dict[str, Any]:
    logging.getLogger("actor").handlers = [logging.NullHandler()]
    logging.getLogger("actor").propagate = False
    inputs.take_notes(folder / NOTES, trial.graph)
    path = folder / RECORDING
    actors = dict(trial.graph.actors)
    # Frames take longer to compress than to simulate. The seed brings them back.
    frames = [topic for topic, schema in trial.graph.topics.items() if schema["title"] == "Frame"]
    for name in trial.graph.loggers():
        actors[name] = replace(actors[name], params={"exclude": frames} | actors[name].params | {"path": str(path)})
    graph = replace(trial.graph, actors=actors)
    outcome = asyncio.run(launch.launch(lambda: graph, Options(duration=LONGEST, single_process=True)))
    causes = [*outcome.errors, outcome.result.get("failure"), f"it ended: {outcome.reason}"]
    failure = next(cause for cause in causes if isinstance(cause, str) and cause)
    success = outcome.ok and outcome.reason == "finished"
    branches = _count_branches(path) if "tracker/decision" in graph.topics else {}
    line = trial_line(trial, None if success else failure, outcome.result, branches)
    audit = _audit(path) if set(TOPICS) <= set(graph.topics) else {}
    if "tracker/decision" in graph.topics and "finisher" not in graph.actors:  # A flip's `goal` is only its grasp.
        audit["false_claims"] = int(not success and _ends_at_goal(path))
    return line | {"audit": audit}


def _ends_at_goal(path: Path) -> bool:
    """Say whether the tracker's last word was that it had reached the goal."""
    with suppress(BadInput):  # there is no recording, or it leaves the topic out
        last = deque(Recording(path).messages("tracker/decision"), maxlen=1)
        return bool(last) and last[0].value.get("branch") == "goal"
    return False


def _audit(path: Path) -> dict[str, int]:
    with suppress(BadInput, KeyError):  # there is no recording, or it leaves a topic out, or they are not our messages
        audit = audit_flip(Recording(path))
        return asdict(audit) if audit else {}
    return {}


def _count_branches(path: Path) -> dict[str, int]:
    with suppress(BadInput):  # there is no recording, or it leaves the topic out
        decisions = (message.value for message in Recording(path).messages("tracker/decision"))
        branches = Counter(str(decision["branch"]) for decision in decisions if "branch" in decision)
        return {branch: count for branch, count in branches.items() if branch not in ("goal", "gave_up")}
    return {}
