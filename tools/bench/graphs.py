"""Whole graphs: swaps, idleness, size, long runs, and reading their recordings."""

import os
import subprocess
import time
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from .common import FUNNELFLOW, PROBES, Row, Scale, cpu_seconds, memory_mb, running


def chain(length: int, period: float, keep: int = 200_000) -> dict[str, Any]:
    names = ["source", *(f"relay{k}" for k in range(length - 2)), "sink"]
    actors: dict[str, Any] = {"source": {"use": f"{PROBES}:Metronome", "params": {"period": period}}}
    for before, name in pairwise(names):
        actors[name] = {"use": f"{PROBES}:Relay", "inputs": {"tick": f"{before}/out"}}
    actors["sink"] |= {"use": f"{PROBES}:Listener", "params": {"keep": keep}}
    return actors


def swaps(scale: Scale) -> Iterator[Row]:
    """The longest silence at the consumer of a 1 kHz stream, from the request of each swap to just after it."""
    with running(chain(3, 0.001)) as run:
        spans = []
        for _ in range(scale.of(20)):
            began = time.monotonic()
            run.client.swap("relay0", probation=0.2)
            time.sleep(0.1)
            spans.append((began, time.monotonic()))
        heard = np.array(run.result()["heard"])[:, 0]
    pauses = [1e3 * np.diff(heard[(heard > began) & (heard < ended)]).max() for began, ended in spans]
    yield "swap: pause at the consumer", {"median_ms": np.median(pauses), "worst_ms": max(pauses)}


def idle(scale: Scale) -> Iterator[Row]:
    with running(chain(10, 3600)) as run:
        pids, seconds = [run.process.pid, *run.pids()], scale.of(10)
        before = sum(map(cpu_seconds, pids))
        time.sleep(seconds)
        yield "idle graph of 10", {"percent_of_a_core": 100 * (sum(map(cpu_seconds, pids)) - before) / seconds}
        yield (
            "memory of an actor's process",
            {f"{k.lower()}_mb": np.median([memory_mb(pid, k) for pid in pids[1:]]) for k in ("Pss", "Rss")},
        )


def size(scale: Scale) -> Iterator[Row]:
    for length in (10, 100):
        began = time.monotonic()
        with running(chain(length, 0.05)) as run:
            launched = time.monotonic() - began
            time.sleep(scale.of(5))
            memory, delays = sum(map(memory_mb, run.pids())), np.array(run.result()["heard"])[:, 1]
        figures = {"launch_s": launched, "hop_us": 1e6 * np.median(delays) / (length - 1), "pss_mb": memory}
        yield f"chain of {length} actors", figures


def soak(scale: Scale) -> Iterator[Row]:
    """Ten minutes of a recorded 1 kHz stream."""
    with running(chain(3, 0.001, keep=10), "--record", os.devnull) as run:
        pids = dict(zip(("launcher", "source", "relay", "sink", "logger"), [run.process.pid, *run.pids()], strict=True))
        time.sleep(scale.of(60))
        early = {name: memory_mb(pid, "Rss") for name, pid in pids.items()}
        time.sleep(scale.of(540))
        for name, pid in pids.items():
            yield f"long run: {name}", {"early_mb": early[name], "late_mb": memory_mb(pid, "Rss")}


def logs(scale: Scale) -> Iterator[Row]:
    """Each command on a recording, and on one ten times as long."""
    found: dict[str, list[tuple[float, float]]] = {}
    for seconds in (scale.of(10), 10 * scale.of(10)):
        options = ["--clock", "sim", "--single-process", "--duration", str(seconds), "--record", "run.mcap"]
        with running(chain(3, 0.001, keep=10), *options) as run:
            run.result(stop=False)
            for command in (
                "log info",
                "log cat",
                "log diff run.mcap",
                "log export -o csv",
                "log export -o json.mcap",
                "replay",
            ):
                began = time.monotonic()
                process = subprocess.Popen(
                    [*FUNNELFLOW, *command.split(), "run.mcap"], cwd=run.folder, stdout=subprocess.DEVNULL
                )
                peak = 0.0
                while process.poll() is None:  # getrusage would count this process's own memory, from before the exec
                    peak = max(peak, _peak_mb(process.pid))
                    time.sleep(0.02)
                found.setdefault(command.replace(" run.mcap", ""), []).append((time.monotonic() - began, peak))
    for command, (short, long) in found.items():
        yield f"ten times the log: {command}", {"x_time": long[0] / short[0], "x_memory": long[1] / short[1]}


def _peak_mb(pid: int) -> float:
    with open(f"/proc/{pid}/status") as file:  # noqa: PTH123
        return next((int(line.split()[1]) / 1024 for line in file if line.startswith("VmHWM")), 0.0)
