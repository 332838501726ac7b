"""What an environment and its policy say to each other. A `Dict` space's value is a dict, and any tuple a list."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Observation:
    """What the next action is to answer."""

    value: Any
    number: int = 0  # counts through the run. One that is sent again keeps its number.
    steps: int = 0  # of this episode so far, so 0 after a reset
    reward: float = 0.0
    info: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Action:
    value: Any
    answers: int | None = None  # the number of an observation. With it, a second or a late answer is never applied.


@dataclass(frozen=True)
class Step:
    """One call of the environment's `step`."""

    episode: int  # from 0
    steps: int  # of this episode, with this one
    action: Any  # exactly as the environment got it
    observation: Any
    reward: float
    terminated: bool
    truncated: bool
    info: dict[str, Any]
