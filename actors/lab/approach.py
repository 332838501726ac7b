"""The slow way from wherever the arm is to the start."""

from math import ceil, pi

import numpy as np
from funnelflow.actors.lab.kinematics import Placement, Posture
from funnelflow.actors.lab.limits import Fault, Limits, check_joints
from funnelflow.actors.lab.motion import PERIOD
from funnelflow.actors.lab.tool import Tool

HEADROOM = 0.02  # metres by which the way across may sag, since it is a straight line of the joints
RISE = 0.01  # metres between the postures of a way straight up or down
SHORTEST = 0.3  # seconds for a leg
SAMPLES = 40  # at which the way across is checked
INSIDE = 0.005  # metres below the table, from which the measurements must be wrong


def plan_approach(tool: Tool, limits: Limits, joints: np.ndarray, start: Posture, grip: np.ndarray) -> np.ndarray:
    """The joints for each period: straight up if the tool is low, across, and straight down to the start.

    `grip` says how far a gripper may be open on the way. Raises Fault if the way is not safe.
    """
    here = tool.arm.posture(joints)
    if tool.height(here, grip) < -limits.clearance - INSIDE:
        raise Fault("by the measurements, the tool or the arm is inside the table. Check origin and tool_length")
    down = rise(tool, start, tool.lift)[::-1]
    _check_travel(tool, limits, joints, down[0].joints)
    level = tool.height(down[0], grip)
    shortfall = level - tool.finger_height(here.flange, grip)
    up = rise(tool, here, shortfall + HEADROOM) if shortfall > HEADROOM / 2 else [here]
    across = [tool.arm.posture(each) for each in np.linspace(up[-1].joints, down[0].joints, SAMPLES)]
    if min(tool.height(posture, grip) for posture in across) < max(level - HEADROOM, limits.clearance):
        raise Fault("the way to the start passes too near the table. Jog the arm nearer to the start")
    for posture in up + across + down:
        check_joints(tool.arm.model, posture.joints)
    speeds = tool.arm.model.speeds * min(limits.approach_speed, limits.joint_speed)
    return np.vstack([_pace(leg, speeds) for leg in (up, across, down) if len(leg) > 1])


def rise(tool: Tool, posture: Posture, height: float) -> list[Posture]:
    """The postures on the way straight up from this one, which is the first. Raises Fault."""
    postures = [posture]
    for lift in np.linspace(0, height, ceil(height / RISE) + 1)[1:]:
        above = Placement(posture.flange.position + np.array([0, 0, lift]), posture.flange.rotation)
        reached = tool.arm.reach(above, postures[-1].joints)
        if reached is None:
            raise Fault(f"the tool cannot rise {1000 * height:.0f} mm straight up. Jog the arm nearer to the start")
        postures.append(reached)
    return postures


def _check_travel(tool: Tool, limits: Limits, joints: np.ndarray, goal: np.ndarray) -> None:
    """Only the table is known. So a wide swing, as to the other side of the elbow, is left to a person."""
    model = tool.arm.model
    travel = np.abs(goal - joints) / model.degree
    k = int(travel.argmax())
    if travel[k] > limits.approach_degrees:
        raise Fault(
            f"joint {model.names[k]} would have to go from {model.show(k, joints[k])} to {model.show(k, goal[k])}. "
            f"Jog the arm nearer to the start, or run again with the argument posture={joints.round(2).tolist()}"
        )


def _pace(leg: list[Posture], speeds: np.ndarray) -> np.ndarray:
    """From rest to rest along half a cosine, whose peak speed is π/2 times its mean."""
    points = np.array([posture.joints for posture in leg])
    seconds = np.abs(np.diff(points, axis=0) / speeds).max() * (len(points) - 1) * pi / 2
    angles = np.linspace(0, pi, ceil(max(seconds, SHORTEST) / PERIOD) + 1)
    along = (1 - np.cos(angles)) / 2 * (len(points) - 1)
    return np.column_stack([np.interp(along, np.arange(len(points)), column) for column in points.T])
