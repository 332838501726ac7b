"""The flip under stiff position servos. The object is light, so the two fingers' places fix its angle."""

from math import pi, radians
from typing import TYPE_CHECKING

import numpy as np

from ..funnel.servoed import Servoed
from ..limits import Array, Limit, vector

if TYPE_CHECKING:
    from .flip import Flip  # noqa: F401

SQUEEZE = 0.0002  # the lead that keeps both fingers on the object
GRASP_FROM, GRASP_WITHIN = radians(78), radians(3)


class ServoedFlip(Servoed["Flip"]):
    name = "flip"
    states = {"theta": "rad", "reach": "m", "phi": "rad"}
    inputs = {"lead_x": "m", "lead_y": "m", "lead_phi": "rad", "lead_w": "m"}
    step_length, touching, sliding = 0.05, 0.0008, 0.003
    error = (0.015, 0.0005, 0.0)
    disturbance = (0.16, 0.006, 0.035)
    settling = (0.05, 0.0006, 0.006)

    @property
    def scales(self) -> tuple[np.ndarray, np.ndarray]:
        size = self.whole.section.half_width
        return np.array([0.2, 0.2 * size, 0.25]), np.array([0.1 * size, 0.1 * size, 0.1, 0.1 * size])

    @property
    def weights(self) -> np.ndarray:
        return np.array([20, 10 / self.whole.section.half_width, 10])

    def dynamics(self, x: Array, u: Array, mode: int = 0) -> Array:
        return self._rates(x, u)[:3]

    def state_limits(self, x: Array, mode: int = 0) -> list[Limit]:
        kept = ("right finger above the table",)
        limits = [it for it in self.whole.state_limits(self.expand(x)) if it.name in kept]
        return [*limits, Limit("left finger on the face", x[1], 0, 0.9 * self.whole.section.half_width)]

    def input_limits(self, x: Array, u: Array, mode: int = 0) -> list[Limit]:
        turning, sliding, tilting, slipping = self._rates(x, u)
        return [
            Limit("turning speed", turning, -2, 3.6),
            Limit("finger turning speed", tilting, -radians(200), radians(200)),
            Limit("left finger's sliding speed", sliding, -0.08, 0.08),
            Limit("slipping speed", slipping, -0.01, 0.01),
        ]

    def goal(self, x: Array) -> list[Limit]:
        return [
            Limit("object upright", x[0], GRASP_FROM, pi - GRASP_FROM),
            Limit("fingers along the face", x[2] - x[0], -GRASP_WITHIN, GRASP_WITHIN),
        ]

    def load(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        return _pinch(x[6])

    def reduce(self, x: np.ndarray, grip: np.ndarray) -> np.ndarray:
        return np.array([x[2], (self.whole.centre(x) - grip[:2]) @ [np.cos(x[2]), np.sin(x[2])], grip[2]])

    def expand(self, z: Array) -> Array:
        (theta, reach, phi), section, xp = z, self.whole.section, z.__array_namespace__()
        across, up = section.to_centroid(theta)
        w = section.extent(theta - phi) + reach * xp.sin(phi - theta)
        x = vector(across - section.rolled(theta), section.extent(theta) + up, theta, 0.0, 0.0, 0.0, phi, w, reach)
        return x[: len(self.whole.states)]

    def _rates(self, x: Array, u: Array) -> Array:
        """Of the state, then of the slip along the table.

        The fingertip's height is h(θ) − d sin θ, and the width h(θ − φ) + d sin(φ − θ). Their rates give θ's and d's.
        """
        (theta, d, phi), section, xp = x, self.whole.section, x.__array_namespace__()
        along, up, tilting, opening = (u - _pinch(phi)) / self.response
        sin, cos, sin_ahead = xp.sin(theta), xp.cos(theta), xp.sin(phi - theta)
        rise, narrowing = section.slope(theta) - d * cos, section.slope(theta - phi) - d * xp.cos(phi - theta)
        widening, determinant = opening + narrowing * tilting, rise * sin_ahead + narrowing * sin
        turning = (up * sin_ahead + widening * sin) / determinant
        sliding = (rise * widening - narrowing * up) / determinant
        return vector(turning, sliding, tilting, along + (section.extent(theta) - d * sin) * turning + cos * sliding)


def _pinch(phi: Array) -> Array:
    """Both fingers close by half, about the hand's centre."""
    xp = vector(phi).__array_namespace__()
    return SQUEEZE * vector(xp.sin(phi) / 2, -xp.cos(phi) / 2, 0.0, -1.0)
