"""A whole motion through the bridge's own IK and limits, with no robot and no network."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from math import inf

import numpy as np
from funnelflow.actors.lab.kinematics import Posture
from funnelflow.actors.lab.limits import Fault, Limits, joint_margins
from funnelflow.actors.lab.motion import PERIOD, Motion
from funnelflow.actors.lab.tool import Tool

CLIPPED = 0.001  # a limit that changes a grip by more than this spoils the motion

Path = Iterable[tuple[str, np.ndarray]]  # grips, each with words that say where in the motion it is


@dataclass
class Findings:
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    start_degrees: list[float] = field(default_factory=list)
    joint_margin_degrees: float = inf  # the least, to where the bridge would stop
    table_clearance: float = inf
    peak_joint_speed: float = 0.0  # as a share of the rated one


def rehearse(tool: Tool, limits: Limits, start: Posture, home: np.ndarray, paths: Iterable[Path]) -> Findings:
    """Follow each path from the start, as far as its first problem. The way to the start is checked on arming."""
    found = Findings(start_degrees=np.degrees(start.joints).round(1).tolist())
    for path in paths:
        motion = Motion(tool, limits, start, home)
        for place, grip in path:
            try:
                _follow(motion, grip, tool, limits, found)
            except Fault as fault:
                found.problems.append(f"{place}: {fault}")
                break
    return found


def _follow(motion: Motion, grip: np.ndarray, tool: Tool, limits: Limits, found: Findings) -> None:
    if np.abs(tool.confine(limits, grip) - grip).max() > CLIPPED:
        is_inside = (np.clip(grip, limits.lowest, limits.highest) == grip).all()
        limit = "too near the table, or too wide" if is_inside else "outside limits.lowest and limits.highest"
        raise Fault(f"the grip {grip.round(3)} is {limit}")
    model = tool.arm.model
    motion.aim(grip)
    while not motion.is_near_goal:
        before = motion.posture.joints
        motion.step()
        joints = motion.posture.joints
        speed = float(np.abs((joints - before) / model.speeds).max() / PERIOD)
        found.joint_margin_degrees = min(found.joint_margin_degrees, float(joint_margins(model, joints).min()))
        found.table_clearance = min(found.table_clearance, tool.height(motion.posture, motion.grip))
        found.peak_joint_speed = max(found.peak_joint_speed, speed)
