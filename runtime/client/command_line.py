"""Running a `funnelflow` command for a script.

`run` and `apply` import the actors' files, which must be read afresh and stay out of the script's own process.
"""

import json
import math
import os
import subprocess
import sys
import weakref
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

from ..coordinator.options import FIXED_HASHES
from ..messages.params import to_plain
from ..problems import BadInput, Refused

PROGRAM = [sys.executable, "-P", "-c", "from funnelflow.tools.cli import main; main()"]
BAD_INPUT = 2  # an exit status

# A run stops when nobody is left to read its answer. So a child that the script forks must not hold the pipe open.
_pipes: "weakref.WeakSet[IO[bytes]]" = weakref.WeakSet()
os.register_at_fork(after_in_child=lambda: [pipe.close() for pipe in _pipes])


def start_command(
    command: str, graph: str | Path, settings: Mapping[str, Any], options: Mapping[str, Any], folder: Path
) -> "subprocess.Popen[bytes]":
    """An option that is True is a flag, and one that is None or False is left out."""
    words = [f"--set={name}={_to_yaml(to_plain(value))}" for name, value in settings.items()]
    for name, value in options.items():
        if value is not None and value is not False:
            words.append(f"--{name}" if value is True else f"--{name}={value}")
    try:
        process = subprocess.Popen(
            [*PROGRAM, command, "--json", *words, "--", str(graph)],
            bufsize=0,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            cwd=folder,
            env=FIXED_HASHES | os.environ,
            start_new_session=True,  # Ctrl-C is for the script, which decides what becomes of the run
        )
    except OSError as error:
        raise BadInput(command, f"the system refuses: {error.strerror}. Keep bulk data in a file.") from None
    assert process.stdout
    _pipes.add(process.stdout)
    return process


def read_answer(process: "subprocess.Popen[bytes]", output: bytes) -> dict[str, Any]:
    """Give the answer of a command that has ended, or raise its error."""
    if not output:
        raise Refused(f"funnelflow has ended with the status {process.returncode}, and no answer")
    answer = json.loads(output)
    if "error" not in answer:
        return answer
    if process.returncode == BAD_INPUT:
        raise BadInput(None, answer["error"])
    raise Refused(answer["error"])


def _to_yaml(value: Any) -> str:
    """JSON is YAML, but for the numbers that it lacks."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_to_yaml(key)}: {_to_yaml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_to_yaml, value)) + "]"
    if isinstance(value, float) and not math.isfinite(value):
        return str(value).replace("inf", ".inf").replace("nan", ".nan")
    try:
        return json.dumps(value)
    except TypeError:
        raise BadInput("set", f"no parameter has the type {type(value).__name__}. Give a plainer value.") from None
