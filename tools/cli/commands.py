"""The table of commands. Each imports what it needs when it runs, so that all start quickly."""

from typing import Annotated

import typer

from . import bench, graphs, lab, live, logs, new, plans, running, studies, vision

app = typer.Typer(
    help="Run, swap and replay graphs of actors, and plan for the controller that runs on them.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)


def _print_version(is_wanted: bool) -> None:
    if is_wanted:
        from importlib.metadata import version

        print(f"funnelflow {version('funnelflow')}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


for panel, commands in {
    "Graphs": [new.new, running.run, graphs.check, graphs.graph, graphs.keygen],
    "A running graph": [live.status, live.echo, live.swap, live.set_params, live.apply, live.stop],
    "Recordings": [logs.replay],
    "Studies": [studies.trials, studies.report, bench.bench],
    "Plans": [plans.plan, plans.verify],
    "The lab": [vision.tag, vision.track, vision.calibrate, lab.arm],
}.items():
    for command in commands:
        app.command(command.__name__.partition("_")[0], rich_help_panel=panel)(command)
app.add_typer(logs.log, name="log", rich_help_panel="Recordings")
