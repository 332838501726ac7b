"""Tying the camera to the robot by touch, in a `top` scene.

A camera that is a degree off misplaces the object by centimetres, and by an amount that changes over the table. The tag
is not quite where it should be on the object, either. The finger's position is known well, so wherever the finger
touches the object, the corrected pose must put the outline against it.

A touch does not say which edge was met, so the answer may have several modes. It is kept as an ensemble: each member
starts from its own draw of the errors, and is fitted to all the touches by Gauss-Newton.
"""

from dataclasses import dataclass

import numpy as np
import shapely

from ..contact.geometry import Edges, cross, dot, position, rotation
from ..contact.scene import Scene

MEMBERS = 96
FEWEST_MEMBERS = 8  # that must fit the touches, or else the last touch is taken to be a false one
ITERATIONS = 12
TOUCH_NOISE = 0.0005  # metres, as a standard deviation
UNNOTICED = 0.004  # metres by which the finger may have pushed the object, before the camera shows that it has moved


@dataclass(frozen=True)
class Accuracy:
    """How well the lab has been measured, as standard deviations. The defaults suit a camera that is about 1° off."""

    shift: float = 0.018  # metres by which the camera misplaces the middle of the scene
    stretch: float = 0.015  # how much that changes with distance, as a share of the distance
    perspective: float = 0.02  # how much the stretch changes in a metre
    tag_shift: float = 0.0012  # metres, on the object
    tag_turn: float = 0.03  # radians

    def __post_init__(self) -> None:
        if not all(0 < value < 1 for value in vars(self).values()):
            raise ValueError("each accuracy must lie between 0 and 1, in metres or radians")

    @property
    def deviations(self) -> np.ndarray:
        """One for each error, in the order of `Calibrator.basis`."""
        return np.repeat([self.shift, self.stretch, self.perspective, self.tag_shift, self.tag_turn], [2, 4, 2, 2, 1])


@dataclass(frozen=True)
class Sample:
    """The object as the camera saw it, and the finger as the robot had it. They touch, or else do not overlap."""

    seen: np.ndarray
    finger: np.ndarray
    is_touch: bool


class Calibrator:
    """An ensemble has a row of errors for each member. Poses are those of the shape's own frame."""

    def __init__(self, scene: Scene, accuracy: Accuracy) -> None:
        self._deviations = accuracy.deviations
        self._outline = shapely.Polygon(scene.object.outline)
        shapely.prepare(self._outline)
        self.edges = Edges.of([np.array(scene.object.outline) @ [1, 1j]])
        self.tag = complex(*self._outline.centroid.coords[0])
        self._radius = scene.fingers[0].radius
        start = np.array(scene.start)
        self._middle = complex(*(start - scene.goal.miss(start) / 2)[:2])

    def basis(self, seen: np.ndarray) -> np.ndarray:
        """Return the matrix that takes the errors to the correction of the tag's x and y, and of θ."""
        turn = rotation(seen[2])
        offset = position(seen) + turn * self.tag - self._middle
        x = offset.real
        y = offset.imag
        # The columns are a shift, a linear map, the two terms of a perspective, and the tag's x, y and angle.
        return np.array(
            [
                [1, 0, x, y, 0, 0, x * x, x * y, -turn.real, turn.imag, 0],
                [0, 1, 0, 0, x, y, x * y, y * y, -turn.imag, -turn.real, 0],
                [0, 0, 0, -0.5, 0.5, 0, y / 2, -x / 2, 0, 0, -1],
            ]
        )

    def correct(self, seen: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """Return the true pose, for one row of errors or for each of an ensemble's."""
        return self._moved(seen, errors @ self.basis(seen).T)

    def covariance(self, seen: np.ndarray, ensemble: np.ndarray) -> np.ndarray:
        """Return that of the tag's corrected x and y, and of θ."""
        return np.cov(self.basis(seen) @ ensemble.T)

    def gaps(self, poses: np.ndarray, fingers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each finger's distance from the object, which is negative inside it, and the outward normal there."""
        turns = rotation(poses[..., 2])
        centres = (fingers - position(poses)) / turns
        edges = self.edges
        along = np.clip(dot(centres[..., None] - edges.start, edges.direction), 0, edges.length)
        offsets = centres[..., None] - edges.start - along * edges.direction
        offset = np.take_along_axis(offsets, np.abs(offsets).argmin(axis=-1)[..., None], axis=-1)[..., 0]
        sign = np.where(shapely.contains_xy(self._outline, centres.real, centres.imag), -1, 1)
        return sign * np.abs(offset) - self._radius, sign * turns * np.exp(1j * np.angle(offset))

    def fit(self, samples: list[Sample]) -> np.ndarray | None:
        """Return the ensemble that explains the samples, or None if next to nothing does."""
        rng = np.random.default_rng(0)
        draws = rng.normal(size=(MEMBERS // 2, len(self._deviations)))
        draws = np.vstack([draws, -draws])  # in units of the deviations, and with a mean of exactly zero
        if not samples:
            return draws * self._deviations
        is_touch = np.array([sample.is_touch for sample in samples])
        noise = TOUCH_NOISE * rng.normal(size=(len(samples), MEMBERS)).T * is_touch

        errors = draws
        for iteration in range(ITERATIONS):
            misses, slopes = self._misses(samples, errors)
            # At first the touches count for little, so that a member moves to an edge near it, and not past that.
            scale = TOUCH_NOISE * max(2.0 ** (5 - iteration), 1)
            slopes = slopes / scale
            hessians = np.eye(draws.shape[1]) + slopes.mT @ slopes
            gradients = (errors - draws)[..., None] + slopes.mT @ ((misses + noise) / scale)[..., None]
            errors = errors - np.linalg.solve(hessians, gradients)[..., 0]

        misfits = np.sum((self._misses(samples, errors)[0] / TOUCH_NOISE) ** 2, axis=1)
        is_likely = (misfits < 9 + 4 * is_touch.sum()) & (np.sum(errors**2, axis=1) < 4 * draws.shape[1])
        return errors[is_likely] * self._deviations if is_likely.sum() >= FEWEST_MEMBERS else None

    def _misses(self, samples: list[Sample], errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return by how far each member misses each sample, and the slopes of that. Errors are in deviations."""
        seen = np.array([sample.seen for sample in samples])
        fingers = position(np.array([sample.finger for sample in samples]))
        is_touch = np.array([sample.is_touch for sample in samples])
        bases = np.array([self.basis(pose) for pose in seen]) * self._deviations
        poses = self._moved(seen, np.einsum("sij,mj->msi", bases, errors))
        gaps, normals = self.gaps(poses, fingers)
        levers = fingers - position(poses) - rotation(poses[..., 2]) * self.tag
        by_pose = -np.stack([np.real(normals), np.imag(normals), cross(levers, normals)], axis=-1)
        misses = np.where(is_touch, gaps, np.minimum(gaps + UNNOTICED, 0))
        counts = is_touch | (misses < 0)
        return misses, np.einsum("msi,sij->msj", by_pose, bases) * counts[..., None]

    def _moved(self, seen: np.ndarray, changes: np.ndarray) -> np.ndarray:
        """Return the poses, shifted and then turned about the tag."""
        theta = seen[..., 2] + changes[..., 2]
        origin = position(seen) + position(changes) + (rotation(seen[..., 2]) - rotation(theta)) * self.tag
        return np.stack([origin.real, origin.imag, theta], axis=-1)
