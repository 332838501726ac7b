"""An actor runtime: typed ports, graph files, lossless edges, two clocks and recordings.

The names exported here are the public surface. The modules behind them may change.
"""

from .actor import Actor, Output, State, every, on
from .recorder import Recorder

__all__ = ["Actor", "Output", "Recorder", "State", "every", "on"]
