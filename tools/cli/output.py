"""What the commands share: options, and how an answer is given."""

import json
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Annotated, Any

import typer

from ...documents.terminal import indented, one_line, printable
from ...runtime.config.entries import parse_setting
from ...runtime.messages.arrays import is_array
from ...runtime.messages.params import nest_settings
from ...runtime.messages.plain import jsonable, to_list
from ...runtime.problems import BadInput

GraphName = Annotated[str, typer.Argument(metavar="GRAPH", help="A graph file, or a shipped graph's name.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]
Name = Annotated[str | None, typer.Option(help="The running graph, if there are several.")]
Force = Annotated[bool, typer.Option("--force", help="Overwrite the file if it exists.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=YAML", help="An argument or ACTOR.PARAM."),
]

_json_descriptor: int | None = None


def keep_stdout_for_json() -> None:
    """Whatever else is printed, by actors, their processes or C libraries, goes to standard error."""
    global _json_descriptor
    _json_descriptor = os.dup(1)
    os.dup2(2, 1)


def emit(answer: Any, raw: bool = False) -> None:
    """One line of JSON. It is not buffered, so nothing is left to fail once its reader has gone."""
    rest = memoryview(f"{answer if raw else json.dumps(jsonable(answer))}\n".encode())
    while rest:
        rest = rest[os.write(answer_descriptor(), rest) :]


def emit_error(error: str) -> None:
    if _json_descriptor is not None:
        emit({"ok": False, "error": error})


def answer_descriptor() -> int:
    """Of the standard output that the command was started with."""
    return 1 if _json_descriptor is None else _json_descriptor


def conclude(as_json: bool, answer: dict[str, Any], text: str, ok: bool = True) -> None:
    if as_json:
        emit({"ok": ok} | answer)
    elif text:
        print(printable(text))
    if not ok:
        raise typer.Exit(1)


def say(text: str) -> None:
    """Progress and warnings. If they cannot be shown, the work goes on."""
    with suppress(OSError):
        print(indented(text), file=sys.stderr, flush=True)


def table(head: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = [[one_line(str(cell)) for cell in row] for row in (head, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def brief(value: Any) -> str:
    """A message on one line, with its bulk left out."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{one_line(str(key))}: {brief(item)}" for key, item in value.items()) + "}"
    if is_array(value):
        return (
            brief(to_list(value))
            if 0 < value.size <= 32 or value.shape == (0,)
            else f"<{value.dtype} {'×'.join(map(str, value.shape))}>"
        )
    if isinstance(value, list):
        return "[" + ", ".join(map(brief, value)) + "]"
    if isinstance(value, bytes):
        return f"<{len(value)} bytes>"
    if isinstance(value, float):
        return f"{value:.6g}"
    return one_line(json.dumps(value, ensure_ascii=False, default=str))


def by_actor(settings: list[str] | None, actor: str | None = None) -> dict[str, dict[str, Any]]:
    """The values of `--set`. Where the command names the actor, a setting need not."""
    plain = {}
    for setting in settings or ():
        name, node = parse_setting(setting, "ACTOR.PARAM=VALUE")
        plain[name if actor is None or name.startswith(f"{actor}.") else f"{actor}.{name}"] = node.plain()
    return nest_settings(plain)


def check_range(start: float, end: float) -> None:
    if not start <= end:
        raise BadInput("--from", f"{start:g} s is after --to {end:g}")


def check_writable(path: Path, force: bool) -> None:
    try:
        if path.is_dir():
            raise BadInput(path, "this is a folder. Name a file in it.")
        if path.is_file() and not force:
            raise BadInput(path, "this file exists. Choose another name, or overwrite it with --force.")
    except OSError as error:
        raise BadInput(path, f"cannot write it: {error.strerror}. Choose another place.") from None
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise BadInput(path, f"cannot make its folder: {error.strerror}. Choose another place.") from None
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise BadInput(path, "you may not write here. Choose another place.")


@contextmanager
def new_file(path: Path, force: bool, text: bool = False) -> Iterator[IO[Any]]:
    """The file appears whole, or not at all."""
    check_writable(path, force)
    is_special = path.exists() and not path.is_file()
    partial = path if is_special else path.with_name(f".{path.name:.50}.{os.getpid()}")
    try:
        with partial.open("w", encoding="utf-8", newline="") if text else partial.open("wb") as file:
            yield file
        if not is_special:
            partial.replace(path)
    except BrokenPipeError:  # the file is a pipe, whose reader has had enough
        raise
    except OSError as error:
        raise BadInput(path, f"cannot write it: {error.strerror}. Choose another place.") from None
    finally:
        if not is_special:
            with suppress(OSError):
                partial.unlink()
