"""Running our own code under an actor's `python` and `env`, where Funnelflow need not be installed."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import msgpack

from ..graph import ActorSpec
from ..problems import BadInput, Where

PACKAGES = ("documents", "runtime", "control", "actors")
NEEDS = "It must be Python 3.11 or later, with pyzmq, msgpack and numpy."


def interpreter_for(spec: ActorSpec | None, scratch: Path) -> tuple[str, dict[str, str]]:
    """The program and its environment. Another interpreter is shown our packages, and none of our libraries."""
    env = dict(os.environ) | (spec.env if spec else {})
    if not (spec and spec.python):
        return sys.executable, env
    if not (links := scratch / "lib" / "funnelflow").exists():
        links.mkdir(parents=True)
        for package in PACKAGES:
            (links / package).symlink_to(Path(__file__).resolve().parents[1].with_name(package))
    return spec.python, env | {"PYTHONPATH": os.pathsep.join(filter(None, [str(links.parent), env.get("PYTHONPATH")]))}


def run_apart(spec: ActorSpec, module: str, job: Any, where: Where) -> Any:
    """Run a module that calls `do_job`, and return its result."""
    with tempfile.TemporaryDirectory() as folder:
        python, env = interpreter_for(spec, Path(folder))
        (file := Path(folder) / "job").write_bytes(msgpack.packb(job))  # pyright: ignore[reportArgumentType]
        try:
            done = subprocess.run(
                [python, "-P", "-m", module, file], env=env, stdin=subprocess.DEVNULL, capture_output=True
            )
        except OSError as error:
            raise BadInput(where, f"cannot run {python}: {error.strerror}. Check the path of its `python`.") from None
        if not (result := file.with_name("result")).exists():
            last_words = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise BadInput(where, f"{python} cannot run an actor: {last_words or 'it said nothing'}. {NEEDS}")
        error, value = msgpack.unpackb(result.read_bytes(), strict_map_key=False)
    if error:
        raise BadInput(None, error)
    return value


def do_job(work: Any) -> None:
    """The other side of `run_apart`."""
    file = Path(sys.argv[1])
    try:
        result = None, work(msgpack.unpackb(file.read_bytes(), strict_map_key=False))
    except BadInput as error:
        result = str(error), None
    file.with_name("result").write_bytes(msgpack.packb(result))  # pyright: ignore[reportArgumentType]
    os._exit(0)  # an actor's own threads must not keep the process alive
