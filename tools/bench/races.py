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
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from .common import FUNNELFLOW, Row, Scale, write_graph
from .rivals import WARM_UP

PEERS = ("zenoh", "ezmsg", "dora")
PATIENCE = 90
# For all alike. Otherwise glibc may hand each frame's memory back to the kernel, which costs some peers threefold.
STEADY_HEAP = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**27)}


def round_trips(scale: Scale) -> Iterator[Row]:
    for kind, count, extra in (("small", 2000, ["funnelflow, recording"]), ("frame", 300, [])):
        runs = _interleave(["floor", "funnelflow", *extra, *_peers()], scale, kind, scale.of(count), 1)
        laps = {name: [np.diff(run["marks"][WARM_UP:]) / 1e3 for run in runs[name]] for name in runs if runs[name]}
        for name, rounds in laps.items():
            figures = {
                "median_us": np.median(np.concatenate(rounds)),
                "p99_us": np.percentile(np.concatenate(rounds), 99),
            }
            for base in ("floor", "funnelflow"):
                figures[f"x_{base}"] = figures["median_us"] / np.median(np.concatenate(laps[base]))
            yield f"round trip, {kind}: {name}", figures
    yield from _absent()


def throughput(scale: Scale) -> Iterator[Row]:
    for consumers, count in ((1, scale.of(30_000)), (8, scale.of(8000))):
        runs = _interleave(["funnelflow", *_peers()], scale, "flood", count, consumers)
        rates = {name: [count / np.ptp(run["marks"]) * 1e9 for run in runs[name]] for name in runs}
        for name in runs:
            lost = sum(count - received for run in runs[name] for received in run["received"])
            rate = np.median(rates[name] or [np.nan])
            figures = {"per_second": rate, "x_funnelflow": rate / np.median(rates["funnelflow"]), "lost": lost}
            yield f"throughput to {consumers}: {name}", figures | {"unfinished": scale.rounds - len(runs[name])}


def launch(scale: Scale) -> Iterator[Row]:
    runs = _interleave(["funnelflow", *(set(_peers()) & {"ezmsg"})], Scale(2 * scale.rounds, 1), "launch", 1, 1)
    seconds = {name: np.median([run["marks"][0] - run["began"] for run in runs[name]]) / 1e9 for name in runs}
    for name in runs:
        yield (
            f"launch to first answer: {name}",
            {"seconds": seconds[name], "x_funnelflow": seconds[name] / seconds["funnelflow"]},
        )


def _interleave(names: list[str], scale: Scale, kind: str, count: int, consumers: int) -> dict[str, list[Any]]:
    runs: dict[str, list[Any]] = {name: [] for name in names}
    for k in range(scale.rounds):
        for name in names[k % len(names) :] + names[: k % len(names)]:
            if run := _race(name, kind, count, consumers):
                runs[name].append(run)
            elif name not in PEERS:
                raise RuntimeError(f"{name} did not finish the {kind} race")
    return runs


def _race(name: str, kind: str, count: int, consumers: int) -> dict[str, Any] | None:
    with tempfile.TemporaryDirectory() as temporary:
        folder, rivals = Path(temporary), f"{__package__}.rivals"
        if name.startswith("funnelflow"):
            inputs = {f"back{k or ''}": f"c{k}/out" for k in range(consumers)}
            actors = {
                f"c{k}": {"use": f"{rivals}.ours:Consumer", "inputs": {"ball": "driver/out"}} for k in range(consumers)
            }
            graph = write_graph(folder, actors | {"driver": {"use": f"{rivals}.ours:WideDriver", "inputs": inputs}})
            command = [*FUNNELFLOW, "run", str(graph), *(["--record", "run.mcap"] if "recording" in name else [])]
        else:
            command = [sys.executable, "-m", f"{rivals}.{'on_' * (name in PEERS)}{name}"]
        result = folder / "result.json"
        (folder / "began").write_text(str(time.monotonic_ns()))
        process = subprocess.Popen(
            [*_confinement(), *command],
            cwd=folder,
            env=os.environ | STEADY_HEAP | {"FUNNELFLOW_RACE": json.dumps([kind, count, consumers, str(result)])},
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL if name in PEERS else None,
            start_new_session=True,
        )
        try:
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
