"""The `funnelflow` command. Each command imports what it needs when it runs, so that all start quickly."""

import io
import os
import sys

import typer

from ...runtime.problems import BadInput, Refused
from . import bench, graphs, lab, live, logs, plans, running, studies, vision
from .output import emit, keep_stdout_for_json

app = typer.Typer(
    help="Run, swap and replay graphs of actors, and plan for the controller that runs on them.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for panel, commands in {
    "Graphs": [running.run, graphs.check, graphs.graph, graphs.keygen],
    "A running graph": [live.status, live.echo, live.swap, live.set_params, live.stop],
    "Recordings": [logs.replay],
    "Studies": [studies.trials, studies.report, bench.bench],
    "Plans": [plans.plan, plans.verify],
    "The lab": [vision.tag, vision.track, vision.calibrate, lab.arm],
}.items():
    for command in commands:
        app.command(command.__name__.partition("_")[0], rich_help_panel=panel)(command)
app.add_typer(logs.log, name="log", rich_help_panel="Recordings")


def main() -> None:
    """Exit 0: done. Exit 1: it ran, and the answer is no. Exit 2: bad input."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a terminal that lacks "°" still gets the answer
    wants_json = "--json" in sys.argv
    if wants_json:
        keep_stdout_for_json()
    try:
        app(prog_name="funnelflow")
    except (BadInput, Refused) as error:
        print(error, file=sys.stderr)
        if wants_json:
            emit({"ok": False, "error": str(error)})
        sys.exit(2 if isinstance(error, BadInput) else 1)
    except BrokenPipeError:  # as after `| head`
        os._exit(0)
