"""new."""

import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Annotated

import typer

from ...runtime.problems import BadInput, Refused
from .output import Json, conclude

TEMPLATE = Path(__file__).parents[1] / "template"
FILES = ("graph.yaml", "messages.py", "sensor.py", "filter.py", "test_replay.py")
BASELINE = "baseline.mcap"


def new(
    folder: Annotated[Path, typer.Argument(metavar="NAME", help="The project's folder.")], as_json: Json = False
) -> None:
    """Write a small working project: a graph, two actors and a replay test."""
    files = [folder / name for name in (*FILES, BASELINE)]
    try:
        if folder.exists() and not folder.is_dir():
            raise BadInput(folder, "this is a file. Choose another name.")
        if taken := [file.name for file in files if file.exists() or file.is_symlink()]:
            raise BadInput(folder, f"it holds {', '.join(taken)} already. Choose another name.")
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise BadInput(folder, f"cannot make this folder: {error.strerror}. Choose another name.") from None
    try:
        for name in FILES:
            shutil.copyfile(TEMPLATE / name, folder / name)
        _record_baseline(folder)
    except BaseException:
        for file in filter(Path.exists, files):
            file.unlink()
        raise
    steps = [f"cd {shlex.quote(str(folder))}", "funnelflow run graph.yaml --view", "pytest"]
    text = "\n  ".join([f"{folder} now holds {', '.join(file.name for file in files)}. Next:", *steps])
    conclude(as_json, {"folder": folder, "files": files}, text)


def _record_baseline(folder: Path) -> None:
    program = [sys.executable, "-P", "-c", f"from {__package__} import main; main()"]
    arguments = ["run", "graph.yaml", "--clock", "sim", "--duration", "2", "--single-process", "--record", BASELINE]
    done = subprocess.run([*program, *arguments], cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise Refused(f"the new project does not run in {folder}, so it is not kept:\n{done.stderr.strip()}")
