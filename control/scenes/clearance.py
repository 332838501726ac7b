"""How far things are from the fixed bodies, looked up in a grid. Exact tests have the last word."""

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


class Clearance:
    def __init__(self, space: Workspace) -> None:
        spacing = max(SPACING, space.outline.length / MOST_POINTS)
        outline = shapely.segmentize(space.outline.simplify(FINEST / 4), spacing)
        self.points = shapely.get_coordinates(outline)[:-1] @ [1, 1j]

        self._far = 2 * max(WANTED, *space.model.radii)
        self._grid = np.full((2, 2), self._far)
        self._corner = 0j
        self._cell = FINEST
        if not space.fixed.is_empty:
            self._fill(space.fixed)

    def of_points(self, points: np.ndarray) -> np.ndarray:
        """Return each point's distance from the fixed bodies, which is negative inside one."""
        index = (points - self._corner) / self._cell
        return map_coordinates(self._grid, [index.real, index.imag], order=1, cval=self._far)

    def of_poses(self, poses: np.ndarray, every: int = 1) -> np.ndarray:
        return self.of_points(placed(self.points[::every], poses)).min(axis=-1)

    def nearness(self, poses: np.ndarray, fingers: np.ndarray, radius: float) -> np.ndarray:
        """Return residuals that grow gently as the object nears a fixed body, and steeply as it or a finger enters."""
        clearance = self.of_poses(poses)
        finger_clearance = self.of_points(fingers) - radius
        gentle = 2 * np.maximum(1 - clearance / WANTED, 0)
        steep = 6 * np.maximum(1 - np.concatenate([clearance, finger_clearance]) / TIGHT, 0)
        return np.concatenate([gentle, steep])

    def _fill(self, fixed: BaseGeometry) -> None:
        left, bottom, right, top = fixed.buffer(self._far).bounds
        self._corner = complex(left, bottom)
        self._cell = max(FINEST, (right - left) / MOST_CELLS, (top - bottom) / MOST_CELLS)
        x, y = np.meshgrid(np.arange(left, right, self._cell), np.arange(bottom, top, self._cell), indexing="ij")
        is_near = shapely.contains_xy(fixed.buffer(self._far), x, y)
        self._grid = np.full(x.shape, self._far)
        self._grid[is_near] = shapely.distance(fixed.boundary, shapely.points(x[is_near], y[is_near]))
        self._grid[shapely.contains_xy(fixed, x, y)] *= -1
