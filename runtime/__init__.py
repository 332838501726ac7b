"""An actor runtime: typed ports, graph files, lossless edges, two clocks, swaps and recordings.

The names exported here and by `testing` are the public surface. The modules behind them may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .actor import Actor, Output, Request, State, deadline, every, on, paired
from .messages.codec import decode as decode_message
from .messages.codec import encode as encode_message
from .messages.params import from_plain, to_plain
from .problems import BadInput, Refused
from .recording.episode import Episode, EpisodeStatus

if TYPE_CHECKING:
    from .loading.actors import load_class
    from .recording.player import Player
    from .recording.reader import Recording
    from .recording.recorder import Recorder
    from .recording.rerun_actor import Rerun
    from .recording.ros_images import ros_image
    from .ros.node import Ros
    from .run import Run

__all__ = [
    "Actor",
    "BadInput",
    "Episode",
    "EpisodeStatus",
    "Output",
    "Player",
    "Recorder",
    "Recording",
    "Refused",
    "Request",
    "Rerun",
    "Ros",
    "Run",
    "State",
    "deadline",
    "decode_message",
    "encode_message",
    "every",
    "from_plain",
    "load_class",
    "on",
    "paired",
    "ros_image",
    "to_plain",
]

# These are loaded from their modules when they are first needed, since most processes never use them.
_LAZY = {
    "Player": ".recording.player",
    "Recorder": ".recording.recorder",
    "Recording": ".recording.reader",
    "Rerun": ".recording.rerun_actor",
    "Ros": ".ros.node",
    "Run": ".run",
    "load_class": ".loading.actors",
    "ros_image": ".recording.ros_images",
}


def __getattr__(name: str) -> Any:
    if name in _LAZY:
        return getattr(import_module(_LAZY[name], __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
