"""What Tab offers beyond commands and options: graphs, and the names, actors and topics of those that are running."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from ...runtime.client import Client
from ...runtime.problems import BadInput, Refused
from ...runtime.transport import registry
from ..launch import LIBRARY

Choices = Callable[[dict[str, Any], str], list[str]]  # from the values given so far, and the word begun


def complete(command: Any) -> None:
    """Answers the shell's completion script, and exits."""
    for name, inner in command.commands.items():
        for param in inner.params:
            if choices := _choices_for(name, param.name):
                param.shell_complete = _offering(choices)
    command.main([], "funnelflow")


def _choices_for(command: str, param: str) -> Choices | None:
    if param == "name" and command not in ("run", "keygen"):
        return lambda given, begun: list(registry.running().values())
    return {"graph": _graphs, "actor": _actors, "topic": _topics, "port": _inputs}.get(param)


def _offering(choices: Choices) -> Callable[[Any, str], list[Any]]:
    def offer(context: Any, begun: str) -> list[Any]:
        with suppress(BadInput, Refused, OSError):
            words = [word for word in choices(context.params, begun) if word.startswith(begun)]
            return [SimpleNamespace(value=word, type="plain", help=None) for word in words]
        return []

    return offer


def _graphs(given: dict[str, Any], begun: str) -> list[str]:
    """With none, the shell offers files by itself."""
    if "/" in begun:
        return []
    return sorted([*(path.stem for path in LIBRARY.glob("*.yaml")), *(path.name for path in Path().glob("*.y*ml"))])


def _actors(given: dict[str, Any], begun: str) -> list[str]:
    return list(Client(given.get("name")).status()["actors"])


def _topics(given: dict[str, Any], begun: str) -> list[str]:
    actors = Client(given.get("name")).status()["actors"]
    return [f"{name}/{port}" for name, actor in actors.items() for port in actor["outputs"]]


def _inputs(given: dict[str, Any], begun: str) -> list[str]:
    """Those that have an edge."""
    actors = Client(given.get("name")).status()["actors"]
    return [f"{name}/{port}" for name, actor in actors.items() for port in actor["inputs"] if " " not in port]
