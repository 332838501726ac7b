"""The flip under stiff position servos. The object is light, so the two fingers' places fix its angle."""

from math import pi
from typing import NamedTuple

import numpy as np

from ...funnel.servoed import Servoed
from ...limits import Array, Limit, vector
from .gripper import ANGLE
from .model import FASTEST_TURN, GRASP_FROM, GRASP_WITHIN, PHI, THETA, THETA_DOT, FlipModel

SQUEEZE = 0.0002  # the lead that keeps both fingers on the object
SLOWER = 1.8  # than the task's own trajectory, which turns too near its top speed to leave room for feedback
FASTEST_SLIDE = 0.08  # m/s, of the left fingertip along the flat face
FASTEST_SLIP = 0.01  # and of the object along the table

# The task's own limits that are certified. This model has no forces, and its contacts are closed by definition.
POSITION_LIMITS = ("right finger above the table", "finger angle", "fingers ahead of the face")
SPEED_LIMITS = ("turning speed", "finger turning speed", "finger closing speed")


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
    def horizon(self) -> tuple[int, float]:
        steps, dt = super().horizon
        return round(SLOWER * steps), dt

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
        of_task = self.whole.state_limits(self.expand(x))
        return [
            *(limit for limit in of_task if limit.name in POSITION_LIMITS),
            Limit("left finger on the face", reach, 0, 0.9 * self.whole.section.half_width),
        ]

    def input_limits(self, x: Array, u: Array, mode: int = 0) -> list[Limit]:
        rates = self._rates(x, u)
        at_rest = self.expand(x)
        state = vector(*at_rest[:THETA_DOT], rates.theta, *at_rest[PHI:])
        named = {"phi_dot": rates.phi, "w_dot": rates.w}
        inputs = vector(*(named.get(name, 0.0) for name in self.whole.inputs))
        of_task = [*self.whole.state_limits(state), *self.whole.input_limits(state, inputs)]
        return [
            *(limit for limit in of_task if limit.name in SPEED_LIMITS),
            # The task's "turning forwards" leaves no room for feedback where the motion comes to rest.
            Limit("turning speed", rates.theta, low=-FASTEST_TURN),
            Limit("left finger's sliding speed", rates.reach, -FASTEST_SLIDE, FASTEST_SLIDE),
            Limit("slipping speed", rates.slip, -FASTEST_SLIP, FASTEST_SLIP),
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
