"""Holding what a run of `bench chaos` has recorded and reported against the docs' promises."""

import json
import subprocess
from collections import Counter
from itertools import pairwise
from pathlib import Path
from typing import Any

from ...runtime import Recording
from .chaos_actors import TIMED_OUT
from .common import FUNNELFLOW

SOURCES = {"first": "source", "second": "first", "third": "second", "viewer": "first"}  # each relay's
Said = dict[str, list[dict[str, Any]]]  # each actor's recorded messages, in order


def audit(folder: Path, outcome: dict[str, Any], status: dict[str, Any], may_time_out: bool) -> Counter[str]:
    """Count what was done and what went wrong. `status` is the actors', once their queues were empty."""
    recording = Recording(folder / "run.mcap")
    said = {name: _read(recording, f"{name}/out") for name in ("source", *SOURCES)}
    sent = {name: status[name]["outputs"]["out"]["sent"] for name in said}
    missing = sum(sent.values()) - sum(map(len, said.values()))
    is_whole = not (missing or recording.is_cut_short)

    found = Counter(messages=sum(sent.values()), unrecorded=outcome["unrecorded"])
    found["failed_runs"] += any("logger" not in error for error in outcome["errors"])
    found["silent_gaps"] += (outcome["ok"] and not is_whole) or missing > outcome["unrecorded"]
    found += _check_contents(said, may_time_out)
    found += _check_losses(said, sent, outcome["dropped"], status)
    found["replays_differing"] += not _replays(folder, said, is_whole and outcome["ok"])
    return found


def _read(recording: Recording, topic: str) -> list[dict[str, Any]]:
    """Return the topic's messages in the order in which they were sent."""
    return [message.value for message in sorted(recording.messages(topic), key=lambda message: message.sequence)]


def _check_contents(said: Said, may_time_out: bool) -> Counter[str]:
    found = Counter[str]()
    for name, messages in said.items():
        for earlier, later in pairwise(messages):
            if later["n"] <= earlier["n"]:
                found["repeats"] += 1
                print(f"chaos: {name} has sent {later['n']} after {earlier['n']}")
        for message in messages:
            n = message["n"]
            has_timed_out = message["square"] == TIMED_OUT
            found["timeouts"] += has_timed_out
            found["lost_requests"] += has_timed_out and not may_time_out
            found["wrong_messages"] += set(message["values"]) != {n}
            found["wrong_messages"] += name != "source" and not has_timed_out and message["square"] != n * n
    return found


def _check_losses(said: Said, sent: dict[str, int], dropped: dict[str, int], status: dict[str, Any]) -> Counter[str]:
    found = Counter[str]()
    found["uncounted_losses"] += any(message["n"] > sent["source"] for message in said["source"])
    for name, before in SOURCES.items():
        counted = dropped.get(f"{name}/number", 0)
        found["uncounted_losses"] += max(sent[before] - sent[name] - counted, 0)
        if name == "viewer":
            continue
        # A restart may lose one message, and the State must have counted all the others that it passed on.
        found["counted_losses"] += counted
        found["uncounted_losses"] += max(counted - status[name]["restarts"], 0)
        if said[name]:
            found["uncounted_losses"] += max(len(said[name]) - counted - said[name][-1]["handled"], 0)
    return found


def _replays(folder: Path, said: Said, is_whole: bool) -> bool:
    """A recording with gaps may have nothing to compare, but it must show no difference."""
    for name in SOURCES:
        for message in said[name]:  # a crash that was rolled back never happened
            (folder / f"{name}.crashed.{message['n']}").unlink(missing_ok=True)
    (folder / "replaying").touch()
    actors = [f"--actor={name}" for name in ("source", "first", "second", "third")]
    command = [*FUNNELFLOW, "replay", "run.mcap", "--check", "--json", *actors]
    done = subprocess.run(command, cwd=folder, capture_output=True)
    report = json.loads(done.stdout)
    if done.returncode == 0 or (not is_whole and not report.get("first")):
        return True
    print(report)
    return False
