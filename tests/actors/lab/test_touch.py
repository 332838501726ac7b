"""Calibration by touch, and `scene-arm` as a whole."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from funnelflow.control.contact.scene import placed
from funnelflow.control.scenes.calibration import Accuracy, Calibrator, Sample
from funnelflow.control.scenes.file import read_scene

HERE = Path(__file__).parent
ARM = [f"model={HERE / 'elbow.urdf'}", "flange=tool0", "tool_length=0.15", "origin=[0.5, 0, 0]"]
SCENE = read_scene(HERE / "nudge.yaml")
TRUE = np.array([0.0, -0.02, 0.3])
SEEN = TRUE + np.array([0.02, -0.015, 0.05])
FINGERS = [(-0.048, -0.025), (-0.048, 0.025), (0.03, -0.043), (-0.03, -0.043)]  # against two faces, in its frame


def touches():
    return [Sample(SEEN, placed(np.array(finger), TRUE), is_touch=True) for finger in FINGERS]


def test_touches_on_two_faces_give_the_pose_there_and_leave_doubt_far_away():
    calibrator = Calibrator(SCENE, Accuracy())
    ensemble = calibrator.fit(touches())
    assert calibrator.correct(SEEN, ensemble.mean(axis=0)) == pytest.approx(TRUE, abs=0.003)
    near, far = (np.sqrt(calibrator.covariance(pose, ensemble)[0, 0]) for pose in (SEEN, SEEN + np.array([0.3, 0, 0])))
    assert near < 0.001 and far > 0.003


def test_a_touch_that_contradicts_the_others_is_explained_by_nothing():
    first, *others = touches()
    false = replace(first, finger=placed(np.array([-0.06, -0.025]), TRUE))
    assert Calibrator(SCENE, Accuracy()).fit([first, *others, false]) is None


def test_the_servo_is_measured_and_written_and_a_slower_arm_shows_as_slower(lab):
    scene = lab.write("scene.yaml", (HERE / "nudge.yaml").read_text())
    settings = [word for setting in [*ARM, f"scene={scene}"] for word in ("--set", setting)]
    slower = ["--set", "world.lag=0.075", "--set", "world.delay=0.025"]
    answer = lab.json("servo", "scene-arm", "--clock", "sim", *settings, *slower)
    servo = read_scene(scene).servo
    assert (servo.lag, servo.delay) == (answer["lag"], answer["delay"])
    assert (servo.lag, servo.delay) == pytest.approx((SCENE.servo.lag + 0.05, SCENE.servo.delay + 0.02), abs=0.006)


def test_a_box_is_pushed_to_its_goal_though_the_camera_is_centimetres_off(fly):
    flaws = ["camera.angle_error_degrees=[1.5, -1.5, 1]", "camera.tag_error_degrees=3", "camera.latency=0.08"]
    outcome, recording = fly(*ARM, f"scene={HERE / 'nudge.yaml'}", *flaws, graph="scene-arm")
    assert outcome.ok, outcome.result
    seen = next(iter(recording.messages("tags/pose"))).value
    assert np.hypot(seen["x"], seen["y"] + 0.02) > 0.015
