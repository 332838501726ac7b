"""The commands that take `scene-arm`."""

from pathlib import Path

import numpy as np
import pytest
from funnelflow.actors.sim.camera import look_at
from funnelflow.actors.vision.camera_pose import UPRIGHT, locate_camera
from funnelflow.actors.vision.pose import SQUARE
from funnelflow.control.scenes.file import read_scene

HERE = Path(__file__).parent
ARM = [f"model={HERE / 'elbow.urdf'}", "flange=tool0", "tool_length=0.15", "origin=[0.5, 0, 0]"]
SCENE = read_scene(HERE / "nudge.yaml")


def test_the_servo_is_measured_and_written_and_a_slower_arm_shows_as_slower(lab):
    scene = lab.write("scene.yaml", (HERE / "nudge.yaml").read_text())
    settings = [word for setting in [*ARM, f"scene={scene}"] for word in ("--set", setting)]
    slower = ["--set", "world.lag=0.075", "--set", "world.delay=0.025"]
    answer = lab.json("servo", "scene-arm", "--clock", "sim", *settings, *slower)
    servo = read_scene(scene).servo
    assert (servo.lag, servo.delay) == (answer["lag"], answer["delay"])
    assert (servo.lag, servo.delay) == pytest.approx((SCENE.servo.lag + 0.05, SCENE.servo.delay + 0.02), abs=0.006)


def test_check_refuses_a_scene_that_is_out_of_reach(lab):
    settings = [word for setting in [*ARM, "origin=[0.75, 0, 0]"] for word in ("--set", setting)]
    assert "the object's goal (x = 0.180" in lab.cli("check", "scene-arm", *settings, code=2).stderr


def test_a_camera_at_a_negative_y_is_above_the_table_of_a_top_scene():
    eye = np.array([0.3, -0.4, 0.6])
    camera = look_at(eye, np.zeros(3))
    seen = (np.c_[0.12 * SQUARE, np.zeros(4)] @ camera.rotation.T + camera.translation) @ camera.lens.matrix.T
    pose, *_ = locate_camera(camera.lens, seen[:, :2] / seen[:, 2:], 0.12, np.zeros(3), UPRIGHT, is_top=True)
    assert pose.position == pytest.approx(eye, abs=1e-4)
