"""What a scene's policy keeps from one step to the next."""

from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from .following import Following
from .probing import Nudge
from .uncovering import Uncovering


class Phase(StrEnum):
    LOOKING = "look"
    PLANNING = "plan"
    APPROACHING = "approach"
    FOLLOWING = "follow"
    PROBING = "probe"
    LETTING_GO = "let_go"
    AT_GOAL = "goal"
    GAVE_UP = "gave_up"


@dataclass
class Memory:
    """All that changes in an episode, but for the strokes. A new one means: let go, look, and go on from there."""

    phase: Phase = Phase.LETTING_GO
    ticks: int = 0  # in this phase
    target: np.ndarray | None = None
    poses: list[np.ndarray] = field(default_factory=list)  # the last that were measured, while it looks
    pose: np.ndarray | None = None  # in which the object was found at rest
    has_strokes: bool = True  # False once the plan's strokes have been put aside
    stroke: int = 0  # the one that is being approached or followed
    waypoints: list[np.ndarray] = field(default_factory=list)
    following: Following = field(default_factory=Following)
    strikes: int = 0
    last_start: np.ndarray | None = None  # the first state of the last stroke that was followed
    futile: list[np.ndarray] = field(default_factory=list)  # those of strokes that left the object where it was
    strokes_begun: int = 0
    refusals: int = 0
    probe: Nudge | None = None  # that is being approached or made, in place of a stroke
    probed: list[np.ndarray] = field(default_factory=list)  # the start of each probe since the last stroke
    uncovering: Uncovering | None = None
    news: str | None = None
