"""Calibration by touch. MuJoCo is the world, and the camera is a pose that is wrong, late and often hidden."""

from collections import deque
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from funnelflow.actors.sim.scene_simulation import Simulation
from funnelflow.control.contact.scene import Goal, placed
from funnelflow.control.scenes.calibration import Accuracy, Calibrator, Contact
from funnelflow.control.scenes.doubt import Doubt, widest
from funnelflow.control.scenes.estimating import SceneEstimator, SceneMemory
from funnelflow.control.scenes.file import read_scene
from funnelflow.control.scenes.plan import ScenePlan
from funnelflow.control.scenes.policy import ScenePolicy
from funnelflow.control.scenes.touches import Knowledge, TouchCalibration
from funnelflow.control.tasks import TASKS
from funnelflow.control.tracking.estimator import PoseEstimator
from funnelflow.control.tracking.kalman import PoseFilter

BOX = TASKS["push"]().scene  # 8 cm square, with a finger of radius 5 mm
TRUE = np.array([0.0, -0.02, 0.3])
SEEN = TRUE + np.array([0.02, -0.015, 0.05])
LATENCY = 9  # periods


def touch(x, y, outward):
    return Contact(SEEN, 0, placed(np.array([[x, y]]), TRUE), outward + TRUE[2])


TOUCHES = [touch(-0.045, -0.025, np.pi), touch(-0.045, 0.025, np.pi), touch(0.02, -0.045, -np.pi / 2)]


def test_touches_on_two_faces_give_the_pose_there_and_leave_doubt_far_away():
    calibrator = Calibrator(BOX, Accuracy(), middle=0)
    ensemble = calibrator.fit(TOUCHES, [])
    assert calibrator.correct(SEEN, ensemble.mean(axis=0)) == pytest.approx(TRUE, abs=0.005)
    near, far = (calibrator.correct(pose, ensemble)[:, 0].std() for pose in (SEEN, SEEN + np.array([0.3, 0, 0])))
    assert near < 0.001
    assert far > 0.003


def test_a_touch_that_contradicts_the_others_is_explained_by_nothing():
    assert Calibrator(BOX, Accuracy(), middle=0).fit([*TOUCHES, touch(-0.057, -0.025, np.pi)], []) is None


@pytest.mark.parametrize("name", ["topple", "overhang"])
def test_the_floor_gives_an_upright_objects_height_and_angle_with_no_touch(name):
    scene = read_scene(name)
    seen = scene.start + np.array([0.005, -0.02, 0.05])
    calibrator = Calibrator(scene, Accuracy(), middle=0)
    _, y, theta = calibrator.correct(seen, calibrator.fit([], [seen]).mean(axis=0))
    assert y == pytest.approx(scene.start[1], abs=0.001)
    assert abs(theta) * np.ptp(scene.object.outline, axis=0)[0] < 0.001


def probed(scene, error, hidden_within):
    """Run until the policy wants a plan. Returns the simulation, the estimator and the last step."""
    simulation, policy, memory = Simulation(scene), ScenePolicy(scene, []), SceneMemory()
    observed = SimpleNamespace(belief=None, doubted=False, readings=deque(), grip_then=None)
    poses = PoseEstimator(PoseFilter(np.array([1e-4, 1e-4, 0.003]), np.array([0.05, 0.05, 1.0])), observed)
    estimator = SceneEstimator(scene, Accuracy(), poses, memory)
    states = []
    for tick in range(3000):
        states.append(x := simulation.x)
        poses.read(SimpleNamespace(time=tick / 100, position=x[3:]))
        estimator.read(tick / 100, x[3:])
        if tick >= LATENCY and tick % 3 == 0:
            then = states[tick - LATENCY]
            if np.hypot(*(then[3:5] - then[:2])) > hidden_within:
                estimator.see((tick - LATENCY) / 100, then[:3] + error)
        if observed.belief:
            pose, doubt = estimator.estimate()
            step = policy.step(np.r_[pose, x[3:]], tick / 100 - observed.belief.time, doubt=doubt)
            if step.branch in ("plan", "gave_up"):
                return simulation, estimator, step
        simulation.step(step.u if observed.belief else x[3:])
    raise AssertionError("it never stopped probing")


@pytest.mark.parametrize("hidden_within", [0, 0.09], ids=["in sight", "hidden at every touch"])
@pytest.mark.parametrize("error", [(0.025, -0.02, 0.05), (-0.01, 0.025, -0.06)])
def test_a_few_nudges_find_an_object_that_the_camera_misplaces(error, hidden_within):
    scene = replace(BOX, fingers=(replace(BOX.fingers[0], at=(0, -0.15)),))
    simulation, estimator, step = probed(scene, error, hidden_within)
    pose, doubt = estimator.estimate()
    assert step.branch == "plan"
    assert np.hypot(*(pose - simulation.x[:3])[:2]) < 3 * widest(doubt.to_fingers) < 0.008


def test_a_tall_box_is_found_without_being_toppled():
    simulation, estimator, _ = probed(read_scene("topple"), (0.02, 0.015, -0.05), hidden_within=0)
    assert estimator.estimate()[0][:2] == pytest.approx(simulation.x[:2], abs=0.003)
    assert abs(simulation.x[2]) < 0.001


def test_an_object_that_is_not_where_any_error_could_put_it_is_given_up_with_that_cause(monkeypatch):
    monkeypatch.setattr("funnelflow.control.scenes.policy.MOST_PROBES", 3)
    _, _, step = probed(BOX, (0.3, 0.3, 0), hidden_within=0)
    assert step.branch == "gave_up"
    assert "touches, the pose is known only to" in step.news


@pytest.mark.parametrize(("moves_at", "contacts"), [(1.0, 1), (1.7, 0)], ids=["pushed", "shoved later"])
def test_an_object_that_moves_after_the_finger_has_left_gives_no_touch(moves_at, contacts):
    known = Knowledge()
    calibration = TouchCalibration(BOX, Accuracy(), known)
    for time in np.arange(0, 3, 0.01):
        calibration.read(time, np.array([np.interp(time, [0.5, 1.0, 1.5], [-0.08, -0.035, -0.08]), 0]))
        calibration.see(time, np.array([np.interp(time, [moves_at - 0.1, moves_at], [0, 0.01]), 0, 0]))
    assert sum(contact.outward is not None for contact in known.contacts) == contacts


def doubt_of(metres):
    covariance = np.diag([metres, metres, 0.001]) ** 2
    return Doubt(covariance, covariance, np.zeros(2), is_settled=True, has_moved=False)


@pytest.mark.parametrize(("metres", "branch"), [(0.0003, "goal"), (0.0018, "plan")])
def test_the_goal_is_claimed_only_if_the_pose_is_in_it_whatever_the_doubt(metres, branch):
    policy = ScenePolicy(replace(BOX, goal=Goal(0.007, 0, 0)), [])
    steps = [policy.step(BOX.first_state, doubt=doubt_of(metres)) for _ in range(20)]
    assert steps[-1].branch == branch


@pytest.mark.parametrize(("metres", "is_certified"), [(0.0002, True), (0.001, False)])
def test_a_stroke_is_certified_only_while_the_doubt_is_within_the_scenes_error(samples, metres, is_certified):
    plan = ScenePlan.load(samples / "plan-v3.npz")
    simulation, policy = Simulation(plan.scene), plan.policy()
    while (step := policy.step(simulation.x, doubt=doubt_of(metres))).branch != "funnel":
        simulation.step(step.u)
    assert step.certified == is_certified
