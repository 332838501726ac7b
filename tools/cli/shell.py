"""How a command ends: its exit status, and the form that an error takes."""

import gc
import io
import os
import signal
import sys
import traceback
from contextlib import suppress
from pathlib import Path
from typing import Any

import typer
from typer.main import get_command

from ...runtime.problems import BadInput, Refused, how_to_install
from .commands import make_app
from .output import emit_error, keep_stdout_for_json, say

NO, BAD_INPUT, BROKEN = 1, 2, 3
INTERRUPTED, READER_LEFT = 128 + signal.SIGINT, 128 + signal.SIGPIPE
SHOW_TRACEBACK = "FUNNELFLOW_TRACEBACK"
PACKAGE = Path(__file__).parents[2]


def run_command(arguments: list[str]) -> int:
    """Returns the exit status. docs/limits.md lists them."""
    _prepare_streams(any(argument.partition("=")[0] == "--json" for argument in arguments))
    sys.setrecursionlimit(5000)  # a message may be nested as deeply as msgpack allows, and must still print
    try:
        try:
            return _invoke(arguments)
        finally:
            sys.stdout.flush()
    except BrokenPipeError:  # as after `| head`
        return READER_LEFT
    except SystemExit as ending:
        if isinstance(ending.__context__, BrokenPipeError):  # Rich answers it with status 1
            return READER_LEFT
        raise
    except KeyboardInterrupt:
        return _fail(INTERRUPTED, "interrupted", is_shown=False)
    except BadInput as error:
        return _fail(BAD_INPUT, *error.problems)
    except Refused as error:
        return _fail(NO, str(error))
    except Exception as error:
        if os.environ.get(SHOW_TRACEBACK):
            traceback.print_exc()
        return _fail(BROKEN, _explain(error))
    finally:
        _discard_unwritten()


def _invoke(arguments: list[str]) -> int:
    """Typer's own main would answer a wrong option in no JSON, and a closed pipe with status 1."""
    command = get_command(make_app("".join(arguments[:1])))
    gc.freeze()
    gc.enable()
    if "_FUNNELFLOW_COMPLETE" in os.environ:
        from .completion import complete

        complete(command)
    _check_numbers_of(command)
    try:
        with command.make_context("funnelflow", list(arguments)) as context:
            command.invoke(context)
    except typer.Exit as ending:
        return ending.exit_code
    except (typer.Abort, EOFError):
        raise KeyboardInterrupt from None
    except Exception as error:
        # A usage error. Its class is Click's or Typer's own copy, depending on Typer's version.
        if not (format_message := getattr(error, "format_message", None)):
            raise
        if type(error).__name__ == "NoArgsIsHelpError":  # the help has been printed
            return _fail(BAD_INPUT, "no command is given", is_shown=False)
        context = getattr(error, "ctx", None)
        usage = f"See `{context.command_path if context else 'funnelflow'} --help`."
        raise BadInput(None, f"{format_message().rstrip('.')}. {usage}".replace("?. ", "? ")) from None
    return 0


def _check_numbers_of(command: Any) -> None:
    """An option's range lets NaN through, and integers of any size."""

    def check(context: Any, option: Any, value: Any) -> Any:
        if value != value:
            raise typer.BadParameter("nan is not a number")
        if isinstance(value, int) and abs(value) >= 2**63:
            raise typer.BadParameter(f"this is too large. The limit is {2**63 - 1}")
        return value

    for option in command.params:
        if option.callback is None and option.type.name.startswith(("int", "float")):
            option.callback = check
    for inner in getattr(command, "commands", {}).values():
        _check_numbers_of(inner)


def _explain(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "out of memory. Free some, or raise the limit that `ulimit -v` shows."
    if isinstance(error, ImportError):
        fix = "Install what it names, or install Funnelflow again."
        return how_to_install(error) or f"a library does not load: {error}. {fix}"
    if isinstance(error, FileNotFoundError) and not _has_current_folder():
        return "the current folder has been deleted. Change to another."
    if isinstance(error, OSError) and error.strerror:
        place = f"{error.filename}: " if error.filename else ""
        return f"{place}the system refuses: {error.strerror}"
    frames = [f for f in traceback.extract_tb(error.__traceback__) if Path(f.filename).is_relative_to(PACKAGE)]
    place = f"{Path(frames[-1].filename).relative_to(PACKAGE)}:{frames[-1].lineno}"
    return f"unexpected {type(error).__name__} at {place}: {error!s:.500}. Set {SHOW_TRACEBACK}=1 to see more."


def _has_current_folder() -> bool:
    with suppress(FileNotFoundError):
        return bool(Path.cwd())
    return False


def _fail(status: int, *problems: str, is_shown: bool = True) -> int:
    for problem in problems if is_shown else ():
        say(problem)
    with suppress(OSError):
        emit_error("\n".join(problems))
    return status


def _prepare_streams(wants_json: bool) -> None:
    for number, name in enumerate(("stdin", "stdout", "stderr")):
        if getattr(sys, name) is None:  # it was closed, and the next file to be opened would take its number
            os.dup2(os.open(os.devnull, os.O_RDWR), number)
            os.set_inheritable(number, True)
            setattr(sys, name, os.fdopen(number, "w" if number else "r"))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a terminal that lacks "°" still gets the answer
    if wants_json:
        keep_stdout_for_json()


def _discard_unwritten() -> None:
    """Python would try it again as it exits, and complain."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
