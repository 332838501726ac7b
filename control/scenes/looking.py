"""What the policy makes of an object at rest: where it is, how well that is known, and whether it is at its goal."""

import numpy as np

from ..contact.geometry import cross, position, rotation
from ..contact.model import coordinates
from .doubt import Doubt, widest
from .memory import Memory
from .rim import rims_of
from .stroke import entry, pose_error
from .workspace import Workspace

LOOK = 12  # measurements over which the object must be still, and whose mean is its pose
ROCKING_LOOK = 30  # the same, for one that is round enough to rock
LONGEST_LOOK = 400  # after which an object that only rocks counts as still
SURE = 2.0  # standard deviations that count as the most by which a pose may be wrong
WELL_KNOWN = 0.002  # metres: the standard deviation of the outline's place, up to which a stroke may begin


def still_pose(space: Workspace, memory: Memory, pose: np.ndarray, ticks: int) -> np.ndarray | None:
    """Take a measurement that stands for so many periods. Return the mean of the last ones, if they agree."""
    count = ROCKING_LOOK if space.may_rock else LOOK
    memory.poses = [*memory.poses, *[pose] * ticks][-count:]
    if len(memory.poses) < count:
        return None
    poses = np.array(memory.poses)
    poses[:, 2] = np.unwrap(poses[:, 2])
    thirds = poses.reshape(3, -1, 3).mean(axis=1)
    allowed = np.maximum(pose_error(space), entry(space) / 4)
    if memory.ticks > LONGEST_LOOK:
        allowed *= 10
    return poses.mean(axis=0) if (np.ptp(thirds, axis=0) <= allowed).all() else None


def is_in_goal(space: Workspace, pose: np.ndarray, doubt: Doubt | None) -> bool:
    """Say whether the true pose is, whatever the error. A stated error of over half the tolerance counts as half."""
    scene = space.scene
    tolerance = scene.tolerance
    distance_error = min(scene.error.position, tolerance.position / 2)
    angle_error = min(scene.error.angle, tolerance.angle / 2)
    if doubt:
        is_given = np.array([value is not None for value in (scene.goal.x, scene.goal.y, scene.goal.theta)])
        covariance = doubt.in_scene * np.outer(is_given, is_given)
        distance_error = np.hypot(distance_error, SURE * widest(covariance))
        angle_error = np.hypot(angle_error, SURE * np.sqrt(covariance[2, 2]))
    miss = space.goal_miss(pose)
    is_near = np.hypot(*miss[:2]) + distance_error <= tolerance.position
    return bool(is_near and abs(miss[2]) + angle_error <= tolerance.angle)


def is_within_error(space: Workspace, doubt: Doubt) -> bool:
    """Say whether the pose is known as well as the scene's `error` says, which a certificate relies on."""
    error = space.scene.error
    covariances = doubt.to_fingers, *([] if space.fixed.is_empty else [doubt.in_scene])
    is_placed = all(SURE * widest(covariance) <= error.position for covariance in covariances)
    return is_placed and SURE * np.sqrt(doubt.to_fingers[2, 2]) <= error.angle


def outline_deviation(space: Workspace, pose: np.ndarray, doubt: Doubt) -> float:
    """Return the standard deviation of a finger's gap, at the place on the outline where that is greatest."""
    touches = rims_of(space)[0].samples.at(pose)
    rows = np.column_stack([coordinates(touches.normal), cross(touches.point - position(pose), touches.normal)])
    return float(np.sqrt(np.sum(rows @ about_centre(space, pose, doubt) * rows, axis=1).max()))


def about_centre(space: Workspace, pose: np.ndarray, doubt: Doubt) -> np.ndarray:
    """Return the covariance of the centre of mass and the angle, relative to the fingers."""
    lever = 1j * rotation(pose[2]) * space.origin
    shift = np.array([[1, 0, lever.real], [0, 1, lever.imag], [0, 0, 1]])
    return shift @ doubt.to_fingers @ shift.T
