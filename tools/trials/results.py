"""The folder in which a suite's results gather, and their statistics."""

import hashlib
import json
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from math import sqrt
from pathlib import Path
from statistics import median
from typing import Any

from ...runtime.graph import Graph
from ...runtime.problems import BadInput
from .. import launch

PACKAGES = ("runtime", "control", "actors")


def fingerprint(graphs: Iterable[Graph]) -> str:
    """Of all the code and files that trials depend on, so that old results never stand for new code."""
    files = {file for package in PACKAGES for file in (launch.LIBRARY.parent / package).rglob("*.[px][ym]*")}
    for spec in (spec for graph in graphs for spec in graph.actors.values()):
        named = [spec.use, *(value for value in spec.params.values() if isinstance(value, str))]
        for path in ((spec.path or Path()) / re.sub(r":\w+$", "", name) for name in named):
            with suppress(OSError):
                if path.is_file():
                    files |= {path, *(path.parent.glob("*.py") if path.suffix == ".py" else ())}
    digest = hashlib.sha256()
    for file in sorted(files):
        if file.suffix != ".pyc":
            digest.update(file.read_bytes())
    return digest.hexdigest()


class Results:
    """`trials.jsonl` has a line for each trial that has run. `summary.json` has a table for each variant."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.done = folder, {}
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with (folder / "trials.jsonl").open("a+") as file:
                file.seek(0)
                for line in file:
                    with suppress(ValueError):  # the last line of a run that was killed
                        result = json.loads(line)
                        self.done[result["key"]] = result
        except OSError as error:
            raise BadInput(folder, f"cannot keep results here: {error.strerror}. Give --output FOLDER.") from None

    def add(self, key: str, result: dict[str, Any], recording: bytes | None) -> None:
        if recording:
            name = re.sub(r"[^\w.-]", "_", result["condition"])[:80]
            path = self.folder / f"{name}-{result['number']}-{key[:6]}.mcap"
            path.write_bytes(recording)
            result["recording"] = str(path)
        self.done[key] = result | {"key": key}
        with (self.folder / "trials.jsonl").open("a") as file:
            file.write(f"\n{json.dumps(self.done[key])}\n".removeprefix("\n" if not file.tell() else ""))

    def publish(self, suite: str, variant: str, conditions: dict[str, Any]) -> None:
        path = self.folder / "summary.json"
        try:
            variants = json.loads(path.read_text())["variants"]
        except (OSError, ValueError, KeyError):
            variants = {}
        variants[variant] = variants.get(variant, {}) | conditions
        path.write_text(json.dumps({"suite": suite, "variants": variants}, indent=1))


def wilson(successes: int, trials: int, z: float = 1.96) -> tuple[float, float]:
    """The 95% interval of a success rate. Unlike the normal one, it has a width at 10 of 10."""
    centre = successes + z**2 / 2
    spread = z * sqrt(successes * (trials - successes) / trials + z**2 / 4)
    return max((centre - spread) / (trials + z**2), 0), min((centre + spread) / (trials + z**2), 1)


def summarise(results: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Of the trials of one condition."""
    successes = sum(r["success"] for r in results)
    branches = Counter()
    achieved = defaultdict(list)
    for r in results:
        branches.update(r["branches"])
        for disturbance in r["result"].get("disturbances", ()):
            achieved[disturbance["kind"]].append(disturbance["achieved"])

    def typical(key: str) -> float | None:
        values = [r["result"][key] for r in results if r["success"] and r["result"].get(key) is not None]
        return median(values) if values else None

    return {
        "trials": len(results),
        "successes": successes,
        "interval": wilson(successes, len(results)),
        "seconds_to_grasp": typical("seconds_to_grasp"),
        "seconds": typical("seconds"),
        "achieved": {
            kind: {"count": len(sizes), "median": median(sizes), "least": min(sizes, key=abs)}
            for kind, sizes in achieved.items()
        },
        "branches": {branch: count / branches.total() for branch, count in branches.most_common()},
        "failures": [
            {key: r.get(key) for key in ("number", "seed", "drawn", "failure", "recording")}
            for r in results
            if not r["success"]
        ],
    }


HEAD = ("condition", "successes", "95% interval", "grasp (s)", "done (s)", "disturbance: median (least)", "branches")


def row(name: str, summary: dict[str, Any]) -> list[str]:
    def size(kind: str, value: float) -> str:
        return f"{value:.1f}°" if kind == "push" else f"{100 * value:.1f} cm"

    return [
        name,
        f"{summary['successes']}/{summary['trials']}",
        "{:.0%} to {:.0%}".format(*summary["interval"]),
        *("-" if summary[key] is None else f"{summary[key]:.2f}" for key in ("seconds_to_grasp", "seconds")),
        ", ".join(f"{k} {size(k, a['median'])} ({size(k, a['least'])})" for k, a in summary["achieved"].items()) or "-",
        ", ".join(f"{branch} {share:.0%}" for branch, share in summary["branches"].items()),
    ]
