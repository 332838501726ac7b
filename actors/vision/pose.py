"""From a tag's corners to its pose."""

from dataclasses import dataclass

import numpy as np
from funnelflow.actors.vision.lens import Lens
from funnelflow.actors.vision.opencv import cv2

SQUARE = np.array([[-0.5, 0.5], [0.5, 0.5], [0.5, -0.5], [-0.5, -0.5]])  # in OpenCV's order of corners


@dataclass(frozen=True)
class PlaneFit:
    centre: np.ndarray
    angle: float
    side: float  # the size that the corners suggest
    misfit: float  # how far they are from a square, as a share of its side


def rays(lens: Lens, pixels: np.ndarray) -> np.ndarray:
    """For each pixel, the point at depth 1 that it sees."""
    undistort = cv2.fisheye.undistortPoints if lens.fisheye else cv2.undistortPoints
    until = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 50, 1e-8)
    (_, skew, _), (_, fy, cy), _ = lens.matrix.tolist()
    if skew:  # which OpenCV would ignore
        pixels = pixels - np.outer(skew * (pixels[:, 1] - cy) / fy, [1, 0])
    points = undistort(pixels.reshape(-1, 1, 2).astype(float), lens.matrix, lens.distortion, criteria=until)
    return np.column_stack([points.reshape(-1, 2), np.ones(len(pixels))])


def free_pose(lens: Lens, corners: np.ndarray, size: float) -> tuple[np.ndarray, np.ndarray] | None:
    """The tag's rotation and position in the camera's frame. The rotation of a small tag can be mirrored."""
    model, seen = np.c_[size * SQUARE, np.zeros(4)], rays(lens, corners)[:, :2].copy()
    for method in (cv2.SOLVEPNP_SQPNP, cv2.SOLVEPNP_IPPE_SQUARE):
        try:
            found, turn, position = cv2.solvePnP(model, seen, np.eye(3), None, flags=method)
        except cv2.error:
            continue
        if found and np.isfinite(turn).all() and np.isfinite(position).all():  # it can say yes, with NaNs
            return cv2.Rodrigues(turn)[0], position.ravel()
    return None


def fit_in_plane(directions: np.ndarray, rotation: np.ndarray, translation: np.ndarray, z: float) -> PlaneFit:
    """The square that best fits four rays, in a known plane of the task frame. This pose cannot flip."""
    eye, along = -rotation.T @ translation, directions @ rotation
    depths = (z - eye[2]) / along[:, 2:]
    if not (depths > 0).all():  # a plane behind the camera would give the pose upside down
        return PlaneFit(np.full(2, np.nan), np.nan, np.nan, np.nan)
    hits = eye[:2] + along[:, :2] * depths
    points, square = hits @ [1, 1j], SQUARE @ [1, 1j]
    centre = points.mean()
    turn = np.vdot(square, points) / np.vdot(square, square)
    misfit = np.abs(points - centre - turn * square).max() / abs(turn)
    return PlaneFit(np.array([centre.real, centre.imag]), float(np.angle(turn)), float(abs(turn)), float(misfit))
