"""A push's gain and funnel: a chain of polytopes of errors, each of which the feedback law takes into the next.

The error's dynamics do not depend on where a push starts or how long it is, so one chain serves every use of it.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from ...funnel.polytope import along_chords, corners
from .tracking import Flaws, Track, steer

STEPS = 4  # held commands from one polytope to the next
MOST_NODES = 32
BETWEEN = 48  # points between a polytope's corners that are tried too
MARGIN = 1.01  # by which each polytope is larger than what was seen to reach it
MOST_BEND = 0.7  # radians from the push's normal to any that the finger may meet
TRIAL_STEPS = 28  # over which gains are compared


@dataclass(frozen=True)
class Errors:
    """What a funnel allows for."""

    radius: tuple[float, float] = (0.75, 1.25)  # of the limit surface, as shares of the model's
    friction: tuple[float, float] = (0.2, 0.6)  # of the finger
    off_centre: float = 0.05  # of the centre of friction, across the push, in radii
    drift: float = 0.03  # of the finger along the outline, for each unit of its travel
    position: float = 0.0007  # of a measured pose
    angle: float = 0.012
    placement: float = 0.001  # of the finger along the outline, as measured when a push begins

    def __post_init__(self) -> None:
        if not (0 < self.radius[0] <= self.radius[1] and 0 <= self.friction[0] <= self.friction[1]):
            raise ValueError("radius and friction are each [least, most], and neither may be negative")
        if not (min(self.position, self.angle, self.placement) > 0 and min(self.off_centre, self.drift) >= 0):
            raise ValueError("position, angle and placement must be above zero, and no error may be below it")

    def extremes(self) -> tuple[Flaws, np.ndarray]:
        """Each combination of bounds, as columns, with the sign of the error of measurement."""
        radius, friction, side, sign = np.array([*product(self.radius, self.friction, (-1, 1), (-1, 1))]).T[..., None]
        return Flaws(radius, friction, side * self.off_centre, sign * self.drift), sign


@dataclass(frozen=True)
class Funnel:
    """Polytope k is `faces[k] @ (error - centres[k]) <= 1`. It holds after the finger has gone k × STEPS steps."""

    gain: np.ndarray
    centres: np.ndarray
    faces: np.ndarray
    widths: np.ndarray  # the largest error of the pose in each

    def agrees(self, node: int, error: np.ndarray, doubt: np.ndarray) -> bool:
        """Whether no face rules out the measured error, which may be wrong by `doubt` in each number."""
        faces = self.faces[node]
        return bool((faces @ (error - self.centres[node]) - abs(faces) @ doubt <= 1).all())

    def holds(self, node: int, error: np.ndarray, doubt: np.ndarray) -> bool:
        """Whether the error lies in the polytope, however wrong the measurement is."""
        return self.agrees(node, error, -doubt)


def build_funnel(track: Track, errors: Errors, step: float, widest: float, longest: float) -> Funnel:
    """It ends before the pose could be wrong by `widest`, or the finger could slip to a corner, or past `longest`."""
    gain, rng = best_gain(track, errors, step), np.random.default_rng(0)
    (flaws, signs), doubt = errors.extremes(), track.error_bound(errors.position, errors.angle)
    reached = np.array([*product((-1, 1), repeat=3)]) * _inlet(track, errors)
    nodes = []
    while len(nodes) <= min(MOST_NODES, longest / (STEPS * step) + 1):
        centre, faces = _enclose(reached)
        points = corners(faces, rng)[0] + centre
        width = float(np.hypot(*points[:, :2].T).max())
        if nodes and (width > widest or not _is_even(track, points[:, 2])):
            break
        nodes.append((centre, faces, width))
        reached = np.r_[points, along_chords(points, BETWEEN, rng)] + np.zeros((len(signs), 1, 1))
        for _ in range(STEPS):
            reached = track.advance(reached, steer(gain, reached, signs * (abs(gain) @ doubt)), step, flaws)
        reached = reached.reshape(-1, 3)
    return Funnel(gain, *(np.array(part) for part in zip(*nodes, strict=True)))


def best_gain(track: Track, errors: Errors, step: float) -> np.ndarray:
    """The one of a grid that keeps the errors least. The finger sticks and slides by turns, which no LQR foresees."""
    sizes, (flaws, signs) = np.array([-2, -0.7, 0, 0.7, 2]), errors.extremes()
    gains = np.array([*product(sizes, sizes, (0, -0.7, -2))]) / track.slider.radius
    misread = signs * (abs(gains) @ track.error_bound(errors.position, errors.angle))
    starts = np.random.default_rng(0).choice([-1, 1], (len(signs), 1, 3)) * _inlet(track, errors)
    error, cost = starts + np.zeros(gains.shape), np.zeros(len(gains))
    for _ in range(TRIAL_STEPS):
        error = track.advance(error, steer(gains, error, misread), step, flaws)
        cost += (error**2 @ [1, 1, 2]).max(axis=0)
    return gains[cost.argmin()]


def _inlet(track: Track, errors: Errors) -> np.ndarray:
    """The arc starts at the measured pose, so only the measurement and the finger's place can be wrong."""
    return track.error_bound(errors.position, errors.angle) + np.array([0, 0, errors.placement])


def _is_even(track: Track, slips: np.ndarray) -> bool:
    normals = track.slider.contact(track.push.place + np.linspace(slips.min(), slips.max(), 64))[1]
    return bool(abs(np.angle(normals / track.push.normal)).max() < MOST_BEND)


def _enclose(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The centre and faces of a polytope round the points. Its faces are spread evenly once the cloud is made round."""
    centre = points.mean(axis=0)
    sizes, axes = np.linalg.eigh(np.cov(points.T))
    normals = _DIRECTIONS / np.sqrt(sizes) @ axes.T
    return centre, normals / (MARGIN * (normals @ (points - centre).T).max(axis=1, keepdims=True))


_DIRECTIONS = np.array(
    [each for each in product(range(-2, 3), repeat=3) if np.gcd.reduce(each) == 1 and np.abs(each).sum() < 5], float
)
