from collections import deque
from math import pi, remainder
from types import SimpleNamespace

import numpy as np
import pytest
from funnelflow.actors.messages import Grip
from funnelflow.control.tracking.estimator import PoseEstimator
from funnelflow.control.tracking.kalman import PoseFilter


@pytest.fixture
def estimator():
    poses = PoseFilter(noise=np.array([2e-4, 2e-4, 0.007]), speed=np.array([0.03, 0.01, 1.0]))
    return PoseEstimator(poses, SimpleNamespace(belief=None, doubted=False, readings=deque(), grip_then=None))


def test_the_robots_motion_since_a_late_frame_carries_the_object_only_if_they_touch(estimator):
    for time in np.linspace(0, 0.1, 11):
        estimator.read(Grip(time, np.array([0.1 * time])))
    estimator.see(0.025, np.zeros(3))
    pose, rates = estimator.estimate(lambda pose, then, later: pose + np.r_[later - then, 0, 0])
    assert (pose[0], rates[0]) == pytest.approx((0.0075, 0.1))
    assert estimator.estimate(lambda *_: None).pose == pytest.approx(np.zeros(3))


def test_one_wild_pose_is_set_aside_and_a_second_is_believed(estimator):
    far = np.array([0.3, 0, 0])
    estimator.see(0.0, np.zeros(3))
    assert estimator.see(0.03, far) is None
    assert estimator.see(0.06, np.array([np.nan, 0, 0])) is None
    assert estimator.memory.belief.pose == pytest.approx(np.zeros(3))
    estimator.see(0.09, far)
    assert estimator.memory.belief.pose == pytest.approx(far)


def test_the_angle_goes_on_past_half_a_turn(estimator):
    for time in np.linspace(0, 2, 60):
        estimator.see(time, np.array([0, 0, remainder(2 * time, 2 * pi)]))
    assert estimator.memory.belief.pose[2] == pytest.approx(4, abs=0.02)
