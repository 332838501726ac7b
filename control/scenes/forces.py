"""How hard the fingers press along a path: just enough to keep every contact well inside its friction cone."""

import daqp
import numpy as np

from ..contact.geometry import position, wrench
from ..contact.scene import GRAVITY
from ..funnel.linear_program import FAR
from .moves import Supports
from .rim import Touch
from .workspace import Workspace

WEIGHT_MARGIN = 0.4  # of the heaviest weight: how far a force should be from the edge of its cone
SUPPORT_MARGIN = 0.5  # the share of that which the contacts with fixed bodies should have

# The prices of a quadratic program, against 1 for the margin that is missing.
UNBALANCED = 1e4
PRESSING = 0.01
SUPPORTING = 1e-4


def finger_forces(
    space: Workspace, pose: np.ndarray, end: np.ndarray, supports: Supports, touches: dict[int, Touch], squeeze: float
) -> np.ndarray:
    """Return the force of each finger that touches, as the object moves from `pose` to `end`.

    `squeeze` scales the margin. The unknowns are each contact's normal force, its friction, and its missing margin.
    """
    scene = space.scene
    weight = scene.object.mass.high * GRAVITY
    fingers = len(touches)
    arms = np.r_[[touch.point - position(pose) for touch in touches.values()], supports.arm]
    normals = np.r_[[touch.normal for touch in touches.values()], supports.normal]
    slips = np.r_[np.zeros(fingers), supports.slip]
    ranges = [scene.fingers[finger].friction for finger in touches] + [
        scene.fixed[body].friction for body in supports.body
    ]
    count = len(arms)
    pressing, rubbing, missing = np.split(np.eye(3 * count), 3)

    scaled_arms = arms / space.size
    balance = wrench(normals, scaled_arms).T @ pressing + wrench(1j * normals, scaled_arms).T @ rubbing
    sliding = rubbing + (slips * [each.middle for each in ranges])[:, None] * pressing
    equations = np.vstack([balance, sliding[slips != 0]])
    right = np.zeros(len(equations))
    right[:3] = _needed(space, end - pose) / space.pose_scale / weight

    half_angles = np.arctan([each.low for each in ranges])[:, None]
    sticks = (slips == 0)[:, None]
    inside = [np.sin(half_angles) * pressing + side * np.cos(half_angles) * rubbing for side in (-1, 1)]
    rows = np.vstack([*(np.where(sticks, each, pressing) + missing for each in inside), pressing])
    is_finger = np.arange(count) < fingers
    margin = squeeze * (WEIGHT_MARGIN + scene.servo.stiffness * scene.error.position / weight)
    margins = margin * np.where(is_finger, 1, SUPPORT_MARGIN)
    most = np.where(is_finger, 0.7 * scene.servo.force / weight, FAR)

    prices = np.where(is_finger, PRESSING, SUPPORTING)
    hessian = UNBALANCED * equations.T @ equations + np.diag(np.r_[prices, prices, np.ones(count)])
    low = np.r_[margins, margins, np.zeros(count)]
    high = np.r_[np.full(2 * count, FAR), most]
    best, _, status, _ = daqp.solve(hessian, -UNBALANCED * equations.T @ right, rows, high, low)  # pyright: ignore
    if status < 0:
        raise ArithmeticError(f"DAQP gave the status {status} for a program that always has a solution")
    return (weight * normals * ((pressing + 1j * rubbing) @ best))[:fingers]


def _needed(space: Workspace, twist: np.ndarray) -> np.ndarray:
    """Return the wrench that the contacts must give, against gravity and the table."""
    nominal = space.nominal
    scale = np.array([1, 1, nominal.table_radius])
    against_table = nominal.table_friction * GRAVITY * scale**2 * twist / np.linalg.norm(scale * twist)
    return nominal.mass * (against_table - [space.model.gravity.real, space.model.gravity.imag, 0])
