"""The calibrator, on frames of a half-cylinder that rolls between two fingers as geometry says."""

from math import cos, radians, sin

import numpy as np
import pytest
from funnelflow.control.shapes.section import Section
from funnelflow.control.skills.flip.calibrator import Calibrator
from funnelflow.control.skills.flip.lab_model import ErrorFilter
from funnelflow.control.skills.flip.stance import Stance
from funnelflow.control.skills.flip.touches import Sighting
from funnelflow.control.skills.flip.tuning import FlipTuning

RADIUS = 0.036
SECTION = Section.half_circle(RADIUS)
STANCE = Stance.beside(SECTION)
HOME = np.array([-0.035, 0.09, np.pi / 2, 0.07])
FRAME = 1 / 30
CAMERA_ERROR = np.array([0.008, -0.005, radians(4)])


def pose_at(theta):
    return np.array([-RADIUS * theta, RADIUS, theta])


def pushing_grip(theta, gap=0.0):
    """The right finger is `gap` from the round face, with its tip, and the left one is well above the flat face."""
    tip_y = STANCE.height - STANCE.drop
    tip_x = pose_at(theta)[0] + np.sqrt(RADIUS**2 - (RADIUS - tip_y) ** 2) + gap
    return np.array([tip_x - STANCE.width * sin(STANCE.phi), STANCE.height, STANCE.phi, STANCE.width])


def left_gap(theta, grip):
    dx, dy = grip[:2] - pose_at(theta)[:2]
    return dy * cos(theta) - dx * sin(theta)


def pinching_grip(theta):
    """Both fingers touch."""
    phi = STANCE.phi
    reach = RADIUS / 2
    x, y, _ = pose_at(theta)
    return np.array([x - reach * cos(theta), y - reach * sin(theta), phi, RADIUS + reach * sin(phi - theta)])


class Bench:
    def __init__(self, error=CAMERA_ERROR, **tuning):
        self.calibrator = Calibrator(ErrorFilter.knowing_nothing(SECTION), tuning=FlipTuning(**tuning))
        self.error = error
        self.time = 0.0

    def see(self, pose, grip):
        self.time += FRAME
        self.calibrator.see(Sighting(self.time, pose + self.error, grip))

    def rest(self, frames=5):
        for _ in range(frames):
            self.see(pose_at(0), HOME)

    def touch_with_right(self):
        for gap in np.linspace(0.02, 0, 10):
            self.see(pose_at(0), pushing_grip(0, gap))
        for theta in np.radians([1, 2, 3, 4, 4, 4, 4, 4, 4, 4]):
            self.see(pose_at(theta), pushing_grip(theta))

    def touch_with_left(self):
        """The hand comes down along its fingers, until the left one has tipped the object to 11°."""
        grip = pushing_grip(radians(4))
        theta = radians(4)
        while theta < radians(11):
            grip = grip - 0.0007 * STANCE.along
            while left_gap(theta, grip) < 0 and theta < radians(11):
                theta += 0.001
            self.see(pose_at(theta), grip)

    def calibrate(self):
        self.rest()
        self.touch_with_right()
        self.touch_with_left()

    def roll(self):
        for theta in np.radians(np.arange(12, 70, 2)):
            self.see(pose_at(theta), pinching_grip(theta))

    def drag(self):
        for slide in np.linspace(0, 0.05, 20):
            self.see(pose_at(radians(20)) - [slide, 0, 0], pinching_grip(radians(20)) - [slide, 0, 0, 0])
            if self.calibrator.sought:
                break


def test_it_seeks_the_rest_then_each_finger_and_then_cancels_the_cameras_error():
    bench = Bench()
    sought = [bench.calibrator.sought]
    for stage in (bench.rest, bench.touch_with_right, bench.touch_with_left, bench.roll):
        stage()
        sought.append(bench.calibrator.sought)
    assert sought == ["rest", "right", "left", "", ""]
    corrected, _ = bench.calibrator.correct(pose_at(1.0) + CAMERA_ERROR, np.zeros(3))
    assert corrected[:2] == pytest.approx(pose_at(1.0)[:2], abs=0.0005)
    assert corrected[2] == pytest.approx(1.0, abs=radians(0.3))


def test_a_turn_with_no_finger_coming_is_not_taken_for_a_touch():
    bench = Bench()
    bench.rest()
    for theta in np.radians([0] * 20 + [2, 4, 6, 8]):
        bench.see(pose_at(theta), pushing_grip(0, gap=0.02))
    assert not bench.calibrator.is_tied


@pytest.mark.parametrize(("error", "words"), [([0, 0.05, 0], "50 mm too high"), ([0, 0, radians(20)], "turned by 20°")])
def test_an_error_past_mending_is_named_once_it_has_lasted(error, words):
    bench = Bench(np.array(error))
    bench.rest()
    assert not bench.calibrator.fault
    bench.rest(frames=30)
    assert words in bench.calibrator.fault


def test_dragging_makes_it_begin_again():
    bench = Bench()
    bench.calibrate()
    bench.drag()
    fit = bench.calibrator.fit(bulge=0.0)
    assert (fit.sought, fit.trouble, fit.fault) == ("rest", "the object is being dragged", "")


def test_with_no_more_calibrations_allowed_dragging_is_a_fault():
    bench = Bench(recalibrations=0)
    bench.calibrate()
    bench.drag()
    assert "the object is being dragged, after 1 calibrations" in bench.calibrator.fault
