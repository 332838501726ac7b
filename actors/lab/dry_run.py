"""The whole motion through the bridge's own IK and limits, with no robot and no network."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from math import degrees, inf

import numpy as np

from ...control.plans.plan import Plan
from ...control.skills.flip.probe import Probe
from ...control.skills.flip.second_turn import SecondTurn
from ...control.tasks.flip import Flip
from .cell import Cell
from .kinematics import LIMITS
from .limits import JOINT_MARGIN, Fault, Limits
from .motion import PERIOD, Motion, start_posture

PLACEMENTS = (0.0, -0.02, 0.02)  # of the object along the table: the plan moves with it
CLIPPED = 0.001  # a limit that changes a grip by more than this spoils the motion


@dataclass
class Findings:
    problems: list[str] = field(default_factory=list)
    start_degrees: list[float] = field(default_factory=list)
    joint_margin_degrees: float = inf  # the least, to where the bridge would stop
    table_clearance: float = inf
    peak_joint_speed: float = 0.0  # as a share of the rated one


def rehearse(plan: Plan, cell: Cell, limits: Limits, home: np.ndarray) -> Findings:
    """It cannot foresee the way from wherever the arm is left: that is checked on arming."""
    found = Findings()
    try:
        start = start_posture(cell, home)
    except Fault as fault:
        return Findings([str(fault)])
    found.start_degrees = np.degrees(start.joints).round(1).tolist()
    for placement in PLACEMENTS:
        motion = Motion(cell, limits, start, home)
        for place, grip in _path(plan, home, placement):
            try:
                _follow(motion, grip, cell, limits, found)
            except Fault as fault:
                found.problems.append(f"with the object at x = {placement:g} m, at {place}: {fault}")
                break
    return found


def _path(plan: Plan, home: np.ndarray, placement: float) -> Iterator[tuple[str, np.ndarray]]:
    task, states = plan.task, plan.x + placement * np.eye(plan.x.shape[1])[0]
    if isinstance(task, Flip):
        for grip in Probe(task.section, home).path(placement):
            yield "the search for the object", grip
    for grip, _ in task.approach(home, states[0], states[0]):
        yield "the approach", grip
    grips = [task.grip(x, u, 0.0) for x, u in zip(states, [*plan.u, plan.u[-1]], strict=True)]
    for node, grip in enumerate(grips):
        yield f"node {node}", grip
    for grip in SecondTurn.begin(0.0, grips[-1]).grips:
        yield "the second turn", grip


def _follow(motion: Motion, grip: np.ndarray, cell: Cell, limits: Limits, found: Findings) -> None:
    if np.abs(limits.confine(cell, grip) - grip).max() > CLIPPED:
        is_inside = (np.clip(grip, limits.lowest, limits.highest) == grip).all()
        limit = "too near the table, or too wide" if is_inside else "outside limits.lowest and limits.highest"
        raise Fault(f"the grip {grip.round(3)} is {limit}")
    motion.aim(grip)
    while not motion.is_near_goal:
        before = motion.posture.joints
        motion.step()
        joints = motion.posture.joints
        margin = degrees((LIMITS - JOINT_MARGIN - np.abs(joints)).min())
        speed = float(np.abs((joints - before) / cell.arm.speeds).max() / PERIOD)
        found.joint_margin_degrees = min(found.joint_margin_degrees, margin)
        found.table_clearance = min(found.table_clearance, cell.height(motion.posture, motion.grip[3]))
        found.peak_joint_speed = max(found.peak_joint_speed, speed)
