"""The carrot's second quarter turn: squeeze, turn past the tipping point, open, withdraw."""

from dataclasses import dataclass
from math import cos, radians, sin
from typing import Literal

import numpy as np

SQUEEZE = 0.002
RELEASE_AT = radians(130)  # the object tips flat past 113°
LIFT = 0.004  # keeps its lower edge clear of the table
SLIPPED = radians(25)  # between the fingers and the flat face, while they should be together


@dataclass
class SecondTurn:
    """A timed path of grips. The object is watched, but does not steer it."""

    times: np.ndarray
    grips: np.ndarray
    outcome: Literal["", "slipped", "flipped"] = ""

    @classmethod
    def begin(cls, time: float, grip: np.ndarray, x: np.ndarray) -> "SecondTurn":
        tip, phi, radius = grip[:2], grip[2], grip[3]
        d, w = radius / 2, radius - SQUEEZE

        def turned(angle: float, lift: float) -> list[float]:
            """The lower edge of the flat face, d beyond the fingertip, stays where it would rest."""
            return [tip[0] + d * (cos(angle) - cos(phi)), lift + d * sin(angle) + rest(angle), angle, w]

        def rest(angle: float) -> float:
            return max(radius * (1 - sin(angle)), 0) if angle < radians(90) else 0

        held = turned(RELEASE_AT, LIFT)
        along, across = (
            np.array([cos(RELEASE_AT), sin(RELEASE_AT)]),
            np.array([-sin(RELEASE_AT), cos(RELEASE_AT)]),
        )
        down = np.array(turned(RELEASE_AT, 0.001))
        opened = np.array([*down[:2], RELEASE_AT, w + 0.025])
        withdrawn = opened + np.r_[0.07 * along, 0, 0]
        path = [
            (0.0, grip),
            (0.1, [*tip, phi, w]),
            *((0.1, turned(angle, LIFT)) for angle in np.linspace(phi, RELEASE_AT, 5)[1:]),
            (0.05, down),
            (0.1, opened),
            (0.4, withdrawn),
        ]
        return cls(time + np.cumsum([seconds for seconds, _ in path]), np.array([point for _, point in path]))

    def step(self, time: float, x: np.ndarray, grip: np.ndarray) -> np.ndarray:
        theta = x[2]
        if time < self.times[-3] and grip[2] - theta > SLIPPED:
            self.outcome = "slipped"
        elif time > self.times[-1] + 0.5 and not self.outcome:
            self.outcome = "flipped" if theta > radians(150) else "slipped"
        return np.array([np.interp(time, self.times, column) for column in self.grips.T])
