"""The errors of a lab, fitted to a scene's contacts.

A camera that is a degree off misplaces the object by centimetres, and by an amount that changes over the table. The tag
is not quite where it should be on the object, either. But wherever a finger touches the object, the corrected pose must
put the outline against it. And an object at rest stands on the fixed bodies, and is inside none of them.

A touch does not say which edge was met, so the answer may have several modes. It is found by an ensemble: each member
starts from its own draw of the errors, and is fitted to all the contacts by Gauss-Newton.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import shapely

from ..contact.geometry import cross, dot, position, rotation
from ..contact.model import centre_of_mass, coordinates, fixed_region
from ..contact.scene import Scene
from .clearance import DistanceField, points_along

MEMBERS = 128
FEWEST_MEMBERS = 20  # that must fit, or else the contacts contradict each other
ITERATIONS = 12
NOISE = 0.0003  # metres: the standard deviation of a gap that is known to be closed
UNNOTICED = 0.001  # metres by which a finger may have pushed the object, with no frame showing that
FACING = (
    0.3  # the least cosine between a normal and the way that a finger left it, or between the ground's and the vertical
)
FAR = 0.07  # metres. A member that misses a contact by more cannot find it.
BALANCE = 0.004  # metres from under the centre of mass, within which one contact may bear the object
ARM = slice(-2, None)  # the errors that are the arm's x and y


@dataclass(frozen=True)
class Accuracy:
    """How well the lab has been measured, as standard deviations. The defaults suit a camera that is about 1° off."""

    shift: float = 0.016  # metres by which the camera misplaces the object
    stretch: float = 0.015  # how much that changes as the object moves, as a share of the distance
    perspective: float = 0.02  # how much the stretch changes in a metre
    tag_shift: float = 0.0012  # metres, on the object
    tag_turn: float = 0.03  # radians
    arm: float = 0.0012  # metres between where the fingers are and where the robot says that they are

    def __post_init__(self) -> None:
        if not all(0 < value < 1 for value in vars(self).values()):
            raise ValueError("each accuracy must lie between 0 and 1, in metres or radians")

    @property
    def deviations(self) -> np.ndarray:
        """One for each error, in the order of `Calibrator.basis`."""
        each = [self.shift, self.stretch, self.perspective, self.tag_shift, self.tag_turn, self.arm]
        return np.repeat(each, [2, 4, 2, 2, 1, 2])


@dataclass(frozen=True)
class Contact:
    """The object as the camera saw it, and places where the robot had a finger. It was inside the object at none."""

    seen: np.ndarray
    finger: int
    places: np.ndarray  # n × 2
    outward: float | None  # If it touched at one of them, the outline faced roughly in this heading there.


class _Misses(NamedTuple):
    """By how far each member misses each constraint, and the slopes of that by the errors."""

    distances: np.ndarray
    slopes: np.ndarray


class Calibrator:
    """An ensemble has a row of errors for each member. Poses are those of the shape's own frame.

    `middle` is the place about which the camera's error is expanded.
    """

    def __init__(self, scene: Scene, accuracy: Accuracy, middle: complex) -> None:
        self.scene = scene
        self.deviations = accuracy.deviations
        self._middle = middle
        outline = shapely.Polygon(scene.object.outline)
        self.tag = complex(*outline.centroid.coords[0])
        self.size = float(np.abs(np.array(scene.object.outline) @ [1, 1j] - self.tag).max())
        self._points = points_along(outline)
        self._from_object = DistanceField(outline, FAR)
        self._from_fixed = DistanceField(fixed_region(scene), FAR)

    def basis(self, seen: np.ndarray) -> np.ndarray:
        """Return the matrix that takes the errors to the correction of the tag's x and y, and of θ.

        The corrected pose is in the robot's frame.
        """
        turn = rotation(seen[2])
        offset = position(seen) + turn * self.tag - self._middle
        x = offset.real
        y = offset.imag
        # The columns are a shift, a linear map, the two terms of a perspective, the tag's x, y and angle, and the arm.
        return np.array(
            [
                [1, 0, x, y, 0, 0, x * x, x * y, -turn.real, turn.imag, 0, -1, 0],
                [0, 1, 0, 0, x, y, x * y, y * y, -turn.imag, -turn.real, 0, 0, -1],
                [0, 0, 0, -0.5, 0.5, 0, y / 2, -x / 2, 0, 0, -1, 0, 0],
            ]
        )

    def correct(self, seen: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """Return the pose in the robot's frame, for one row of errors or for each of an ensemble's."""
        changes = errors @ self.basis(seen).T
        theta = seen[2] + changes[..., 2]
        origin = position(seen) + position(changes) + (rotation(seen[2]) - rotation(theta)) * self.tag
        return np.stack([origin.real, origin.imag, theta], axis=-1)

    def fit(self, contacts: list[Contact], rests: list[np.ndarray]) -> np.ndarray | None:
        """Return the ensemble that explains the contacts and the poses that were seen at rest, or None if none does."""
        rng = np.random.default_rng(0)
        draws = rng.normal(size=(MEMBERS // 2, len(self.deviations)))
        draws = np.linalg.qr(draws)[0] * np.sqrt(MEMBERS // 2)
        draws = np.vstack([draws, -draws])  # in units of the deviations, with exactly their mean and covariance
        errors = draws
        noise = None
        for iteration in range(ITERATIONS):
            misses, slopes = self._misses(contacts, rests, errors * self.deviations)
            noise = NOISE * rng.normal(size=misses.T.shape).T if noise is None else noise
            # At first the contacts count for little, so that a member moves to an edge near it, and not past that.
            scale = NOISE * max(2.0 ** (6 - iteration), 1)
            slopes = slopes * self.deviations / scale
            hessians = np.eye(draws.shape[1]) + slopes.mT @ slopes
            gradients = (errors - draws)[..., None] + slopes.mT @ ((misses + noise) / scale)[..., None]
            errors = errors - np.linalg.solve(hessians, gradients)[..., 0]

        misses, _ = self._misses(contacts, rests, errors * self.deviations)
        is_likely = (np.abs(misses) < 4 * NOISE).all(axis=1) & (np.sum(errors**2, axis=1) < 3 * draws.shape[1])
        return errors[is_likely] * self.deviations if is_likely.sum() >= FEWEST_MEMBERS else None

    def _misses(self, contacts: list[Contact], rests: list[np.ndarray], errors: np.ndarray) -> _Misses:
        found = [self._miss_of_finger(contact, errors) for contact in contacts]
        for seen in rests if self.scene.fixed else ():
            found += self._misses_at_rest(seen, errors)
        found.append(_Misses(np.zeros(len(errors)), np.zeros_like(errors)))  # so that there is one
        return _Misses(*(np.stack(parts, axis=1) for parts in zip(*found, strict=True)))

    def _miss_of_finger(self, contact: Contact, errors: np.ndarray) -> _Misses:
        poses = self.correct(contact.seen, errors)
        turns = rotation(poses[:, 2])
        places = (position(contact.places) - position(poses)[:, None]) / turns[:, None]
        nearest, distances = _nearest(places, self._from_object.at(places))
        gaps = distances - self.scene.fingers[contact.finger].radius
        normals = turns * self._from_object.outward(nearest)
        slopes = self._slopes(contact.seen, -normals, turns * (nearest - self.tag))
        if contact.outward is None:
            return _at_least_zero(gaps + UNNOTICED, slopes)
        is_facing = dot(normals, rotation(np.array(contact.outward))) > FACING
        return _Misses(np.where(is_facing, gaps, FAR), slopes * is_facing[:, None])

    def _misses_at_rest(self, seen: np.ndarray, errors: np.ndarray) -> list[_Misses]:
        """The object is inside nothing. An upright one also stands on something, on each side of its centre of mass."""
        poses = self.correct(seen, errors)
        turns = rotation(poses[:, 2:])
        origins = (position(poses) + position(errors[:, ARM]))[:, None]  # in the scene's frame
        points = origins + turns * self._points
        distances = self._from_fixed.at(points)
        across = (turns * (self._points - centre_of_mass(self.scene))).real

        def misses(counts: np.ndarray | bool) -> _Misses:
            nearest, gaps = _nearest(points, np.where(counts, distances, FAR))
            normals = self._from_fixed.outward(nearest)
            slopes = self._slopes(seen, normals, nearest - (origins + turns * self.tag)[:, 0])
            slopes[:, ARM] = 0  # The fixed bodies do not go by the robot's frame.
            return _Misses(gaps, slopes)

        found = [_at_least_zero(*misses(True))]
        if self.scene.view == "side":
            is_over_ground = self._from_fixed.at(points + 1j * NOISE) - distances > FACING * NOISE
            slack = self.scene.object.centre_within + BALANCE
            found += [misses(is_over_ground & (side * across < slack)) for side in (-1, 1)]
        return found

    def _slopes(self, seen: np.ndarray, directions: np.ndarray, levers: np.ndarray) -> np.ndarray:
        """Return how each error moves a point of the object along a direction. Its lever is from the tag."""
        return np.column_stack([coordinates(directions), cross(levers, directions)]) @ self.basis(seen)


calibrator_of = lru_cache(maxsize=2)(Calibrator)  # for callers that ask at every frame


def _nearest(points: np.ndarray, distances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's point that has the least distance, and that distance."""
    chosen = np.arange(len(points)), distances.argmin(axis=1)
    return points[chosen], distances[chosen]


def _at_least_zero(gaps: np.ndarray, slopes: np.ndarray) -> _Misses:
    return _Misses(np.minimum(gaps, 0), slopes * (gaps < 0)[:, None])
