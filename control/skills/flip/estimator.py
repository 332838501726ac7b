"""A flip's state, with the lab's errors cancelled."""

from math import radians

import numpy as np

from ...tracking.estimator import Motion, PoseEstimator
from .calibrator import Calibrator
from .fit import Fit
from .gripper import widened
from .task import Flip

PROBED_BELOW = radians(30)  # up to this tilt the fingers may still be feeling for the object, and not carry it


def calibrated_state(task: Flip, estimator: PoseEstimator, calibrator: Calibrator) -> tuple[np.ndarray, Fit]:
    """Return the task's state at the newest reading, and what the calibration tells the tracker.

    The state is that of the plan's shape, so its grip is narrower than the real one by the object's bulge.
    """
    grip = estimator.memory.readings[-1].position
    pose, rates = _carried(task, estimator, calibrator) or calibrator.correct(*estimator.extrapolated())
    bulge = calibrator.bulge(pose, grip)
    return task.observe(pose, rates, widened(grip, -bulge)), calibrator.fit(bulge)


def _carried(task: Flip, estimator: PoseEstimator, calibrator: Calibrator) -> Motion | None:
    belief = estimator.memory.belief
    grip_then = estimator.memory.grip_then
    if belief is None or grip_then is None:
        return None
    _, _, theta = belief.pose
    if calibrator.sought and theta < task.section.rest + PROBED_BELOW:
        return None
    seen, _ = calibrator.correct(belief.pose, belief.rates)
    bulge = calibrator.bulge(seen, grip_then)

    def pose_at(grip: np.ndarray) -> np.ndarray | None:
        pose = task.carry(seen, widened(grip_then, -bulge), widened(grip, -bulge))
        if pose is None or not calibrator.is_tied:
            return pose
        x, _, theta = pose
        return np.array([x, calibrator.height(theta), theta])

    return estimator.carried(pose_at)
