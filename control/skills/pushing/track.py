"""The error of a push, its feedback law, and how the error evolves.

The error has three numbers, all of them lengths. The first two place the object across its arc: sideways, and in
heading. The third is how far the finger has slipped along the outline. How far along the arc the object has come is no
error, so their dynamics are the same all along a push. Arrays of errors have those three on their last axis.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...funnel.lqr import time_varying_lqr
from ...limits import Array
from .slider import Push, Slider, arc

MOST_STEERING = 0.6  # the finger's speed along the outline, as a share of its speed in the push


@dataclass(frozen=True)
class Flaws:
    """How the real push differs from the model. Each field may be an array."""

    radius: Array  # of the limit surface, as a share of the model's
    friction: Array  # of the finger
    off_centre: Array = 0.0  # how far to the left of the push the centre of friction lies, in radii
    drift: Array = 0.0  # added to the steering


@dataclass(frozen=True)
class Track:
    """`lever` is the length by which an angle is multiplied, to weigh it against a distance."""

    slider: Slider
    push: Push
    lever: float

    @cached_property
    def _axes(self) -> tuple[complex, float, float]:
        """The push's direction, and the cosine and sine of its slope in the plane of distance and weighted angle."""
        slope = np.arctan2(self.lever * self.push.spin, abs(self.push.velocity))
        return self.push.velocity / abs(self.push.velocity), np.cos(slope), np.sin(slope)

    def project(self, move: Array, turn: Array) -> tuple[Array, Array, Array]:
        """For a pose relative to a point of the arc, return the length to the nearest point, and the errors there."""
        ahead, cos, sin = self._axes
        push = self.push
        rate = np.hypot(abs(push.velocity), self.lever * push.spin)
        length = 0.0
        away = move
        twist = turn
        for _ in range(2):
            length = length + (cos * (away / ahead).real + sin * self.lever * twist) / rate
            moved, turned = arc(push.velocity, push.spin, length)
            away = (move - moved) * np.exp(-1j * turned)
            twist = turn - turned
        away = away / ahead
        return length, away.imag, cos * self.lever * twist - sin * away.real

    def offset(self, error: np.ndarray) -> tuple[Array, Array]:
        """Return the pose, relative to the nearest point of the arc, that has this error."""
        ahead, cos, sin = self._axes
        return ahead * (1j * error[..., 0] - sin * error[..., 1]), cos * error[..., 1] / self.lever

    def error_bound(self, distance: float, angle: float) -> np.ndarray:
        """Return how wrong each error may be, if the pose is wrong by so much."""
        _, cos, sin = self._axes
        heading = cos * self.lever * angle + abs(sin) * distance
        slip = distance + abs(self.push.finger) * angle
        return np.array([distance, heading, slip])

    def velocity(self, slip: Array, steering: Array, step: float) -> Array:
        """Return the finger's velocity, to be held for a length `step`, in the body frame as it is now.

        With no steering, it is that of the point which the finger touches, if the object keeps to its arc.
        """
        finger, normal = self.slider.contact(self.push.place + slip)
        point = finger + self.slider.finger_radius * normal
        carried = self.push.velocity + 1j * self.push.spin * point
        return (carried + 1j * self.push.normal * steering) * np.exp(0.5j * self.push.spin * step)

    def advance(self, error: np.ndarray, steering: Array, step: float, flaws: Flaws) -> np.ndarray:
        """Return the error after one held command, by the midpoint rule on the nonlinear contact model."""
        slider = self.slider
        move, turn = self.offset(error)
        slip = error[..., 2]
        velocity = self.velocity(slip, steering + flaws.drift, step)
        ahead, _, _ = self._axes
        centre = 1j * ahead * flaws.off_centre * slider.radius
        truth = (flaws.radius * self.push.radius, flaws.friction, centre)
        _, turns, slips = slider.respond(self.push.place + slip, velocity, *truth)
        halfway = np.exp(0.5j * step * turns)
        moves, turns, slips = slider.respond(self.push.place + slip + step / 2 * slips, velocity / halfway, *truth)
        _, sideways, heading = self.project(move + step * moves * halfway * np.exp(1j * turn), turn + step * turns)
        return np.stack([sideways, heading, slip + step * slips], axis=-1)


def steer(gain: np.ndarray, error: np.ndarray, misread: Array = 0.0) -> Array:
    """Return the feedback law's steering. `misread` is what errors of measurement add to its product."""
    return np.clip(misread - (gain * error).sum(axis=-1), -MOST_STEERING, MOST_STEERING)


def lqr_gain(track: Track, step: float, count: int, effort: float, friction: float) -> np.ndarray:
    """Return a time-varying LQR's gain for `steer`, `count` steps before the end, where the pose is all that counts."""
    small = 0.01 * track.slider.finger_radius
    sizes = np.array([small, small, small, 1e-3])  # of the differences in each error, and in the steering
    nudges = np.vstack([np.diag(sizes), -np.diag(sizes)])
    after = track.advance(nudges[:, :3], nudges[:, 3], step, Flaws(1.0, friction))
    jacobian = (after[:4] - after[4:]).T / (2 * sizes)
    A = [jacobian[:, :3]] * count
    B = [jacobian[:, 3:]] * count
    Q = np.diag([1.0, 1.0, 0.1]) / track.slider.radius**2
    gains, _ = time_varying_lqr(A, B, Q, np.array([[effort]]), final=10 * Q)
    return -gains[0, 0]
