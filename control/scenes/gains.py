"""A stroke's feedback: a time-varying LQR on its linear models."""

import numpy as np

from ..contact.geometry import as_pairs, as_points, position
from ..funnel.lqr import time_varying_lqr
from .reference import Reference
from .workspace import Workspace

# Each of these errors costs as much as the others, in one step.
POSE_ERROR = {"top": 0.002, "side": 0.003}  # metres, at the object's corners
TURN_WEIGHT = {"top": 1.5, "side": 1.0}  # A push can steer only so sharply, and it weaves if its angle is too cheap.
LEAD_ERROR = {"top": 0.004, "side": 0.001}  # metres between a finger and its target, which is a force
PLACE_ERROR = 0.001  # metres between a finger and its place on the object, before it touches
VELOCITY_ERROR = {"top": 0.25, "side": 0.08}  # of the speed in contact
LAST_STEPS = 10.0  # The object's pose when the fingers let go counts as that of so many steps.
SLOW_SERVO = 0.06  # seconds of lag and delay, beyond which the feedback is made gentler


def gains(space: Workspace, reference: Reference, A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """Return the gain of each step. Those after the fingers have let go are zero."""
    view = space.scene.view
    servo = space.scene.servo
    size, inputs = B.shape[1:]
    pose, finger, target = np.split(np.eye(size), [3, 3 + inputs])
    on_pose = (space.pose_scale * [1, 1, TURN_WEIGHT[view]])[:, None] * pose / POSE_ERROR[view]
    on_lead = (target - finger) / LEAD_ERROR[view]

    costs = []
    for index, z in enumerate(reference.z[: reference.touching.stop]):
        arms = as_points(z[3 : 3 + inputs]) - position(z)
        carried = np.tile(pose[:2], (inputs // 2, 1)) + np.outer(as_pairs(1j * arms), pose[2])
        is_near = np.repeat(np.abs(arms) < space.size + space.model.radii + space.standoff, 2)[:, None]
        on_place = (finger - carried * is_near) / PLACE_ERROR
        rows = np.vstack([on_pose, on_lead, on_place * (1 if index <= reference.touching.start else 0.05)])
        costs.append(rows.T @ rows)

    gentleness = max((servo.lag + 2 * servo.delay) / SLOW_SERVO, 1)
    effort = np.eye(inputs) * (gentleness / (VELOCITY_ERROR[view] * space.speed)) ** 2
    steps = len(costs)
    K = np.zeros((len(B), inputs, size))
    K[:steps] = time_varying_lqr(A[:steps], B[:steps], costs, effort, LAST_STEPS * on_pose.T @ on_pose)[0]
    return K
