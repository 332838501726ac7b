"""bench."""

import importlib
import os
import platform
import time
from typing import Annotated, Any

import typer

from ...runtime.problems import BadInput, unknown
from .output import Json, conclude, say

SECTIONS = {
    "races": ("round_trips", "paced", "loaded", "fan_out", "throughput", "launch"),
    "graphs": ("swaps", "idle", "size", "logs", "soak"),
    "chaos": ("chaos",),
    "carrot": ("controller", "planning"),
    "scenes": ("scenes",),
    "flips": ("simulation", "latency"),
}
SLOW = ("soak", "planning", "scenes", "chaos")
NOISY = 0.05


def bench(
    only: Annotated[
        list[str] | None, typer.Argument(metavar="[SECTION]...", help=f"By default, all but {', '.join(SLOW)}.")
    ] = None,
    rounds: Annotated[int, typer.Option(min=1)] = 3,
    quick: Annotated[bool, typer.Option("--quick", help="One short round, to see that it works.")] = False,
    as_json: Json = False,
) -> None:
    """Measure Funnelflow beside the floor and its peers. Compare figures only within one run."""
    from ...runtime.coordinator.options import ONE_THREAD

    os.environ.update(ONE_THREAD | os.environ)
    from ..bench.common import Scale, stolen_seconds

    homes = {section: module for module, sections in SECTIONS.items() for section in sections}
    if strangers := [section for section in only or () if section not in homes]:
        raise BadInput("SECTION", unknown("section", strangers[0], homes))
    machine = f"{len(os.sched_getaffinity(0))} cores, {platform.machine()}, Python {platform.python_version()}"
    print(machine)
    results: dict[str, Any] = {}
    for section in only or [section for section in homes if section not in SLOW]:
        measure = getattr(importlib.import_module(f"..bench.{homes[section]}", __package__), section)
        began, stolen = time.monotonic(), stolen_seconds()
        for name, figures in measure(Scale(1, 0.1) if quick else Scale(rounds, 1)):
            results[name] = figures
            print(f"{name:52}", "  ".join(f"{key} {_figure(value)}" for key, value in figures.items()), flush=True)
        if (share := (stolen_seconds() - stolen) / (time.monotonic() - began)) > NOISY:
            say(f"{section}: other virtual machines took {share:.0%} of the cores' time. Measure it again.")
    conclude(as_json, {"machine": machine, "results": results}, "")


def _figure(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
