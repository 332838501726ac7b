"""Finding the graphs that this user has running. Each has a private folder, whose `name` file it keeps locked."""

import fcntl
import itertools
import os
import random
import tempfile
import time
from pathlib import Path
from typing import IO

from ..problems import BadInput, unknown

LONGEST_ROOT = 60  # a socket's whole path must fit in 107 bytes


def _root() -> Path:
    root = tempfile.gettempdir()
    return Path(root if len(os.fsencode(root)) < LONGEST_ROOT else "/tmp")


def new_folder() -> Path:
    return _root() / f"funnelflow-{os.urandom(6).hex()}"


def is_alive(folder: Path) -> bool:
    try:
        with (folder / "name").open() as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return folder.stat().st_uid == os.getuid()
    except OSError:
        pass
    return False


def running() -> dict[Path, str]:
    found = {}
    for folder in sorted(_root().glob("funnelflow-*")):
        try:
            if is_alive(folder) and (name := (folder / "name").read_text()):
                found[folder] = name
        except OSError:  # it has just ended
            continue
    return found


def claim(folder: Path, wanted: str, exactly: bool) -> tuple[str, IO[str]]:
    """The name, and the open file that holds it. Unless `exactly`, a name that is taken gets a number."""
    file = (folder / "name").open("w")
    fcntl.flock(file, fcntl.LOCK_EX)
    while True:
        taken = set(running().values())
        if exactly and wanted in taken:
            file.close()
            raise BadInput(f"--name {wanted}", "a graph of this name is running. Stop it, or choose another.")
        numbered = (f"{wanted}-{k}" for k in itertools.count(2))
        name = next(name for name in itertools.chain([wanted], numbered) if name not in taken)
        print(name, end="", file=file, flush=True)
        if list(running().values()).count(name) == 1:
            return name, file
        file.seek(0)  # another launcher chose it in the same instant
        file.truncate()
        time.sleep(random.uniform(0, 0.05))


def find(name: str | None) -> Path:
    graphs = {name: folder for folder, name in running().items()}
    if not graphs:
        raise BadInput(name and f"--name {name}", "no graph is running. Start one with `funnelflow run`.")
    if name is None and len(graphs) > 1:
        raise BadInput(None, f"several graphs are running: {', '.join(sorted(graphs))}. Choose one with --name.")
    if name is not None and name not in graphs:
        raise BadInput(f"--name {name}", unknown("running graph", name, graphs))
    return graphs[name] if name else next(iter(graphs.values()))
