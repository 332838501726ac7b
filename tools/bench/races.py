"""Funnelflow beside the floor and its peers, in interleaved rounds."""

import importlib.util
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .common import FUNNELFLOW, Row, Scale, write_graph

PEERS = ("iceoryx2", "zenoh", "ezmsg", "dora")
PATIENCE = 90
# For all alike. Otherwise glibc may hand each frame's memory back to the kernel, which costs some peers threefold.
STEADY_HEAP = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**27)}
RIVALS = f"{__package__}.rivals"


class Heat(NamedTuple):
    kind: str
    messages: int
    rate: float = 0  # in Hz. With none, back to back.
    consumers: int = 1


def round_trips(scale: Scale) -> Iterator[Row]:
    yield from _round_trips("small", Heat("small", scale.of(2000)), scale, "funnelflow, recording")
    yield from _round_trips("frame", Heat("frame", scale.of(300)), scale)
    yield from _absent()


def paced(scale: Scale) -> Iterator[Row]:
    yield from _round_trips("small at 100 Hz", Heat("small", scale.of(100), 100), scale)
    yield from _round_trips("small at 1 kHz", Heat("small", scale.of(500), 1000), scale)
    yield from _round_trips("1080p at 30 Hz", Heat("1080p", scale.of(30), 30), scale)


def loaded(scale: Scale) -> Iterator[Row]:
    """Beside a busy process for each core."""
    with ExitStack() as stack:
        for _ in os.sched_getaffinity(0):
            stack.callback(stack.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"])).kill)
        yield from _round_trips("small at 100 Hz, loaded", Heat("small", scale.of(100), 100), scale)
        yield from _round_trips("small at 1 kHz, loaded", Heat("small", scale.of(500), 1000), scale)


def fan_out(scale: Scale) -> Iterator[Row]:
    """The CPU time of the whole graph, for each 1080p frame of a 30 Hz stream."""
    heats = [Heat("1080p", scale.of(45), 30, consumers) for consumers in (1, 4)]
    runs = [[_interleave(["funnelflow, one way"], Scale(1, 1), heat) for heat in heats] for _ in range(scale.rounds)]
    spent = np.median([[run["funnelflow, one way"][0]["cpu_ns"] for run in pair] for pair in runs], axis=0)
    for heat, cpu in zip(heats, spent, strict=True):
        yield f"1080p to {heat.consumers}", {"cpu_us": cpu / heat.messages / 1e3, "x_one": cpu / spent[0]}


def _round_trips(title: str, heat: Heat, scale: Scale, *extra: str) -> Iterator[Row]:
    runs = _interleave(["floor", "funnelflow", *extra, *_peers()], scale, heat)
    laps = {name: [np.diff(run["marks"])[::2] / 1e3 for run in runs[name]] for name in runs if runs[name]}
    medians = {name: np.median(rounds) for name, rounds in laps.items()}
    for name, rounds in laps.items():
        cpu = np.median([run["cpu_ns"] for run in runs[name]]) / heat.messages / 1e3
        figures = {"median_us": medians[name], "p99_us": np.percentile(rounds, 99), "cpu_us": cpu}
        bases = [base for base in ("floor", "iceoryx2", "funnelflow") if base in medians]
        yield f"round trip, {title}: {name}", figures | {f"x_{base}": medians[name] / medians[base] for base in bases}
    for name in runs.keys() - laps.keys():
        yield f"round trip, {title}: {name}", {"unfinished": scale.rounds}


def throughput(scale: Scale) -> Iterator[Row]:
    names = ["funnelflow", *(name for name in _peers() if name != "iceoryx2")]
    for consumers, count in ((1, scale.of(30_000)), (8, scale.of(8000))):
        runs = _interleave(names, scale, Heat("flood", count, 0, consumers))
        rates = {name: [count / np.ptp(run["marks"]) * 1e9 for run in runs[name]] for name in runs}
        for name in runs:
            lost = sum(count - received for run in runs[name] for received in run["received"])
            rate = np.median(rates[name] or [np.nan])
            figures = {"per_second": rate, "x_funnelflow": rate / np.median(rates["funnelflow"]), "lost": lost}
            yield f"throughput to {consumers}: {name}", figures | {"unfinished": scale.rounds - len(runs[name])}


def launch(scale: Scale) -> Iterator[Row]:
    runs = _interleave(["funnelflow", *(set(_peers()) & {"ezmsg"})], Scale(2 * scale.rounds, 1), Heat("launch", 1))
    seconds = {name: np.median([run["marks"][-1] - run["began"] for run in runs[name]]) / 1e9 for name in runs}
    for name in runs:
        yield (
            f"launch to first answer: {name}",
            {"seconds": seconds[name], "x_funnelflow": seconds[name] / seconds["funnelflow"]},
        )


def _interleave(names: list[str], scale: Scale, heat: Heat) -> dict[str, list[Any]]:
    runs: dict[str, list[Any]] = {name: [] for name in names}
    for k in range(scale.rounds):
        for name in names[k % len(names) :] + names[: k % len(names)]:
            if run := _race(name, heat):
                runs[name].append(run)
            elif name not in PEERS:
                raise RuntimeError(f"{name} did not finish the {heat.kind} race")
    return runs


def _our_actors(heat: Heat, is_one_way: bool) -> dict[str, Any]:
    consumer = {"use": f"{RIVALS}.ours:{'Viewer' if is_one_way else 'Consumer'}", "inputs": {"ball": "driver/out"}}
    kind = "Camera" if is_one_way else "PacedDriver" if heat.rate else "WideDriver"
    driver = {
        "use": f"{RIVALS}.ours:{kind}",
        "params": {"period": 1 / heat.rate} if heat.rate else {},
        "inputs": {} if is_one_way else {f"back{k or ''}": f"c{k}/out" for k in range(heat.consumers)},
    }
    return {f"c{k}": consumer for k in range(heat.consumers)} | {"driver": driver}


def _race(name: str, heat: Heat) -> dict[str, Any] | None:
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        if name.startswith("funnelflow"):
            graph = write_graph(folder, _our_actors(heat, "one way" in name))
            command = [*FUNNELFLOW, "run", str(graph), *(["--record", "run.mcap"] if "recording" in name else [])]
        else:
            command = [sys.executable, "-m", f"{RIVALS}.{'on_' * (name in PEERS)}{name}"]
        result = folder / "result.json"
        (folder / "began").write_text(str(time.monotonic_ns()))
        process = subprocess.Popen(
            [*_confinement(), *command],
            cwd=folder,
            env=os.environ | STEADY_HEAP | {"FUNNELFLOW_RACE": json.dumps(heat._asdict() | {"folder": temporary})},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL if name in PEERS else None,
            process_group=0,  # not a session, which Linux would schedule as a group of its own
        )
        try:
            (folder / "pid").write_text(str(process.pid))
            process.wait(PATIENCE)
        except subprocess.TimeoutExpired:
            process.terminate()  # so that it can end its own children
            time.sleep(3)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
        return (
            json.loads(result.read_text()) | {"began": int((folder / "began").read_text())} if result.exists() else None
        )


@cache
def _confinement() -> list[str]:
    """Peers look for each other by multicast, so they run only in a network namespace of their own.

    A user namespace is the second choice: in it they may not lock memory, and so cannot share it.
    """
    for options in (["--net"], ["--net", "--map-root-user"]):
        prefix = ["unshare", *options, sys.executable, "-P", str(Path(__file__).with_name("confine.py"))]
        with tempfile.TemporaryDirectory() as folder, suppress(OSError):
            if subprocess.run([*prefix, sys.executable, "-c", ""], cwd=folder, capture_output=True).returncode == 0:
                return prefix
    return []


def _peers() -> list[str]:
    return [name for name in PEERS if importlib.util.find_spec(name) and _confinement()]


def _absent() -> Iterator[Row]:
    for name in sorted(set(PEERS) - set(_peers())):
        yield name, {"skipped": "install the `bench` extra" if _confinement() else "no network namespace can be made"}
