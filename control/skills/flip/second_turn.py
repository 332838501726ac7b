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
LEANING_FROM = radians(110)  # and one that has not come this far has fallen back

Waypoint = tuple[float, np.ndarray]  # the seconds since the last one, and a grip


@dataclass
class SecondTurn:
    """A path of grips. The object is watched, but does not steer it."""

    times: np.ndarray  # along the path, for a robot that keeps up
    grips: np.ndarray
    stepped_at: float
    progress: float = 0.0
    outcome: Literal["", "slipped", "leaning", "flipped"] = ""
    tuning: FlipTuning = field(default_factory=FlipTuning)
    ahead: float = 0.0  # φ − θ, if the fingers have locked. Such a path ends with the object leaning on them.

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

        release = release_angle(section or HALF_CIRCLE, fit, tuning)
        heel = to_edge * sin(release) + FINGER_THICKNESS * cos(release)
        down = turned(release, max(EDGE_CLEARANCE, HEEL_CLEARANCE - heel))
        path = [
            (0.0, grip),
            (0.1, turned(phi, 0)),
            *((0.1, turned(angle, tuning.lift)) for angle in np.linspace(phi, release, 5)[1:]),
            (0.05, down),
            *letting_go(down, 2 * half_width - to_edge, tuning),
        ]
        return cls.along(time, path, tuning)

    @classmethod
    def along(cls, time: float, path: list[Waypoint], tuning: FlipTuning, ahead: float = 0.0) -> "SecondTurn":
        seconds, grips = zip(*path, strict=True)
        return cls(np.cumsum(seconds), np.array(grips), time, tuning=tuning, ahead=ahead)

    def step(self, time: float, theta: float, grip: np.ndarray) -> np.ndarray:
        """Return the next command, from the object's angle and the measured grip."""
        is_behind = (np.abs(grip - self._command()) > LAG).any()
        self.progress += (SLOWED if is_behind else 1) * min(time - self.stepped_at, LONGEST_STEP)
        self.stepped_at = time
        *_, opens_at, _, ends_at = self.times
        if self.progress < opens_at and grip[ANGLE] - theta > self.ahead + self.tuning.slipped_angle:
            self.outcome = "slipped"
        elif self.ahead and self.progress > ends_at and not self.outcome:
            self.outcome = "leaning" if theta > LEANING_FROM else "slipped"
        elif self.progress > ends_at + self.tuning.settling_time and not self.outcome:
            self.outcome = "flipped" if theta > FLAT_FROM else "slipped"
        return self._command()

    def _command(self) -> np.ndarray:
        return np.array([np.interp(self.progress, self.times, column) for column in self.grips.T])


def letting_go(grasp: np.ndarray, to_top: float, tuning: FlipTuning) -> list[Waypoint]:
    """Return a path's end. The object leans on the left finger until that is past its edge, which is `to_top` away."""
    opened = widened(grasp, tuning.release_opening)
    away = max(tuning.withdrawal, to_top + PAST_EDGE)
    return [(0.1, opened), (0.4, opened + away * np.array([cos(grasp[ANGLE]), sin(grasp[ANGLE]), 0, 0]))]


def release_angle(section: Section, fit: Fit | None, tuning: FlipTuning) -> float:
    return tuning.release_angle + tipping_angle(section, fit) - tipping_angle(HALF_CIRCLE)


def tipping_angle(section: Section, fit: Fit | None = None) -> float:
    """Return where the centre of mass passes over the lower edge, for this shape at the size that was found."""
    deeper = fit.depth / fit.radius * section.half_width / section.height if fit else 1
    across, up = section.centroid
    return pi / 2 + atan(-up * deeper / (section.half_width + across))
