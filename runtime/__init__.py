"""An actor runtime: typed ports, graph files, lossless edges, two clocks, swaps and recordings.

The names exported here and by `testing` are the public surface. The modules behind them may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .actor import Actor, Output, Request, State, deadline, every, on, paired
from .recording.recorder import Recorder

if TYPE_CHECKING:
    from .recording.player import Player
    from .recording.reader import Recording

__all__ = [
    "Actor",
    "Output",
    "Player",
    "Recorder",
    "Recording",
    "Request",
    "State",
    "deadline",
    "every",
    "on",
    "paired",
]


def __getattr__(name: str) -> Any:
    """What reads recordings is loaded when it is first needed, since most processes never do."""
    if module := {"Player": "player", "Recording": "reader"}.get(name):
        return vars(import_module(f".recording.{module}", __name__))[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
