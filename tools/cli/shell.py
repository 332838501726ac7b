"""How a command ends: its exit code, and the form that an error takes."""

import io
import os
import sys

from ...runtime.problems import BadInput, Refused
from .commands import app
from .output import emit, keep_stdout_for_json


def run_command() -> None:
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
