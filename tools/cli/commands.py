"""The table of commands. Only the one that is run is loaded, so that it starts quickly."""

from importlib import import_module
from typing import Annotated

import typer

PANELS = {  # each command as MODULE.FUNCTION. Its name is the function's, up to an underscore.
    "Graphs": ["new.new", "running.run", "graphs.check", "graphs.graph", "graphs.keygen"],
    "A running graph": [
        "status.status",
        "live.echo",
        "live.send",
        "live.ask",
        "live.swap",
        "live.set_params",
        "live.apply",
        "live.stop",
    ],
    "Recordings": ["record.record", "logs.replay", "timing.log"],  # which is `logs.log`, with two more commands
    "Studies": ["studies.trials", "studies.report", "bench.bench"],
    "Plans": ["shapes.shape", "plans.plan", "plans.verify"],
    "The lab": ["vision.tag", "vision.track", "vision.calibrate", "lab.arm", "servo.servo"],
}


def make_app(first_argument: str) -> typer.Typer:
    """With just that command, if it is one."""
    app = typer.Typer(
        help="Run, swap and replay graphs of actors, and plan for the controller that runs on them.",
        no_args_is_help=True,
        pretty_exceptions_enable=False,
    )
    app.callback()(_options)
    homes = {it.split(".")[1].partition("_")[0]: (panel, it) for panel, commands in PANELS.items() for it in commands}
    for name in [first_argument] if first_argument in homes else homes:
        panel, home = homes[name]
        module, attribute = home.split(".")
        command = getattr(import_module(f".{module}", __package__), attribute)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name, rich_help_panel=panel)
        else:
            app.command(name, rich_help_panel=panel)(command)
    return app


def _print_version(is_wanted: bool) -> None:
    if is_wanted:
        from importlib.metadata import version

        print(f"funnelflow {version('funnelflow')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass
