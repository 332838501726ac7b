"""The slow way from wherever the arm is to the start."""

from math import ceil, pi

import numpy as np

from .cell import Cell
from .kinematics import Placement, Posture
from .limits import Fault, Limits, check_joints
from .motion import PERIOD

HEADROOM = 0.02  # above the start's height, since a straight line of the joints sags
RISE = 0.01  # metres between the postures of the way up
SHORTEST = 0.3  # seconds for a leg
SAMPLES = 40  # at which the way across is checked


def plan_approach(cell: Cell, limits: Limits, joints: np.ndarray, width: float, start: Posture) -> np.ndarray:
    """Joints for each period: straight up if the hand is low, then across. Raises Fault if unsafe."""
    floor = cell.height(start, width) - HEADROOM
    up = [cell.arm.posture(joints)]
    if cell.height(up[0], width) < -limits.clearance - 0.005:
        raise Fault("by `cell`, the hand or the arm is inside the table. Check origin and tool_length")
    if cell.finger_height(up[0].flange, width) < floor + HEADROOM / 2:
        while cell.finger_height(flange := up[-1].flange, width) < floor + 2 * HEADROOM:
            above = Placement(flange.position + np.array([0, 0, RISE]), flange.rotation)
            if (posture := cell.arm.reach(above, up[-1].joints)) is None:
                raise Fault("the hand cannot rise straight up from here. Jog the arm nearer to the start")
            up.append(posture)
    across = [cell.arm.posture(q) for q in np.linspace(up[-1].joints, start.joints, SAMPLES)]
    if min(cell.height(posture, width) for posture in across) < max(floor, limits.clearance):
        raise Fault("the way to the start passes too near the table. Jog the arm nearer to the start")
    for posture in up + across:
        check_joints(posture)
    speeds = cell.arm.speeds * min(limits.approach_speed, limits.joint_speed)
    return np.vstack([_pace(leg, speeds) for leg in (up, across) if len(leg) > 1])


def _pace(leg: list[Posture], speeds: np.ndarray) -> np.ndarray:
    """From rest to rest along half a cosine, whose peak speed is π/2 times its mean."""
    points = np.array([posture.joints for posture in leg])
    seconds = np.abs(np.diff(points, axis=0) / speeds).max() * (len(points) - 1) * pi / 2
    angles = np.linspace(0, pi, ceil(max(seconds, SHORTEST) / PERIOD) + 1)
    along = (1 - np.cos(angles)) / 2 * (len(points) - 1)
    return np.column_stack([np.interp(along, np.arange(len(points)), column) for column in points.T])
