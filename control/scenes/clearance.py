"""How far things are from a body, looked up in a grid. Exact tests have the last word."""

import numpy as np
import shapely
from scipy.ndimage import map_coordinates
from shapely.geometry.base import BaseGeometry

from .workspace import Workspace, placed

WANTED = 0.012  # metres between the object and a fixed body, where there is room for that
TIGHT = 0.004  # metres, below which an error of the push may well make them touch
FINEST = 0.002  # metres between two points of the grid
MOST_CELLS = 250  # along each axis
SPACING = 0.005  # metres between the points that stand for the outline
MOST_POINTS = 120


class DistanceField:
    """The distance from a region, which is negative inside it. Any distance over `far` counts as that."""

    def __init__(self, region: BaseGeometry, far: float) -> None:
        self._far = far
        self._grid = np.full((2, 2), far)
        self._corner = 0j
        self._cell = FINEST
        if not region.is_empty:
            self._fill(region)

    def at(self, points: np.ndarray) -> np.ndarray:
        index = (points - self._corner) / self._cell
        return map_coordinates(self._grid, [index.real, index.imag], order=1, cval=self._far)

    def outward(self, points: np.ndarray) -> np.ndarray:
        """Return the gradient, as complex numbers."""
        step = self._cell / 2
        across, up = (self.at(points + way) - self.at(points - way) for way in (step, 1j * step))
        return (across + 1j * up) / (2 * step)

    def _fill(self, region: BaseGeometry) -> None:
        near = region.buffer(self._far)
        left, bottom, right, top = near.bounds
        self._corner = complex(left, bottom)
        self._cell = max(FINEST, (right - left) / MOST_CELLS, (top - bottom) / MOST_CELLS)
        x, y = np.meshgrid(np.arange(left, right, self._cell), np.arange(bottom, top, self._cell), indexing="ij")
        is_near = shapely.contains_xy(near, x, y)
        self._grid = np.full(x.shape, self._far)
        self._grid[is_near] = shapely.distance(region.boundary, shapely.points(x[is_near], y[is_near]))
        self._grid[shapely.contains_xy(region, x, y)] *= -1


def points_along(outline: BaseGeometry) -> np.ndarray:
    """Return points that stand for an outline. Its corners are among them."""
    spacing = max(SPACING, outline.length / MOST_POINTS)
    return shapely.get_coordinates(shapely.segmentize(outline.simplify(FINEST / 4), spacing))[:-1] @ [1, 1j]


class Clearance:
    """From the fixed bodies."""

    def __init__(self, space: Workspace) -> None:
        self.points = points_along(space.outline)
        self.of_points = DistanceField(space.fixed, far=2 * max(WANTED, *space.model.radii)).at

    def of_poses(self, poses: np.ndarray, every: int = 1) -> np.ndarray:
        return self.of_points(placed(self.points[::every], poses)).min(axis=-1)

    def nearness(self, poses: np.ndarray, fingers: np.ndarray, radius: float) -> np.ndarray:
        """Return residuals that grow gently as the object nears a fixed body, and steeply as it or a finger enters."""
        clearance = self.of_poses(poses)
        finger_clearance = self.of_points(fingers) - radius
        gentle = 2 * np.maximum(1 - clearance / WANTED, 0)
        steep = 6 * np.maximum(1 - np.concatenate([clearance, finger_clearance]) / TIGHT, 0)
        return np.concatenate([gentle, steep])
