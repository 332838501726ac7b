"""What a scene's tracker and builder say to each other, and the goal that another actor may give."""

from dataclasses import dataclass

import numpy as np
from funnelflow.control.contact.scene import Goal

__all__ = ["Goal", "NoPlan", "Wanted"]


@dataclass(frozen=True)
class Wanted:
    """The tracker holds the fingers still, and wants a plan from here."""

    x: np.ndarray
    goal: Goal
    futile: list[np.ndarray]  # the first states of strokes that came to nothing


@dataclass(frozen=True)
class NoPlan:
    """The builder has found none."""

    goal: Goal
    reason: str
