"""From frames and the robot's readings to a scene's pose: calibrated by touch, filtered, and brought up to date."""

from dataclasses import dataclass

import numpy as np

from ..contact.scene import Scene
from ..tracking.carrying import Carried, carrier_of
from ..tracking.estimator import PoseEstimator
from .calibration import Accuracy
from .doubt import Doubt, widest
from .touches import Knowledge, TouchCalibration

PREDICTS_WITHIN = 0.006  # metres. With a wider standard deviation, nothing is known of whether a finger touches.


@dataclass
class SceneMemory:
    carried: Carried | None = None
    known: Knowledge | None = None  # of the lab's errors


class SceneEstimator:
    """A `PoseEstimator` that knows the scene. With no `accuracy`, the camera is taken to be calibrated exactly."""

    def __init__(self, scene: Scene, accuracy: Accuracy | None, poses: PoseEstimator, memory: SceneMemory) -> None:
        self.scene = scene
        self._poses = poses
        self._memory = memory
        self._calibration = None
        if accuracy:
            memory.known = memory.known or Knowledge()
            self._calibration = TouchCalibration(scene, accuracy, memory.known)

    def see(self, time: float, pose: np.ndarray) -> bool:
        """Take the pose from a frame. Say whether that has shown something of the lab's errors."""
        has_learnt = bool(self._calibration and self._calibration.see(time, pose))
        if has_learnt:  # The poses that were filtered so far had another correction.
            self._poses.memory.belief = None
            self._memory.carried = None
        self._poses.see(time, self._calibration.correct(pose) if self._calibration else pose)
        return has_learnt

    def read(self, time: float, grip: np.ndarray) -> None:
        """Take a reading that the `PoseEstimator` has been given."""
        if self._calibration:
            self._calibration.read(time, grip)

    def findings(self, seen: np.ndarray) -> str:
        """Say in words what is known of the error of a frame's pose."""
        assert self._calibration
        doubt = self._calibration.doubt()
        assert doubt
        change = self._calibration.correct(seen) - seen
        found = f"{1000 * np.hypot(*change[:2]):.1f} mm and {np.degrees(abs(change[2])):.1f}°"
        known = f"{1000 * widest(doubt.to_fingers):.1f} mm and {np.degrees(np.sqrt(doubt.to_fingers[2, 2])):.1f}°"
        return f"the camera is off by {found} here, known to {known}"

    def estimate(self) -> tuple[np.ndarray, Doubt | None]:
        """Return the pose at the newest reading. It needs one pose and one reading first."""
        doubt = self._calibration.doubt() if self._calibration else None
        if doubt and widest(doubt.to_fingers) > PREDICTS_WITHIN:
            return self._poses.extrapolated().pose, doubt
        pose, self._memory.carried = carrier_of(self.scene).estimate(self._poses, self._memory.carried)
        return pose, doubt
