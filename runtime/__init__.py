"""An actor runtime: typed ports, graph files, lossless edges, two clocks, swaps and recordings.

The names exported here and by `testing` are the public surface. The modules behind them may change.
"""

from .actor import Actor, Output, Request, State, deadline, every, on, paired
from .recording.player import Player
from .recording.reader import Recording
from .recording.recorder import Recorder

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
