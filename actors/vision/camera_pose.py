"""The camera's pose in the task frame: finding it from a tag at a known place, and its file."""

from dataclasses import dataclass
from math import degrees, radians
from pathlib import Path

import numpy as np
from funnelflow.actors.vision.lens import Lens
from funnelflow.actors.vision.opencv import cv2
from funnelflow.actors.vision.pose import SQUARE, rays
from funnelflow.documents import parse_yaml, read_text
from funnelflow.runtime import BadInput, Refused, from_plain

Three = tuple[float, float, float]
CORNER_NOISE = 0.3  # pixels that a corner may be off, however many frames are averaged
WORST_MISFIT, WORST_DOUBT = 1.5, radians(2)  # pixels, and one standard deviation of the rotation
UPRIGHT = np.eye(3)  # the tag's axes in the task frame: facing along z, with its top upwards
FLAT = np.array([[1, 0, 0], [0, 0, 1], [0, -1, 0]])  # on the table, with its top away from the camera


@dataclass(frozen=True)
class CameraPose:
    position: Three
    rotation: tuple[Three, Three, Three]  # its columns are the camera's axes: right, down and forwards

    def __post_init__(self) -> None:
        rotation = np.array(self.rotation)
        if not np.abs(self.position).max() < 20:
            raise ValueError(f"the position is in metres, so {list(self.position)} is in the wrong unit")
        if not (np.abs(rotation.T @ rotation - np.eye(3)).max() < 0.01 and np.linalg.det(rotation) > 0):
            raise ValueError("the rotation is no rotation matrix. Write the file with `funnelflow calibrate`.")

    def to_yaml(self) -> str:
        def row(numbers: Three) -> str:
            return "[" + ", ".join(f"{number:.6f}" for number in numbers) + "]"

        return (
            "# The camera in the task frame, in metres. The columns of `rotation` are its axes.\n"
            f"position: {row(self.position)}\nrotation:\n" + "".join(f"  - {row(r)}\n" for r in self.rotation)
        )


def read_camera_pose(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """The rotation and translation from the task frame to the camera's."""
    root = parse_yaml(read_text(path), path)
    if not isinstance(root.value, dict) or not {"position", "rotation"} & root.value.keys():
        raise BadInput(path, "it holds no camera pose. Write one with `funnelflow calibrate`.")
    pose = from_plain(root, CameraPose, "the camera's pose")
    left, _, right = np.linalg.svd(pose.rotation)  # undoes the rounding of its digits
    rotation = (left @ right).T
    return rotation, -rotation @ pose.position


def locate_camera(
    lens: Lens, corners: np.ndarray, size: float, centre: np.ndarray, axes: np.ndarray, is_top: bool = False
) -> tuple[CameraPose, float, float]:
    """The pose, its misfit in pixels and its doubt in radians. Raises Refused in place of a doubtful one."""
    model, seen = np.c_[size * SQUARE, np.zeros(4)], rays(lens, corners)[:, :2].copy()
    focal, fits = lens.matrix[0, 0], []
    # A flat target has two poses that look alike. Each is refined, and one must be clearly the better.
    _, turns, shifts, _ = cv2.solvePnPGeneric(model, seen, np.eye(3), None, flags=cv2.SOLVEPNP_IPPE)
    for turn, shift in zip(turns, shifts, strict=True):
        if np.isfinite([turn, shift]).all():
            turn, shift = cv2.solvePnPRefineLM(model, seen, np.eye(3), None, turn, shift)
            points, jacobian = cv2.projectPoints(model, turn, shift, np.eye(3), None)
            misfit = focal * np.linalg.norm(points.reshape(4, 2) - seen)
            fits.append((float(misfit), cv2.Rodrigues(turn)[0], shift.ravel(), focal * jacobian[:, :6]))
    fits.sort(key=lambda fit: fit[0])
    if not fits or not fits[0][0] < 2 * WORST_MISFIT:
        raise Refused("the tag does not look square. Is it flat, and is the calibration this camera's?")
    misfit, rotation, shift, jacobian = fits[0]
    doubt = CORNER_NOISE * float(np.sqrt(np.linalg.inv(jacobian.T @ jacobian)[:3, :3].trace()))
    for other_misfit, other, *_ in fits[1:]:
        if other_misfit**2 < misfit**2 + (4 * CORNER_NOISE) ** 2:
            doubt = max(doubt, float(np.linalg.norm(cv2.Rodrigues(other @ rotation.T)[0])))
    if not doubt < WORST_DOUBT:
        raise Refused(
            f"the camera's direction is uncertain by {degrees(doubt):.0f}°. Use a larger tag, "
            "and let the camera see it at a slant."
        )
    rotation = axes @ rotation.T
    position = centre - rotation @ shift
    height = position[2] if is_top else position[1]
    if height <= 0 or position[2] <= 0:
        side = "under the table" if height <= 0 else "behind the task's plane"
        raise Refused(f"this puts the camera {side}. Check which way up the tag is, --flat, --top and --at.")
    pose = CameraPose(tuple(position.tolist()), tuple(map(tuple, rotation.tolist())))  # pyright: ignore
    return pose, misfit / 2, doubt
