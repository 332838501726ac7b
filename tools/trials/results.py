"""What trials add up to."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from math import sqrt
from statistics import median
from typing import Any, TypeGuard


def wilson(successes: int, trials: int, z: float = 1.96) -> tuple[float, float]:
    """The 95% interval of a success rate. Unlike the normal one, it has a width at 10 of 10."""
    centre = successes + z**2 / 2
    spread = z * sqrt(successes * (trials - successes) / trials + z**2 / 4)
    return max((centre - spread) / (trials + z**2), 0), min((centre + spread) / (trials + z**2), 1)


def summarise(results: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Of the trials of one condition."""
    successes = sum(r["success"] for r in results)
    branches = Counter()
    audit = Counter()
    achieved = defaultdict(list)
    for r in results:
        branches.update(r["branches"])
        audit.update(r.get("audit", {}))
        for kind, size in _disturbances(r["result"]):
            achieved[kind].append(size)

    def typical(key: str) -> float | None:
        values = [r["result"][key] for r in results if r["success"] and _is_number(r["result"].get(key))]
        return median(values) if values else None

    return {
        "trials": len(results),
        "successes": successes,
        "interval": wilson(successes, len(results)),
        "seconds_to_grasp": typical("seconds_to_grasp"),
        "seconds": typical("seconds"),
        "steps": typical("steps"),
        "achieved": {
            kind: {"count": len(sizes), "median": median(sizes), "least": min(sizes, key=abs)}
            for kind, sizes in achieved.items()
        },
        "branches": {branch: count / branches.total() for branch, count in branches.most_common()},
        "audit": dict(audit),
        "failures": [
            {key: r.get(key) for key in ("number", "seed", "drawn", "failure", "recording")}
            for r in results
            if not r["success"]
        ],
    }


def _disturbances(result: dict[str, Any]) -> list[tuple[str, float]]:
    """Where the key holds what our referee puts there. Another actor may use it for anything."""
    listed = result.get("disturbances")
    entries = [entry for entry in listed if isinstance(entry, dict)] if isinstance(listed, list) else []
    pairs = [(entry.get("kind"), entry.get("achieved")) for entry in entries]
    return [(kind, size) for kind, size in pairs if isinstance(kind, str) and _is_number(size)]


def _is_number(value: Any) -> TypeGuard[float]:
    return type(value) in (int, float)


HEAD = ("condition", "successes", "95% interval", "grasp (s)", "done (s)", "disturbance: median (least)", "branches")


def row(name: str, summary: dict[str, Any]) -> list[str]:
    def size(kind: str, value: float) -> str:
        return f"{value:.1f}°" if kind == "push" else f"{100 * value:.1f} cm"

    def time(key: str) -> str:
        return "-" if summary[key] is None else f"{summary[key]:.2f}"

    return [
        name,
        f"{summary['successes']}/{summary['trials']}",
        "{:.0%} to {:.0%}".format(*summary["interval"]),
        time("seconds_to_grasp"),
        f"{summary['steps']:g} steps" if summary["seconds"] is None and summary.get("steps") else time("seconds"),
        ", ".join(f"{k} {size(k, a['median'])} ({size(k, a['least'])})" for k, a in summary["achieved"].items()) or "-",
        ", ".join(f"{branch} {share:.0%}" for branch, share in summary["branches"].items()),
    ]
