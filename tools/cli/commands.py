"""The table of commands. Each imports what it needs when it runs, so that all start quickly."""

import typer

from . import bench, graphs, lab, live, logs, plans, running, studies, vision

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
