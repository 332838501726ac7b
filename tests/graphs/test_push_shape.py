import io
import json
from dataclasses import asdict

import numpy as np
import pytest
from funnelflow.control import BadPlan
from funnelflow.control.skills.pushing.plan import PushPlan
from funnelflow.runtime import Recording
from funnelflow.tools import launch

HOOK = """<svg xmlns="http://www.w3.org/2000/svg" width="100mm" height="100mm" viewBox="0 0 100 100">
<path transform="rotate(10)" d="M 20 10 H 90 V 30 H 45 Q 30 45 45 60 V 75 H 20 Z"/></svg>"""
SHOVE = "world.disturbances=[{at_seconds: 3, metres: 0.05, heading_degrees: 200, degrees: 25, hold: 0.3}]"


def test_a_users_drawing_is_pushed_to_its_goal_through_a_shove_and_is_touched_only_in_pushes(lab):
    goal = [0.1, 0.1, -2.0]
    settings = [f"shape={lab.write('hook.svg', HOOK)}", f"goal={goal}", SHOVE, "logger.exclude=[camera/frame]"]
    options = [word for setting in settings for word in ("--set", setting)]
    result = lab.json("run", "push-shape", "--clock", "sim", "--record", "run.mcap", *options)["result"]
    assert np.hypot(*np.subtract(result["pose"], goal)[:2]) < 0.01
    assert abs(result["pose"][2] - goal[2]) < 0.05
    assert result["disturbances"][0]["achieved"] == pytest.approx(0.05, rel=0.1)

    recording = Recording(lab.folder / "run.mcap")
    truth, decisions = recording.arrays("world/truth"), recording.arrays("tracker/decision")
    routing = decisions["branch"] == "route"
    well_under_way = decisions["log_time"][5:][np.convolve(routing, np.ones(6), "valid") == 6]
    at = np.searchsorted(truth["time"], well_under_way)
    assert len(at) > 20
    assert not truth["touching"][at][~truth["disturbed"][at]].any()
    assert not decisions["certified"][decisions["branch"] == "push"].any()

    lab.cli("report", "run.mcap", "-o", "run.html")
    assert "The outline, the pushes and the path" in (lab.folder / "run.html").read_text()


def test_a_released_plan_opens_with_its_outline_and_setup(samples):
    recorded = next(Recording(samples / "push-shape.mcap").messages("builder/plan")).value["data"]
    assert "version" not in np.load(io.BytesIO(recorded))
    for data in (recorded, (samples / "pushes-v1.npz").read_bytes(), (samples / "pushes-v2.npz").read_bytes()):
        plan = PushPlan.from_bytes(data)
        stored = np.load(io.BytesIO(data))
        assert np.array_equal(plan.outline, stored["outline"])
        assert json.loads(json.dumps(asdict(plan.setup))).items() <= json.loads(str(stored["setup"])).items()


def test_the_tracker_goes_on_from_a_snapshot_in_a_released_recording(lab, samples):
    options = ["--actor", "tracker", "--from", 1.2, "--echo", "tracker/decision"]
    assert "look" in lab.cli("replay", samples / "push-shape.mcap", *options).stdout


def test_a_newer_or_damaged_plan_is_refused(samples):
    data = (samples / "pushes-v2.npz").read_bytes()
    np.savez(newer := io.BytesIO(), **dict(np.load(io.BytesIO(data))) | {"version": 3})
    with pytest.raises(BadPlan, match="version 3, newer than 2"):
        PushPlan.from_bytes(newer.getvalue())
    with pytest.raises(BadPlan, match="damaged"):
        PushPlan.from_bytes(data[:-40])


def test_only_the_camera_and_the_referee_hear_the_truth():
    edges = launch.resolve(launch.read("push-shape")).edges
    assert {edge.consumer for edge in edges if edge.topic in ("world/truth", "world/scene")} == {"camera", "referee"}


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("shape=plank.csv", "plank.csv: the outline is 0.451 m long, too big to turn"),
        ("shape=grain.csv", "grain.csv: the outline is 0.00849 m long, too small for a finger"),
        ("goal=[2, 0, 0]", "off the table"),
    ],
)
def test_check_refuses_what_the_table_cannot_hold(lab, setting, words):
    lab.write("plank.csv", "0,0\n0.45,0\n0.45,0.03\n0,0.03\n")
    lab.write("grain.csv", "0,0\n0.006,0\n0.006,0.006\n0,0.006\n")
    assert words in lab.cli("check", "push-shape", "--set", setting, code=2).stderr


def test_a_trial_in_which_the_tag_is_never_seen_fails_with_that_cause(lab):
    options = ["--condition", "t", "--trials", 1, "--jobs", 1, "--set", "camera.blackouts=[[0, 100]]"]
    summary = lab.json("trials", "push-shape", *options)["conditions"]["t"]
    assert "has not seen the tag" in summary["failures"][0]["failure"]
    assert summary["audit"] == {"false_claims": 0}
