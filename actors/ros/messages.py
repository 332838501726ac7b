"""The fields that we use of ROS's messages, and their stamps as times on the run's clock."""

from dataclasses import dataclass
from math import inf

import numpy as np

DRIFT = 1e-3  # the most by which another computer's clock is taken to run slower than ours
CLOCK_RESET = 1.0  # seconds by which stamps must step back, for their clock to count as a new one


@dataclass(frozen=True)
class Time:
    sec: int
    nanosec: int


@dataclass(frozen=True)
class Header:
    stamp: Time


@dataclass(frozen=True)
class JointState:
    header: Header
    name: list[str]
    position: np.ndarray


@dataclass(frozen=True)
class Float64MultiArray:
    data: np.ndarray
    expires: float = inf  # no field of ROS's: `Ros` drops the message once the run's clock has passed this


@dataclass(frozen=True)
class Image:
    header: Header
    height: int
    width: int
    encoding: str
    is_bigendian: int
    step: int
    data: np.ndarray


@dataclass(frozen=True)
class RegionOfInterest:
    x_offset: int
    y_offset: int
    height: int
    width: int


@dataclass(frozen=True)
class CameraInfo:
    height: int
    width: int
    distortion_model: str
    d: np.ndarray
    k: np.ndarray
    binning_x: int
    binning_y: int
    roi: RegionOfInterest


@dataclass
class StampClock:
    """The message that came soonest after its stamp counts as having come at once, and the rest are dated by it.

    So the two clocks need not agree, and a message that was held up, or has an old stamp again, is seen to be old.
    """

    offset: float = inf  # the run's time, less the stamps'
    latest: float = -inf  # of the stamps

    def time_of(self, stamp: Time, now: float) -> float:
        seconds = stamp.sec + stamp.nanosec / 1e9
        if not seconds:  # its publisher gives no stamps
            return now
        if seconds < self.latest - CLOCK_RESET:
            self.offset = inf
            self.latest = seconds
        self.offset = min(self.offset + DRIFT * max(seconds - self.latest, 0), now - seconds)
        self.latest = max(self.latest, seconds)
        return seconds + self.offset
