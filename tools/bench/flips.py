"""The whole `carrot` graph, under each clock."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...runtime import Recording
from .common import FUNNELFLOW, PROBES, Row, Scale, running, write_graph

PUSHED = "world.disturbances=[{kind: push, at_degrees: 40, degrees: 30, hold: 4.0}]"
PERIOD = 0.001
BARE_LOOP = f"""
import select, sys, time
ticks = []
while not select.select([sys.stdin], [], [], {PERIOD} - time.monotonic() % {PERIOD})[0]:
    ticks.append(time.monotonic())
print(ticks)
"""


def simulation(scale: Scale) -> Iterator[Row]:
    """`run carrot --clock sim`, with a cached plan: from the start of its clock to its exit, and with its start-up."""
    _simulate("--no-record")
    for name, options in (("as typed", ()), ("--no-record", ("--no-record",))):
        speed, whole = np.median([_simulate(*options) for _ in range(scale.rounds)], axis=0)
        yield f"carrot under the sim clock: {name}", {"x_real_time": speed, "with_start_up": whole}


def _simulate(*options: str) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        graph = write_graph(Path(folder), {"stopwatch": {"use": f"{PROBES}:Stopwatch"}}, extends="carrot")
        typed = time.monotonic()
        command = [*FUNNELFLOW, "run", str(graph), "--clock", "sim", "--json", *options]
        done = subprocess.run(command, cwd=folder, capture_output=True, check=True)
        ended = time.monotonic()
        started = float((Path(folder) / "started").read_text())
    seconds = json.loads(done.stdout)["result"]["seconds"]
    return seconds / (ended - started), seconds / (ended - typed)


def latency(scale: Scale) -> Iterator[Row]:
    """Under the real clock, with no delay in the camera. A 1 kHz timer and a bare Python loop run beside the carrot."""
    actors = {"metronome": {"use": f"{PROBES}:Metronome", "params": {"period": PERIOD}}}
    with running(actors, "--record", "run.mcap", "--set", PUSHED, "--set", "camera.latency=0", extends="carrot") as run:
        with subprocess.Popen([sys.executable, "-c", BARE_LOOP], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as loop:
            began = run.client.status()["time"]
            seconds = run.result(stop=False)["seconds"] - began
            bare = np.array(json.loads(loop.communicate()[0]))
        recording = Recording(run.folder / "run.mcap")
        commands = recording.arrays("finisher/command")
        seen, first = np.unique(commands["seen"], return_index=True)
        delays = commands["log_time"][first] - seen
        ticks = recording.arrays("metronome/out")["sent_at"]
    yield "frame to command", {"median_ms": 1e3 * np.median(delays), "p99_ms": 1e3 * np.percentile(delays, 99)}
    ours = _timing(ticks[ticks > began])
    theirs = _timing(bare[bare < bare[0] + seconds])
    yield "1 kHz timer: lateness", ours | {"x_bare_skips": ours["skipped"] / max(theirs["skipped"], 1 / len(bare))}
    yield "1 kHz bare Python loop: lateness", theirs


def _timing(ticks: np.ndarray) -> dict[str, float]:
    late = ticks[1:] - np.ceil(ticks[:-1] / PERIOD) * PERIOD  # after the tick that was next due
    skipped = 1 - (len(ticks) - 1) / (ticks[-1] // PERIOD - ticks[0] // PERIOD)
    return {"median_us": 1e6 * np.median(late), "p99_us": 1e6 * np.percentile(late, 99), "skipped": max(skipped, 0)}
