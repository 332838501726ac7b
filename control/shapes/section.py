"""A convex cross-section with a flat face: all the geometry that a flip needs of its object.

Its frame has the origin in the middle of the flat face, x along that face, and y out of it. θ is the face's angle
to the table. The rest of the outline is known by its support function h, as a Fourier series. That is smooth, so
JAX can differentiate it, and a circle needs only its first term.
"""

from dataclasses import dataclass, field
from functools import lru_cache
from math import cos, factorial, isfinite, pi, radians, sin, sqrt

import numpy as np

from ..limits import Array

NUDGE = radians(12)
KNOTS, DEGREE = 1440, 3  # with these, the pieces of h meet to within a nanometre
SPACING = 2 * pi / KNOTS


@dataclass(frozen=True)
class Section:
    """In metres and radians. The methods take a number, or an array of NumPy or JAX."""

    half_width: float  # of the flat face
    diameter: float  # its greatest width in any direction
    centroid: tuple[float, float]
    inertia: float  # about the centroid, for each kilogram
    reach: float  # the paper's d: how far left of the origin the left fingertip presses
    rest: float  # θ at rest, which is not zero for a lopsided one
    height: float  # of the origin, at rest
    mean: float  # of h
    waves: np.ndarray = field(
        default_factory=lambda: np.zeros((2, 0))
    )  # a and δ of its terms a cos(kθ + δ), from k = 1

    @classmethod
    def half_circle(cls, radius: float, c: float | None = None) -> "Section":
        """With its centre of mass `c` below the flat face. Its h holds within a quarter turn of level."""
        c = 4 * radius / (3 * pi) if c is None else c
        return cls(radius, 2 * radius, (0.0, -c), radius**2 / 2 - c**2, radius / 2, 0.0, radius, radius)

    def extent(self, angle: Array) -> Array:
        """h: the origin's height when θ is `angle`. A finger at φ on the right is as far away as h(θ − φ)."""
        return self.mean + self._series(angle, 0)

    def slope(self, angle: Array) -> Array:
        """h′: how far to the left of the origin the table is touched."""
        return self._series(angle, 1)

    def rolled(self, theta: Array) -> Array:
        """How far to the left the origin moves, in rolling from rest to θ. It is the integral of h."""
        return self.mean * (theta - self.rest) + self._series(theta, -1) - self._series(self.rest, -1)

    def to_centroid(self, theta: Array) -> tuple[Array, Array]:
        """From the origin, along the table and up."""
        (x, y), xp = self.centroid, _namespace(theta)
        c, s = (cos(theta), sin(theta)) if isinstance(theta, float) else (xp.cos(theta), xp.sin(theta))
        return x * c - y * s, x * s + y * c

    def lever(self, theta: Array) -> Array:
        """Of its weight about the table's contact. Where that is positive, it rolls back if it is let go."""
        return self.to_centroid(theta)[0] + self.slope(theta)

    def contact(self, theta: float) -> float:
        """How far left of the origin the table is touched, along the flat face."""
        return float(self.slope(theta) * cos(theta) + self.extent(theta) * sin(theta))

    def face_height(self, along: float) -> float:
        """At rest, of the point of the flat face that is this far right of its middle."""
        return self.height + along * sin(self.rest)

    @property
    def top(self) -> float:
        """The height of its higher edge, at rest."""
        return self.height + self.half_width * abs(sin(self.rest))

    @property
    def slowness(self) -> float:
        """How many times as long as a half-circle it takes to rock back from a nudge, or 1 if it is no slower."""
        return max(Section.half_circle(self.half_width)._rocking_rate() / max(self._rocking_rate(), 1e-9), 1.0)

    def _rocking_rate(self) -> float:
        """In rad/s, for g = 1."""
        stiffness = max(float(self.lever(self.rest + NUDGE)), 0) / NUDGE
        return sqrt(stiffness / (self.inertia + (self.height + self.to_centroid(self.rest)[1]) ** 2))

    def _series(self, angle: Array, order: int) -> Array:
        """That derivative of h less its mean. The order −1 is the integral."""
        if not self.waves.size:
            return 0.0
        table = _taylor_table(self.waves.tobytes(), order)
        if isinstance(angle, float) and isfinite(angle):
            knot = round(angle / SPACING)
            factors = table[:, knot % KNOTS].tolist()
        else:
            xp = _namespace(angle)
            knot = xp.round(angle / SPACING)
            factors = xp.asarray(table)[:, knot.astype(int) % KNOTS]
        step, total = angle - knot * SPACING, factors[-1]
        for power in range(DEGREE - 1, -1, -1):
            total = total * step + factors[power]
        return total


@lru_cache(maxsize=32)
def _taylor_table(waves: bytes, order: int) -> np.ndarray:
    """The series about each knot, by power. That is far cheaper to evaluate and to differentiate than the sum."""
    amplitudes, phases = np.frombuffer(waves).reshape(2, -1)
    k = np.arange(1.0, len(phases) + 1)
    angles = SPACING * np.arange(KNOTS)[:, None] * k + phases
    derivatives = [np.cos(angles + n * pi / 2) @ (amplitudes * k**n) for n in range(order, order + DEGREE + 1)]
    return np.array([derivative / factorial(power) for power, derivative in enumerate(derivatives)])


def _namespace(value: Array) -> Array:
    return np if isinstance(value, int | float) else value.__array_namespace__()
