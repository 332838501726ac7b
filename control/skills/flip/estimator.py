"""A flip's state, with the lab's errors cancelled."""

from dataclasses import replace
from math import pi, radians

import numpy as np

from ...tracking.estimator import Carry, Motion, PoseEstimator
from .calibrator import Calibrator
from .fit import Fit
from .gripper import widened
from .model import THETA
from .task import Flip

PROBED_BELOW = radians(30)  # up to this tilt the fingers may still be feeling for the object, and not carry it
LEAST_AGE = 0.01  # seconds


def calibrated_state(
    task: Flip, estimator: PoseEstimator, calibrator: Calibrator, slides: bool = True
) -> tuple[np.ndarray, Fit]:
    """Return the task's state at the newest reading, and what the calibration tells the tracker.

    The state is that of the plan's shape, so its grip is narrower than the real one by the object's bulge.
    `slides` says whether the plan has the left fingertip slide along the face, as a certified motion does.
    """
    grip = estimator.memory.readings[-1].position
    pinched = _carried(task.pinch, estimator, calibrator) if slides and not calibrator.sought else None
    carried = pinched or _carried(task.carry, estimator, calibrator)
    pose, rates = carried or calibrator.correct(*estimator.extrapolated())
    bulge = calibrator.bulge(pose, grip)
    surprise = _surprise(task, calibrator, estimator.memory.readings[-1].time) if pinched else pi
    return task.observe(pose, rates, widened(grip, -bulge)), replace(calibrator.fit(bulge), surprise=surprise)


def _surprise(task: Flip, calibrator: Calibrator, time: float) -> float:
    """Return how wrong the newest frame shows θ to be, if it is carried there from a frame as old as it is now."""
    newest = calibrator.sightings.all[-1]
    age = max(time - newest.time, LEAST_AGE)
    earlier = calibrator.sightings.between(np.inf, age)[-1:]
    if not earlier:
        return pi
    then = earlier[0]
    seen, _ = calibrator.correct(then.pose, np.zeros(3))
    bulge = calibrator.bulge(seen, then.grip)
    expected = task.pinch(seen, widened(then.grip, -bulge), widened(newest.grip, -bulge))
    found, _ = calibrator.correct(newest.pose, np.zeros(3))
    return pi if expected is None else float(abs(expected - found)[THETA])


def _carried(carry: Carry, estimator: PoseEstimator, calibrator: Calibrator) -> Motion | None:
    belief = estimator.memory.belief
    grip_then = estimator.memory.grip_then
    if belief is None or grip_then is None:
        return None
    _, _, theta = belief.pose
    if calibrator.sought and theta < calibrator.section.rest + PROBED_BELOW:
        return None
    seen, _ = calibrator.correct(belief.pose, belief.rates)
    bulge = calibrator.bulge(seen, grip_then)

    def pose_at(grip: np.ndarray) -> np.ndarray | None:
        pose = carry(seen, widened(grip_then, -bulge), widened(grip, -bulge))
        if pose is None or not calibrator.is_tied:
            return pose
        x, _, theta = pose
        return np.array([x, calibrator.height(theta), theta])

    return estimator.carried(pose_at)
