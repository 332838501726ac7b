"""Calibration by touch, and the commands that take `scene-arm`."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from funnelflow.actors.sim.camera import look_at
from funnelflow.actors.sim.scene_simulation import Simulation
from funnelflow.actors.vision.camera_pose import UPRIGHT, locate_camera
from funnelflow.actors.vision.pose import SQUARE
from funnelflow.control.contact.scene import placed
from funnelflow.control.scenes.calibration import Accuracy, Calibrator, Sample
from funnelflow.control.scenes.file import read_scene
from funnelflow.control.scenes.probing import Knowledge, Prober, Round, Sighting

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
    assert calibrator.correct(SEEN, ensemble.mean(axis=0)) == pytest.approx(TRUE, abs=0.005)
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


@pytest.mark.parametrize("error", [(0.03, -0.02, 0.05), (-0.01, 0.035, -0.06)])
def test_a_few_gentle_touches_find_an_object_that_the_camera_misplaces_and_often_loses(error):
    """The frames are 60 ms late, and there are none while the finger is on the camera's side of the object."""
    scene = replace(SCENE, fingers=(replace(SCENE.fingers[0], at=(0, -0.13)),))
    simulation = Simulation(scene)
    prober = Prober(scene, Accuracy(), eye=np.array([0.5, 0]))
    known, round_, sightings = Knowledge(), Round(simulation.x[3:], since=0.0), []
    for tick in range(4000):
        now, x = tick / 100, simulation.x
        if tick % 3 == 0 and x[3] - x[0] < abs(x[4] - x[1]):
            sightings.append(Sighting(now, x[:3] + error, x[3:]))
        if not prober.step(known, round_, now, [each for each in sightings[-8:] if each.time < now - 0.06]):
            break
        simulation.step(round_.target)
    miss = prober.correct(known, simulation.x[:3] + error) - simulation.x[:3]
    assert np.hypot(*miss[:2]) < 0.002 and abs(miss[2]) < 0.015
    assert np.linalg.norm(simulation.x[:2] - scene.start[:2]) < 0.025 and round_.probes < 10


def test_check_refuses_a_scene_that_is_out_of_reach(lab):
    settings = [word for setting in [*ARM, "origin=[0.75, 0, 0]"] for word in ("--set", setting)]
    assert "the object's goal (x = 0.180" in lab.cli("check", "scene-arm", *settings, code=2).stderr


def test_a_camera_at_a_negative_y_is_above_the_table_of_a_top_scene():
    eye = np.array([0.3, -0.4, 0.6])
    camera = look_at(eye, np.zeros(3))
    seen = (np.c_[0.12 * SQUARE, np.zeros(4)] @ camera.rotation.T + camera.translation) @ camera.lens.matrix.T
    pose, *_ = locate_camera(camera.lens, seen[:, :2] / seen[:, 2:], 0.12, np.zeros(3), UPRIGHT, is_top=True)
    assert pose.position == pytest.approx(eye, abs=1e-4)
