"""Polytopes about the origin, given as `faces @ point <= 1`."""

import daqp
import numpy as np
from scipy.spatial import ConvexHull

from ..errors import Infeasible

MOST_DIMENSIONS = 6  # above this, there are too many corners to list
SAMPLED_CORNERS = 1000
FARTHEST = 1e8  # a corner of the rounded polytope that lies beyond this is only the joggle of one at infinity
DAQP_UNBOUNDED = -3  # its exit flag. Only a positive one is an optimum.
UNBOUNDED = "a polytope of the funnel is unbounded, so its corners cannot be checked"


def corners(faces: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return the corners of a bounded polytope, or a sample of them, and the faces that are not redundant.

    Raises Infeasible if it is unbounded.
    """
    d = faces.shape[1]
    if d == 1:
        if not faces.min() < 0 < faces.max():
            raise Infeasible(UNBOUNDED)
        kept = faces[[faces.argmin(), faces.argmax()]]
        return 1 / kept, kept
    _, sizes, axes = np.linalg.svd(faces, full_matrices=False)
    if len(faces) <= d or not sizes.all():
        raise Infeasible(UNBOUNDED)
    to_round = axes.T / sizes  # funnels are thin, and both solvers want round shapes
    rounded = faces @ to_round
    if d <= MOST_DIMENSIONS:
        hull = ConvexHull(rounded, qhull_options="QJ")  # each facet of the polar polytope is a corner of this one
        if (hull.equations[:, -1] > -1 / FARTHEST).any():
            raise Infeasible(UNBOUNDED)
        return hull.equations[:, :-1] / -hull.equations[:, -1:] @ to_round.T, faces[hull.vertices]
    found = np.array([_furthest(rounded, aim) for aim in [*rounded, *rng.normal(size=(SAMPLED_CORNERS, d))]])
    # A face is dropped only if its own LP was solved, and stopped short of it.
    is_redundant = (found[: len(faces)] * rounded).sum(axis=1) <= 1 - 1e-6
    is_solved = np.isfinite(found).all(axis=1)
    if is_solved.mean() < 0.5:
        raise Infeasible("DAQP cannot find the corners of a polytope of the funnel")
    return found[is_solved] @ to_round.T, faces[~is_redundant]


def largest_faces(faces: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """A face's size is taken to be how far its middle is from every other face."""
    points, faces = corners(faces, rng)
    on_face = faces @ points.T > 1 - 1e-6
    heights = on_face @ points / np.maximum(on_face.sum(axis=1, keepdims=True), 1) @ faces.T
    np.fill_diagonal(heights, 0)
    return faces[np.argsort(heights.max(axis=1))[:count]]


def along_chords(points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return points between pairs. In Qhull's order, corners that are near in the list often share an edge."""
    first = rng.integers(len(points), size=count)
    second = (first + rng.geometric(0.3, count)) % len(points)
    return points[first] + rng.uniform(size=(count, 1)) * (points[second] - points[first])


def _furthest(faces: np.ndarray, aim: np.ndarray) -> np.ndarray:
    """Return the corner that lies furthest along `aim`, or NaN if DAQP does not find it."""
    ones = np.ones(len(faces))
    point, _, status, _ = daqp.solve(None, -aim / np.linalg.norm(aim), faces, ones, -1e30 * ones)  # pyright: ignore
    if status == DAQP_UNBOUNDED:
        raise Infeasible(UNBOUNDED)
    if status <= 0:
        return np.full(len(aim), np.nan)
    return point / max((faces @ point).max(), 1)
