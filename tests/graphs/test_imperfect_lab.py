import re

import numpy as np
import pytest
from funnelflow.actors.sim.camera import Camera
from funnelflow.actors.sim.carrot import CarrotWorld
from funnelflow.actors.tags import Tags
from funnelflow.control.skills.flip.tuning import FlipTuning
from funnelflow.control.skills.flip.watchdog import Watchdog
from funnelflow.runtime.testing import Harness
from funnelflow.tools.report.run_page import run_page
from funnelflow.tools.trials.audit import audit_flip
from funnelflow.tools.trials.suite import Suite

pytestmark = pytest.mark.usefixtures("plan")

KNOCKED = """
from dataclasses import replace

from funnelflow.actors.messages import Pose
from funnelflow.runtime import Actor, Output, on


class Knocked(Actor):
    pose = Output(Pose)

    @on
    async def seen(self, pose: Pose) -> None:
        await self.pose.send(replace(pose, x=pose.x - 0.012 * (self.now() > 1.7)))
"""


def last_calibration(recording):
    return list(recording.messages("estimator/calibration"))[-1].value


def test_the_suite_lab_flips_it_in_each_condition(lab):
    lab.cli("trials", "lab", "--trials", 1, "--jobs", 1, "-o", "out")
    results = (lab.folder / "out/trials.jsonl").read_text()
    assert results.count('"success": true') == 3
    assert results.count('"audit": {"in_contact"') == 3


def test_the_error_budget_is_a_suite_that_sets_one_flaw_at_a_time():
    suite = Suite.read("budget")
    assert all(len(settings) == 1 for settings in suite.conditions.values())
    assert len(list(suite.expand(1, [], []))) == len(suite.conditions)


def test_the_demo_finds_its_flaws_and_tells_of_them(fly, caplog):
    outcome, recording = fly(graph="carrot-flawed")
    assert outcome.ok
    assert outcome.result["slid"] < 0.03
    errors = last_calibration(recording)["errors"]
    assert errors["radius"] + errors["depth"] == pytest.approx(-0.08 * 0.036, abs=0.001)
    assert errors["table"] == pytest.approx(0.002, abs=0.0012)
    assert np.degrees(errors["tag_angle"] + errors["camera_roll"]) == pytest.approx(-3 + 1.2, abs=0.6)
    assert "found: the camera's view is shifted along x" in caplog.text
    assert re.search(r"<td>depth</td><td>[^<]+</td><td>-\d\.\d ± \d\.\d mm", run_page(recording))


def test_without_calibration_the_demo_fails(fly):
    assert not fly("estimator.calibrate=false", "referee.timeout=5", graph="carrot-flawed")[0].ok


@pytest.mark.parametrize(
    "settings",
    [
        ["camera.position_error=[0.035, 0, 0]"],  # the right finger first comes down on the object
        ["world.section=cut", "world.depth_error=-0.12", "camera.tag_error_degrees=-10"],
        ["world.mass=0.22", "world.radius=0.0383", "world.friction_table=0.21", "world.friction_finger=0.46"],
        ["world.disturbances=[{kind: open, at_degrees: 4, metres: 0.04, hold: 0.5}]"],  # while it feels for it
    ],
)
def test_it_flips_past_the_suites_flaws(fly, settings):
    assert fly(*settings, "referee.timeout=9")[0].ok


@pytest.mark.parametrize(
    ("setting", "advice"),
    [
        ("camera.position_error=[-0.07, 0, 0]", "no object is within 5 cm .* `funnelflow calibrate`"),
        ("camera.position_error=[0, 0.05, 0]", "seen 50 mm too low.* `funnelflow calibrate`"),
        ("camera.tag_error_degrees=180", "seen turned by -?180°.* the tag's angle"),
        ("world.arm_error=[0, 0.02, 0]", "no object is within .* the length of its tool"),
    ],
)
def test_past_mending_it_stops_and_names_the_measurement(fly, setting, advice):
    outcome, _ = fly(setting)
    assert re.search(advice, outcome.result["failure"])
    assert outcome.result["slid"] < 0.01


def test_a_camera_that_is_knocked_in_mid_flip_is_calibrated_again(lab, fly, caplog):
    lab.write("knocked.py", KNOCKED)
    graph = lab.write(
        "graph.yaml",
        "extends: carrot\nactors:\n"
        "  knock: {use: 'knocked.py:Knocked', inputs: {seen: tags/pose}}\n"
        "  estimator: {inputs: {pose: knock/pose}}\n",
    )
    outcome, recording = fly(graph=str(graph))
    assert outcome.ok
    assert re.search("(dragged|inside a finger).*backing off", caplog.text)
    assert last_calibration(recording)["errors"]["camera_x"] == pytest.approx(-0.012, abs=0.002)


@pytest.mark.parametrize(
    ("slip", "misfit", "height", "trouble"),
    [(0, 0.003, 0.03, ""), (-0.05, 0, 0.03, "dragged"), (0.05, 0, 0.1, ""), (0, 0.005, 0.03, "inside a finger")],
)
def test_the_watchdog_tells_rolling_from_dragging_and_from_the_impossible(slip, misfit, height, trouble):
    watchdog, grip = Watchdog(0.036, np.array([0, 0.036, 0]), 0.0), np.array([0, height, 1.4, 0.05])
    for time in np.linspace(0, 1, 30):
        said = watchdog.check(
            time, np.array([(slip - 0.036 * 1.5) * time, 0.036, 1.5 * time]), grip, misfit, FlipTuning()
        )
    assert trouble in said if trouble else not said


def test_it_opens_before_it_rises_and_waits_above_an_object_that_is_held(fly):
    push = "world.disturbances=[{kind: push, at_degrees: 50, degrees: 20, hold: 8}]"
    outcome, recording = fly(push, "tracker.patience=0.4")
    truth, decisions = recording.arrays("world/truth"), recording.arrays("tracker/decision")
    backed_off = decisions["log_time"][decisions["branch"] == "approach"][0]
    grips = truth["grip"][(truth["time"] >= backed_off) & truth["disturbed"]]
    risen = np.argmax(grips[:, 1] > grips[0, 1] + 0.01)
    assert grips[risen, 3] > grips[0, 3] + 0.01
    assert grips[100:, 1].min() > 0.075
    assert outcome.ok


async def pose_seen(world=None, **flaws):
    """What `tags` makes of the object at rest, less the truth."""
    async with Harness(CarrotWorld, **world or {}) as lab, Harness(Camera, **flaws) as camera, Harness(Tags) as tags:
        await lab.advance(0.15)
        await camera.send("scene", lab.sent["scene"][0])
        for truth in lab.sent["truth"]:
            await camera.send("truth", truth)
        await tags.send("info", camera.sent["info"][0])
        await tags.send("frame", camera.sent["frame"][0])
    pose = tags.sent["pose"][0]
    return np.array([*(1000 * ([pose.x, pose.y] - truth.positions[0, :2])), np.degrees(pose.theta)])


@pytest.mark.parametrize(
    ("flaws", "error"),
    [
        ({}, [0, 0, 0]),
        ({"position_error": [0.005, -0.004, 0]}, [-5, 4, 0]),
        ({"angle_error_degrees": [1, 0, 0]}, [0, -9.2, 0]),  # half a metre away
        ({"tag_error": [0.002, -0.003]}, [2, -3, 0]),
        ({"tag_error_degrees": 6}, [-1.6, 0, 6]),  # the tag is 15 mm below the origin
        ({"focal_error": 0.1}, [3, -1.9, 0]),  # and 30 mm right of the image's middle, and 19 mm below it
    ],
)
async def test_a_flaw_moves_the_pose_as_geometry_says(flaws, error):
    assert await pose_seen(**flaws) == pytest.approx(error, abs=0.9)


async def test_the_other_flaws_change_the_frames_and_never_the_cameras_info():
    async def film(**flaws):
        async with Harness(CarrotWorld) as lab, Harness(Camera, noise=0, **flaws) as camera:
            await lab.advance(0.5)
            await camera.send("scene", lab.sent["scene"][0])
            delays = []
            for truth in lab.sent["truth"]:
                await camera.send("truth", truth)
                delays += [truth.time - frame.time for frame in camera.sent["frame"][len(delays) :]]
        return camera.sent["info"][0], camera.sent["frame"][0].image.astype(int), delays

    info, image, delays = await film()
    assert delays == pytest.approx([0.03] * len(delays))
    for name in ("distortion", "blur", "uneven_light", "focal_error"):
        flawed_info, flawed, _ = await film(**{name: 0.5})
        assert np.abs(flawed - image).max() > 10, name
        assert repr(flawed_info) == repr(info)
    assert 0.02 < np.ptp((await film(jitter=0.05))[2]) < 0.051


@pytest.mark.parametrize(("section", "error"), [("squashed", -0.1), ("squashed", 0.1), ("cut", -0.1), ("cut", 0.1)])
async def test_the_world_has_the_depth_and_the_arm_that_it_is_given(section, error):
    async with (
        Harness(CarrotWorld) as exact,
        Harness(CarrotWorld, section=section, depth_error=error, arm_error=[0.002, -0.001, 0]) as flawed,
    ):
        await exact.advance(0.1)
        await flawed.advance(0.1)
    moved = flawed.sent["truth"][-1].positions - exact.sent["truth"][-1].positions
    np.testing.assert_allclose(moved[:, :2], [[0, 0.036 * error], [0.002, -0.001], [0.002, -0.001]], atol=1e-4)
    np.testing.assert_allclose(flawed.sent["reading"][-1].position, exact.sent["reading"][-1].position, atol=1e-6)


RUBBER = "world.mass=0.2", "world.friction_finger=0.95"


def test_fingers_that_lock_on_a_heavy_object_still_turn_it_over_and_drag_it_nowhere(fly, caplog):
    outcome, _ = fly(*RUBBER, "world.friction_table=0.7")
    assert "the fingers have locked" in caplog.text
    assert outcome.ok
    assert outcome.result["slid"] < 0.04


def test_an_object_that_only_slides_is_given_up_soon_and_the_camera_is_not_blamed(fly):
    outcome, _ = fly(*RUBBER, "world.friction_table=0.1")
    assert "jams between the fingers" in outcome.result["failure"]
    assert outcome.result["seconds"] < 15
    assert outcome.result["slid"] < 0.16


def test_the_audit_finds_that_certified_is_true_in_a_flawed_lab(fly):
    _, recording = fly("world.arm_error=[0.002, -0.001, 0]", "world.depth_error=0.05", "camera.tag_error_degrees=2")
    audit = audit_flip(recording)
    assert audit.certified > 0.25 * audit.in_contact > 10
    assert (audit.outside, audit.strokes, audit.failed_strokes) == (0, 1, 0)


def test_the_audit_catches_a_label_that_is_false(fly):
    # With no calibration, nothing tells the tracker that the tag is turned.
    _, recording = fly("estimator.calibrate=false", "camera.tag_error_degrees=-6", "referee.timeout=4")
    audit = audit_flip(recording)
    assert audit.beyond_error > audit.certified / 2 > 0


def test_a_calibration_that_is_unsure_of_itself_certifies_nothing(fly):
    outcome, recording = fly("tuning={angle_noise: 0.05}")
    assert outcome.ok
    assert not recording.arrays("tracker/decision")["certified"].any()
