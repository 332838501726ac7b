"""run, check and graph."""

import asyncio
import math
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Literal

import typer

from ...runtime.graph import JOURNAL, Graph
from ...runtime.live.options import Options
from ...runtime.problems import BadInput
from .. import launch
from .output import Force, Json, Settings, brief, check_writable, conclude, emit, say

GraphName = Annotated[
    str, typer.Argument(metavar="GRAPH", help="A graph file, or the name of a shipped graph.")
]
ENDINGS = {
    "finished": "finished",
    "duration": "ran for its duration",
    "idle": "has nothing left to do",
    "stopped": "was stopped",
    "crashed": "failed",
}


def run(
    graph: GraphName,
    settings: Settings = None,
    clock: Annotated[
        Literal["real", "sim"], typer.Option(help="sim is reproducible, and as fast as it can be.")
    ] = "real",
    seed: Annotated[int, typer.Option(min=0, max=2**63 - 1)] = 0,
    duration: Annotated[float | None, typer.Option(min=0, help="End after this many seconds.")] = None,
    record: Annotated[Path | None, typer.Option(help="Record to this file.")] = None,
    no_record: Annotated[bool, typer.Option("--no-record", help="Leave out the graph's logger.")] = False,
    force: Force = False,
    name: Annotated[str | None, typer.Option(help="What `status` and `swap` know this run by.")] = None,
    watch: Annotated[bool, typer.Option("--watch", help="Swap an actor whenever its file is saved.")] = False,
    single_process: Annotated[
        bool, typer.Option("--single-process", help="Run every actor in this process.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Check a graph, then run it."""
    if duration is not None and not math.isfinite(duration):
        raise BadInput("--duration", "give a number of seconds, or leave it out")
    entries, stem, files = launch.read(graph, settings or (), record or not no_record), Path(graph).stem, []

    def make_graph() -> Graph:
        checked = launch.resolve(entries, clock, seed)
        for path, overwrite in launch.name_recordings(checked, stem, force):
            check_writable(path, overwrite)
            files.append(path)
        return checked

    options, signals = Options(name or stem, bool(name), duration, watch, single_process), []
    own_process = sum("process" not in entry.settings for entry in entries.values())
    try:
        outcome = asyncio.run(
            launch.launch(make_graph, options, 0 if single_process else own_process, signals)
        )
    finally:
        for path in files:
            if path.is_file() and not path.stat().st_size:
                path.unlink()
    recording = next((str(path) for path in files if path.exists()), None)

    for error in outcome.errors:
        say(error)
    if outcome.unrecorded:
        say(f"{outcome.unrecorded} messages could not be recorded")
    lines = [
        f"{stem} {ENDINGS[outcome.reason]}" + (": no success" if outcome.result and not outcome.ok else "")
    ]
    lines += [f"  {key}: {brief(value)}" for key, value in outcome.result.items() if value is not None]
    lines += [f"  dropped at {port}: {count}" for port, count in outcome.dropped.items()]
    lines += [f"recording: {recording}"] if recording else []
    answer = asdict(outcome) | {"recording": recording}
    if signals:
        emit(answer | {"ok": False}) if as_json else print("\n".join(lines))
        raise typer.Exit(128 + signals[0])
    conclude(as_json, answer, "\n".join(lines), outcome.ok)


def check(graph: GraphName, settings: Settings = None, as_json: Json = False) -> None:
    """Find the mistakes in a graph without running it."""
    checked = launch.resolve(launch.read(graph, settings or ()))
    edges = sum(edge.output != JOURNAL for edge in checked.edges)
    text = f"{graph} is fine: {len(checked.actors)} actors, {edges} edges"
    conclude(as_json, {"actors": list(checked.actors)}, text)


def graph(graph: GraphName, as_json: Json = False) -> None:
    """Print a graph as a Mermaid flowchart. Dotted edges are `latest`."""
    checked = launch.resolve(launch.read(graph))
    ids = {name: f"a{k}" for k, name in enumerate(checked.actors)}  # a name such as `end` would break Mermaid
    lines = ["flowchart LR", *(f'  {ids[name]}["{name}"]' for name in ids)]
    for edge in checked.edges:
        if edge.output != JOURNAL:
            arrow = "-->" if edge.queue else "-.->"
            lines.append(f'  {ids[edge.producer]} {arrow}|"{edge.output}"| {ids[edge.consumer]}')
    conclude(as_json, {"mermaid": "\n".join(lines)}, "\n".join(lines))
