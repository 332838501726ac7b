"""A flip's second quarter turn: squeeze, turn past the tipping point, open, withdraw."""

from dataclasses import dataclass
from math import atan, cos, pi, radians, sin
from typing import Literal

import numpy as np

from ...shapes.section import Section
from ...tasks.gripper import FINGER_THICKNESS
from .fit import Fit

SQUEEZE = 0.002
HALF_CIRCLE = Section.half_circle(1.0)
RELEASE_AT = radians(130)  # for a half-circle, which tips flat past 113°
LIFT = 0.004  # keeps its lower edge clear of the table
SLIPPED = radians(25)  # between the fingers and the flat face, while they should be together
LAG = np.array([0.015, 0.015, radians(10), 0.015])  # a robot this far behind the path slows it down
WITHDRAWN, PAST_EDGE = 0.07, 0.012
SLOWED = 0.1
SETTLE = 0.6  # seconds for the object to fall flat, before it is judged


@dataclass
class SecondTurn:
    """A path of grips. The object is watched, but does not steer it."""

    times: np.ndarray  # along the path, for a robot that keeps up
    grips: np.ndarray
    stepped_at: float
    progress: float = 0.0
    outcome: Literal["", "slipped", "flipped"] = ""

    @classmethod
    def begin(
        cls, time: float, grip: np.ndarray, fit: Fit | None = None, section: Section | None = None
    ) -> "SecondTurn":
        """With no `section` the object is taken for a half-circle, and with no `fit` either, as deep as the grasp."""
        x, y, phi, width = grip
        d = (y - (fit.table if fit else 0)) / sin(phi) if fit or section else width / 2
        w = width - SQUEEZE
        release = RELEASE_AT + _tipping_angle(section or HALF_CIRCLE, fit) - _tipping_angle(HALF_CIRCLE)
        heel = d * sin(release) + FINGER_THICKNESS * cos(release)  # the height of the left finger's lowest corner

        def turned(angle: float, lift: float) -> np.ndarray:
            """The object turns about the lower edge of its flat face, which is d beyond the fingertip."""
            return np.array([x + d * (cos(angle) - cos(phi)), y + lift + d * (sin(angle) - sin(phi)), angle, w])

        down = turned(release, max(0.001, 0.002 - heel))
        opened = down + np.array([0, 0, 0, 0.025])
        half_width = fit.radius if fit else section.half_width if section else 0.0
        away = max(WITHDRAWN, 2 * half_width - d + PAST_EDGE)  # it leans on the left finger until that is past its edge
        path = [
            (0.0, grip),
            (0.1, turned(phi, 0)),
            *((0.1, turned(angle, LIFT)) for angle in np.linspace(phi, release, 5)[1:]),
            (0.05, down),
            (0.1, opened),
            (0.4, opened + away * np.array([cos(release), sin(release), 0, 0])),
        ]
        return cls(np.cumsum([seconds for seconds, _ in path]), np.array([point for _, point in path]), time)

    def step(self, time: float, theta: float, grip: np.ndarray) -> np.ndarray:
        pace = SLOWED if (np.abs(grip - self._command()) > LAG).any() else 1
        self.progress += pace * min(time - self.stepped_at, 0.05)
        self.stepped_at = time
        if self.progress < self.times[-3] and grip[2] - theta > SLIPPED:
            self.outcome = "slipped"
        elif self.progress > self.times[-1] + SETTLE and not self.outcome:
            self.outcome = "flipped" if theta > radians(150) else "slipped"
        return self._command()

    def _command(self) -> np.ndarray:
        return np.array([np.interp(self.progress, self.times, column) for column in self.grips.T])


def _tipping_angle(section: Section, fit: Fit | None = None) -> float:
    """Where the centre of mass passes over the lower edge, for this shape at the size that was found."""
    deeper = fit.depth / fit.radius * section.half_width / section.height if fit else 1
    return pi / 2 + atan(-section.centroid[1] * deeper / (section.half_width + section.centroid[0]))
