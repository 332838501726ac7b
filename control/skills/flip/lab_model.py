"""How a lab differs from what a flip's controller was told, and a Kalman filter over those differences.

Everything is in the robot's frame, since that is where commands go. So an arm that is out of place reads as a
camera and a table that are.
"""

from dataclasses import dataclass
from math import hypot, radians, sin
from typing import NamedTuple

import numpy as np

from ...limits import Array
from ...shapes.section import Section


class Errors(NamedTuple):
    """In metres, radians and shares. Each is a number, or an array of them for many labs at once."""

    camera_x: Array  # how far from its place the camera sees an object at the start
    camera_y: Array
    camera_roll: Array
    scale_x: Array  # by what share the camera overstates a motion
    scale_y: Array
    tag_x: Array  # in the object's frame
    tag_y: Array
    tag_angle: Array
    table: Array  # its height
    radius: Array  # half the flat face's width, less the plan's
    depth: Array  # from the flat face to the bottom, less the plan's and less `radius`
    fullness: Array  # 0 for a half-ellipse, and `depth` for a circle that is cut off centre
    rest_x: Array  # no error, but as unknown: where rolling back would leave the object


class Residuals(NamedTuple):
    """Each is zero while its constraint holds."""

    right: Array  # the gap at that finger
    left: Array
    height: Array  # of the object above the table
    slip: Array
    tilt: Array  # from its angle at rest
    reach: Array  # no constraint: how far the left fingertip is from the middle of the flat face


def usual_errors(radius: float) -> np.ndarray:
    """Return one standard deviation of each error, in a lab that was measured with a ruler."""
    size = 0.06 * radius
    usual = Errors(
        camera_x=0.01,
        camera_y=0.01,
        camera_roll=radians(1),
        scale_x=0.012,
        scale_y=0.015,
        tag_x=0.0015,
        tag_y=0.0015,
        tag_angle=radians(3),
        table=0.0015,
        radius=size,
        depth=size,
        fullness=size / 4,
        rest_x=1.0,
    )
    return np.array(usual)


@dataclass(frozen=True)
class Lab:
    """The geometry that follows from some errors."""

    section: Section  # as planned
    errors: Errors

    def pose(self, seen: np.ndarray) -> tuple[Array, Array, Array]:
        """Return the true x, y and θ of the flat face's middle."""
        e = self.errors
        level = self.section.height
        seen_x, seen_y, seen_theta = seen
        theta = seen_theta - e.camera_roll - e.tag_angle
        across = (seen_x - e.camera_x) / (1 + e.scale_x)
        up = (seen_y - level - e.camera_y) / (1 + e.scale_y)
        tag = (e.tag_x + 1j * e.tag_y) * np.exp(1j * theta)
        middle = (across + 1j * up) * np.exp(-1j * e.camera_roll) - tag
        return middle.real, middle.imag + level, theta

    def extent(self, angle: Array) -> Array:
        """Return the true support function. Past a quarter turn, the object stands on an edge of its flat face."""
        e = self.errors
        c = np.cos(angle)
        s = np.sin(angle)
        even = self.section.extent(np.arctan2(s, np.maximum(c, 0))) + e.radius
        return np.where(c > 0, even + e.depth * c**2 + e.fullness * c * (1 - c), even * np.abs(s))

    def rolled(self, theta: Array) -> Array:
        """Return how far the middle moves in rolling from rest to θ: the integral of `extent`, up to a quarter turn."""
        e = self.errors
        rest = self.section.rest
        of_cos = np.sin(theta) - sin(rest)
        of_square = (theta - rest) / 2 + (np.sin(2 * theta) - sin(2 * rest)) / 4
        added = e.radius * (theta - rest) + e.depth * of_square + e.fullness * (of_cos - of_square)
        return self.section.rolled(theta) + added

    def residuals(self, seen: np.ndarray, grip: np.ndarray) -> Residuals:
        x, y, theta = self.pose(seen)
        tip_x, tip_y, phi, w = grip
        tip = tip_x - x + 1j * (tip_y - y)
        on_face = tip * np.exp(-1j * theta)
        on_finger = tip * np.exp(-1j * phi)
        # The right finger touches with its side if it reaches as far as the tangent point, and otherwise with its tip.
        short = np.maximum(on_finger.real + self.section.slope(np.maximum(theta - phi, -np.pi / 2)), 0)
        right = np.hypot(w - on_finger.imag, short) - self.extent(theta - phi)
        # The left one touches with its tip, unless the face has turned past it.
        left = on_face.imag - (self.section.half_width - on_face.real) * np.maximum(np.sin(theta - phi), 0)
        height = y - self.errors.table - self.extent(theta)
        slip = x + self.rolled(theta) - self.errors.rest_x
        return Residuals(right, left, height, slip, theta - self.section.rest, -on_face.real)


@dataclass
class ErrorFilter:
    """An extended Kalman filter. Its measurements are constraints, each said to hold for a pose and a grip."""

    section: Section  # as planned
    mean: np.ndarray
    covariance: np.ndarray

    @classmethod
    def knowing_nothing(cls, section: Section, camera_x: float = 0.0, camera_y: float = 0.0) -> "ErrorFilter":
        usual = usual_errors(section.half_width)
        return cls(section, np.r_[camera_x, camera_y, np.zeros(len(usual) - 2)], np.diag(usual**2))

    @property
    def lab(self) -> Lab:
        return Lab(self.section, Errors(*self.mean.tolist()))

    @property
    def deviations(self) -> Errors:
        """The standard deviation of each error."""
        return Errors(*np.sqrt(self.covariance.diagonal()).tolist())

    def linearise(self, seen: np.ndarray, grip: np.ndarray) -> "Constraints":
        """Return the residuals of a pose and a grip, by finite differences about the mean."""
        step = 1e-6
        count = len(self.mean)
        nudged = self.mean[:, None] + step * np.eye(count, count + 1, 1)
        values = np.array(Lab(self.section, Errors(*nudged)).residuals(seen, grip))
        slopes = (values[:, 1:] - values[:, :1]) / step
        return Constraints(self, values[:, 0] - slopes @ self.mean, slopes)

    def loosen(self, **by: float) -> None:
        """Let these errors have changed, each by this standard deviation."""
        for name, change in by.items():
            k = Errors._fields.index(name)
            self.covariance[k, k] += change**2


@dataclass(frozen=True)
class Constraints:
    """The residuals of one frame, as affine functions of the errors. They go by the names in `Residuals`."""

    errors: ErrorFilter
    offsets: np.ndarray
    slopes: np.ndarray

    def value(self, name: str) -> float:
        k = Residuals._fields.index(name)
        return float(self.offsets[k] + self.slopes[k] @ self.errors.mean)

    def deviation(self, name: str) -> float:
        slope = self.slopes[Residuals._fields.index(name)]
        return float(np.sqrt(slope @ self.errors.covariance @ slope))

    def is_as_expected(self, name: str, noise: float) -> bool:
        return abs(self.value(name)) < 3 * hypot(self.deviation(name), noise)

    def impose(self, name: str, noise: float) -> None:
        """Learn that this residual is zero, to within `noise`."""
        errors = self.errors
        slope = self.slopes[Residuals._fields.index(name)]
        spread = errors.covariance @ slope
        variance = slope @ spread + noise**2
        errors.mean = errors.mean - spread * self.value(name) / variance
        errors.covariance = errors.covariance - np.outer(spread, spread) / variance
