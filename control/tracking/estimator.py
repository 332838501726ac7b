"""Where the object is now, from camera frames that come late and the robot's readings since.

A pose is the object's x, y and θ. A grip is the robot's position, as a vector of the task's choosing.
"""

from bisect import bisect
from collections import deque
from collections.abc import Callable
from functools import partial
from math import pi, remainder
from typing import Any, NamedTuple, Protocol

import numpy as np

from .kalman import Belief, PoseFilter

LONGEST_DELAY = 0.6  # seconds, of a frame. Readings are kept for as long.
NEAR = 0.05  # seconds between a frame and a reading that can stand for it
RATE_SPAN = 3  # readings, from the first to the last of which a carried object's rates are found

# Takes a pose, the grip at that time, and a later grip. Gives the later pose, if the robot must have moved the object.
Carry = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray | None]


class Motion(NamedTuple):
    pose: np.ndarray
    rates: np.ndarray


class Memory(Protocol):
    """What the estimator keeps from one call to the next. An actor with State of these names will do."""

    belief: Belief | None  # as of the newest frame
    doubted: bool  # whether the last pose was set aside as an outlier
    readings: deque[Any]  # the robot's latest, each with a `time` and a `position`
    grip_then: np.ndarray | None  # when the newest frame was captured


class PoseEstimator:
    """Filters the poses, and bridges the camera's latency by the robot's own motion where it can."""

    def __init__(self, poses: PoseFilter, memory: Memory) -> None:
        self.poses = poses
        self.memory = memory

    def see(self, time: float, pose: np.ndarray) -> np.ndarray | None:
        """Take the pose from a frame that was captured at `time`.

        Returns it with its angle unwrapped, or None if it is set aside.
        """
        memory = self.memory
        if not np.isfinite([time, *pose]).all():
            return None
        x, y, theta = pose
        last_theta = memory.belief.pose[2] if memory.belief else 0.0
        measured = np.array([x, y, last_theta + remainder(theta - last_theta, 2 * pi)])
        if memory.belief and self.poses.is_outlier(memory.belief, time, measured):
            # One such pose is a misreading. Two in a row mean that the object has really jumped.
            if not memory.doubted:
                memory.doubted = True
                return None
            memory.belief = None
        memory.belief = self.poses.correct(memory.belief, time, measured)
        memory.doubted = False
        memory.grip_then = self._grip_at(time)
        return measured

    def read(self, reading: Any) -> None:
        """Take one of the robot's readings, which has a `time` and a `position`."""
        readings = self.memory.readings
        readings.append(reading)
        while reading.time - readings[0].time > LONGEST_DELAY:
            readings.popleft()

    def estimate(self, carry: Carry) -> Motion:
        """Return the object's motion at the newest reading. It needs one pose and one reading first."""
        memory = self.memory
        assert memory.belief
        if memory.grip_then is None:
            return self.extrapolated()
        return self.carried(partial(carry, memory.belief.pose, memory.grip_then)) or self.extrapolated()

    def extrapolated(self) -> Motion:
        """Return the motion at the newest reading, by the filter alone."""
        assert self.memory.belief
        return Motion(*self.poses.expect(self.memory.belief, self.memory.readings[-1].time).T)

    def carried(self, pose_at: Callable[[np.ndarray], np.ndarray | None]) -> Motion | None:
        """Return the motion at the newest reading, if `pose_at` can tell the pose from a grip.

        In contact, that bridges the camera's latency far better than a steady speed does.
        """
        readings = self.memory.readings
        if len(readings) < RATE_SPAN:
            return None
        earlier = readings[-RATE_SPAN]
        now = readings[-1]
        before = pose_at(earlier.position)
        pose = pose_at(now.position)
        if before is None or pose is None or now.time <= earlier.time:
            return None
        return Motion(pose, (pose - before) / (now.time - earlier.time))

    def _grip_at(self, time: float) -> np.ndarray | None:
        """Interpolate between the readings. Returns None if none is from near that time."""
        readings = self.memory.readings
        after = bisect(readings, time, key=lambda reading: reading.time)
        around = [readings[k] for k in (after - 1, after) if 0 <= k < len(readings)]
        if not any(abs(reading.time - time) < NEAR for reading in around):
            return None
        first = around[0]
        last = around[-1]
        share = (time - first.time) / (last.time - first.time) if last.time > first.time else 0.0
        return first.position + share * (last.position - first.position)
