"""A flip's second quarter turn: squeeze, turn past the tipping point, open, withdraw."""

from dataclasses import dataclass, field
from math import atan, cos, pi, radians, sin
from typing import Literal

import numpy as np

from ...shapes.section import Section
from .fit import Fit
from .gripper import ANGLE, FINGER_THICKNESS, widened
from .tuning import FlipTuning

HALF_CIRCLE = Section.half_circle(1.0)
LAG = np.array([0.015, 0.015, radians(10), 0.015])  # a robot this far behind the path slows it down,
SLOWED = 0.1  # to this share of its speed
LONGEST_STEP = 0.05  # seconds along the path that one step may take, however late it is
EDGE_CLEARANCE = 0.001  # of the object's edge above the table, when it is let go
HEEL_CLEARANCE = 0.002  # and of the left finger's lowest corner
PAST_EDGE = 0.012  # how far the left finger withdraws past the edge of the flat face
FLAT_FROM = radians(150)  # an object that has settled past this angle lies flat side down


@dataclass
class SecondTurn:
    """A path of grips. The object is watched, but does not steer it."""

    times: np.ndarray  # along the path, for a robot that keeps up
    grips: np.ndarray
    stepped_at: float
    progress: float = 0.0
    outcome: Literal["", "slipped", "flipped"] = ""
    tuning: FlipTuning = field(default_factory=FlipTuning)

    @classmethod
    def begin(
        cls,
        time: float,
        grip: np.ndarray,
        fit: Fit | None = None,
        section: Section | None = None,
        tuning: FlipTuning | None = None,
    ) -> "SecondTurn":
        """With no `section` the object is taken for a half-circle, and with no `fit` either, as deep as the grasp."""
        tuning = tuning or FlipTuning()
        x, y, phi, width = grip
        if fit:
            to_edge = (y - fit.table) / sin(phi)
            half_width = fit.radius
        elif section:
            to_edge = y / sin(phi)
            half_width = section.half_width
        else:
            to_edge = width / 2
            half_width = 0.0

        def turned(angle: float, lift: float) -> np.ndarray:
            """The object turns about the lower edge of its flat face, which is `to_edge` beyond the fingertip."""
            tip_x = x + to_edge * (cos(angle) - cos(phi))
            tip_y = y + lift + to_edge * (sin(angle) - sin(phi))
            return np.array([tip_x, tip_y, angle, width - tuning.grasp_squeeze])

        release = tuning.release_angle + _tipping_angle(section or HALF_CIRCLE, fit) - _tipping_angle(HALF_CIRCLE)
        heel = to_edge * sin(release) + FINGER_THICKNESS * cos(release)
        down = turned(release, max(EDGE_CLEARANCE, HEEL_CLEARANCE - heel))
        opened = widened(down, tuning.release_opening)
        # The object leans on the left finger until that is past its edge.
        away = max(tuning.withdrawal, 2 * half_width - to_edge + PAST_EDGE)
        path = [
            (0.0, grip),
            (0.1, turned(phi, 0)),
            *((0.1, turned(angle, tuning.lift)) for angle in np.linspace(phi, release, 5)[1:]),
            (0.05, down),
            (0.1, opened),
            (0.4, opened + away * np.array([cos(release), sin(release), 0, 0])),
        ]
        seconds, grips = zip(*path, strict=True)
        return cls(np.cumsum(seconds), np.array(grips), time, tuning=tuning)

    def step(self, time: float, theta: float, grip: np.ndarray) -> np.ndarray:
        """Return the next command, from the object's angle and the measured grip."""
        is_behind = (np.abs(grip - self._command()) > LAG).any()
        self.progress += (SLOWED if is_behind else 1) * min(time - self.stepped_at, LONGEST_STEP)
        self.stepped_at = time
        *_, opens_at, _, ends_at = self.times
        if self.progress < opens_at and grip[ANGLE] - theta > self.tuning.slipped_angle:
            self.outcome = "slipped"
        elif self.progress > ends_at + self.tuning.settling_time and not self.outcome:
            self.outcome = "flipped" if theta > FLAT_FROM else "slipped"
        return self._command()

    def _command(self) -> np.ndarray:
        return np.array([np.interp(self.progress, self.times, column) for column in self.grips.T])


def _tipping_angle(section: Section, fit: Fit | None = None) -> float:
    """Return where the centre of mass passes over the lower edge, for this shape at the size that was found."""
    deeper = fit.depth / fit.radius * section.half_width / section.height if fit else 1
    across, up = section.centroid
    return pi / 2 + atan(-up * deeper / (section.half_width + across))
