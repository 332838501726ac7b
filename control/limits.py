"""The constraints that a task is written with."""

from dataclasses import dataclass
from math import cos, inf, pi, sin
from typing import Any

import numpy as np

# A NumPy or JAX array. A task takes its functions from `x.__array_namespace__()`, so JAX can
# differentiate the very code that the control loop runs without JAX.
Array = Any


def vector(*parts: Array) -> Array:
    """Return a vector of scalars, in JAX if any of them is."""
    traced = next((part for part in parts if not isinstance(part, int | float | np.generic)), None)
    return np.array(parts, dtype=float) if traced is None else traced.__array_namespace__().asarray(parts)


def rotate(angle: Array, x: Array, y: Array) -> Array:
    """Return the vector (x, y), turned anticlockwise."""
    xp = vector(angle).__array_namespace__()
    return vector(xp.cos(angle) * x - xp.sin(angle) * y, xp.sin(angle) * x + xp.cos(angle) * y)


@dataclass(frozen=True)
class Limit:
    """The constraint `low <= value <= high`, an equality where the two bounds agree.

    A funnel needs room around its plan. Either the plan stays `margin` inside the bounds, or,
    where it has to touch them, the funnel and the online LPs may pass them by `tolerance`.
    """

    name: str
    value: Array
    low: float = -inf
    high: float = inf
    margin: Array = 0.0
    tolerance: float = 0.0

    def holds(self) -> bool:
        """Return whether the value is within the bounds, with the tolerance allowed."""
        return bool(self.low - self.tolerance <= self.value <= self.high + self.tolerance)


def equals(name: str, value: Array, target: float = 0.0, tolerance: float = 0.0) -> Limit:
    return Limit(name, value, target, target, tolerance=tolerance)


@dataclass(frozen=True)
class Complement:
    """`p >= 0`, `q >= 0` and `p q = 0`: the planner finds, at each node, which of the two is zero.

    Scale both so that 1 is a typical size. Around the plan, the one that is zero stays within `tolerance`.
    """

    name: str
    p: Array
    q: Array
    tolerance: float = 0.1


def friction_cone(
    name: str,
    normal: Array,
    tangents: list[Array],
    friction: float,
    margin: Array = 0.0,
    tolerance: float = 0.0,
    sides: int = 8,
) -> list[Limit]:
    """Return the planar cone for one tangent.

    For two, a pyramid inside the round cone, with an edge along each tangent.
    """
    if len(tangents) == 1:
        faces = {"forwards": friction * normal - tangents[0], "backwards": friction * normal + tangents[0]}
    else:
        faces = {}
        for k in range(sides):
            angle = 2 * pi * (k + 0.5) / sides
            outwards = cos(angle) * tangents[0] + sin(angle) * tangents[1]
            faces[f"face {k}"] = friction * cos(pi / sides) * normal - outwards
    return [
        Limit(f"{name} friction, {side}", value, 0, margin=friction * margin, tolerance=tolerance)
        for side, value in faces.items()
    ]
