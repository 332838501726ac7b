"""The flip under stiff position servos. The object is light, so the two fingers' places fix its angle."""

from math import pi
from typing import NamedTuple

import numpy as np

from ...funnel.servoed import Servoed
from ...limits import Array, Limit, vector
from .gripper import ANGLE
from .model import GRASP_FROM, GRASP_WITHIN, PHI, THETA, FlipModel

SQUEEZE = 0.0002  # the lead that keeps both fingers on the object
# The task's limits that this model can tell. It has no forces, and its contacts are closed by its definition.
KEPT_LIMITS = ("right finger above the table", "finger turning speed", "turning speed")


class Rates(NamedTuple):
    theta: Array
    reach: Array  # of the left fingertip along the flat face
    phi: Array
    w: Array
    slip: Array  # of the object along the table


class ServoedFlip(Servoed[FlipModel]):
    name = "flip"
    states = {"theta": "rad", "reach": "m", "phi": "rad"}
    inputs = {"lead_x": "m", "lead_y": "m", "lead_phi": "rad", "lead_w": "m"}
    step_length = 0.05
    touching = 0.0008
    sliding = 0.003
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
        rates = self._rates(x, u)
        return vector(rates.theta, rates.reach, rates.phi)

    def state_limits(self, x: Array, mode: int = 0) -> list[Limit]:
        _, reach, _ = x
        on_face = Limit("left finger on the face", reach, 0, 0.9 * self.whole.section.half_width)
        own = self.whole.state_limits(self.expand(x))
        return [*(limit for limit in own if limit.name in KEPT_LIMITS[:1]), on_face]

    def input_limits(self, x: Array, u: Array, mode: int = 0) -> list[Limit]:
        rates = self._rates(x, u)
        return [
            Limit("turning speed", rates.theta, -2, 3.6),
            Limit("finger turning speed", rates.phi, -200 * pi / 180, 200 * pi / 180),
            Limit("left finger's sliding speed", rates.reach, -0.08, 0.08),
            Limit("slipping speed", rates.slip, -0.01, 0.01),
        ]

    def goal(self, x: Array) -> list[Limit]:
        theta, _, phi = x
        return [
            Limit("object upright", theta, GRASP_FROM, pi - GRASP_FROM),
            Limit("fingers along the face", phi - theta, -GRASP_WITHIN, GRASP_WITHIN),
        ]

    def load(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        return _pinch(x[PHI])

    def reduce(self, x: np.ndarray, grip: np.ndarray) -> np.ndarray:
        theta = x[THETA]
        reach = (self.whole.centre(x) - grip[:2]) @ [np.cos(theta), np.sin(theta)]
        return np.array([theta, reach, grip[ANGLE]])

    def expand(self, z: Array) -> Array:
        xp = z.__array_namespace__()
        section = self.whole.section
        theta, reach, phi = z
        across, up = section.to_centroid(theta)
        w = section.extent(theta - phi) + reach * xp.sin(phi - theta)
        x = vector(across - section.rolled(theta), section.extent(theta) + up, theta, 0.0, 0.0, 0.0, phi, w, reach)
        return x[: len(self.whole.states)]  # only a flip whose finger slides has the reach among its states

    def _rates(self, x: Array, u: Array) -> Rates:
        """The fingertip's height is h(θ) − d sin θ, and the width is h(θ − φ) + d sin(φ − θ), where d is the reach.

        The servos set the rates of both, which gives two linear equations for the rates of θ and d.
        """
        xp = x.__array_namespace__()
        section = self.whole.section
        theta, reach, phi = x
        tip_x_dot, tip_y_dot, phi_dot, w_dot = (u - _pinch(phi)) / self.response
        sin = xp.sin(theta)
        cos = xp.cos(theta)
        sin_ahead = xp.sin(phi - theta)

        rise = section.slope(theta) - reach * cos
        narrowing = section.slope(theta - phi) - reach * xp.cos(phi - theta)
        widening = w_dot + narrowing * phi_dot
        determinant = rise * sin_ahead + narrowing * sin
        theta_dot = (tip_y_dot * sin_ahead + widening * sin) / determinant
        reach_dot = (rise * widening - narrowing * tip_y_dot) / determinant
        slip = tip_x_dot + (section.extent(theta) - reach * sin) * theta_dot + cos * reach_dot
        return Rates(theta_dot, reach_dot, phi_dot, w_dot, slip)


def _pinch(phi: Array) -> Array:
    """Return the lead with which both fingers close by half of the squeeze, about the hand's centre."""
    xp = vector(phi).__array_namespace__()
    return SQUEEZE * vector(xp.sin(phi) / 2, -xp.cos(phi) / 2, 0.0, -1.0)
