"""record start, and record stop."""

from pathlib import Path
from typing import Annotated

import typer

from .output import Force, Json, Name, conclude, say

record = typer.Typer(help="Start and stop recording while a graph runs.", no_args_is_help=True)


@record.command()
def start(
    file: Annotated[Path | None, typer.Argument(help="By default, the next numbered one.")] = None,
    force: Force = False,
    name: Name = None,
    as_json: Json = False,
) -> None:
    """Begin an episode: a file that holds the run from now on, and replays alone."""
    from ...runtime.client import Client
    from ...runtime.client.episodes import start_recording

    path = start_recording(Client(name), file, force)
    conclude(as_json, {"path": path}, f"recording to {path}")


@record.command()
def stop(
    discard: Annotated[bool, typer.Option("--discard", help="Delete what has been recorded.")] = False,
    name: Name = None,
    as_json: Json = False,
) -> None:
    """End the recording, and wait until it is on the disk. The graph runs on."""
    from ...runtime.client import Client
    from ...runtime.client.episodes import stop_recording

    paths = stop_recording(Client(name), discard, say)
    text = "\n".join(f"{'discarded' if discard else 'saved'} {path}" for path in paths)
    conclude(as_json, {"path": paths[0], "files": paths, "discarded": discard}, text)
