from math import pi, remainder

import numpy as np
import pytest
from funnelflow.control.shapes import read_outline
from funnelflow.control.skills.pushing.plan import PushPlan, Setup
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
    assert decisions["certified"][decisions["mode"] == 0].mean() > 0.8

    lab.cli("report", "run.mcap", "-o", "run.html")
    assert "The outline, the pushes and the path" in (lab.folder / "run.html").read_text()


def test_the_chosen_pushes_end_at_any_goal_and_the_route_keeps_clear_of_the_object():
    outline, rng = read_outline(launch.LIBRARY / "shapes/c.csv"), np.random.default_rng(0)
    plan = PushPlan.from_bytes(PushPlan.build(outline, Setup(pushes=24)).to_bytes())
    for pose, goal in rng.uniform(-1, 1, (12, 2, 3)) * [0.15, 0.1, pi]:
        choice = plan.search.choose(pose, goal, complex(0, -0.41))
        route = np.linspace(choice.route[:-1], choice.route[1:], 30).ravel()
        assert min(plan.slider.locate(point)[1] for point in plan.slider.to_body(pose, route)) > 0.004
        for index, length in choice.steps:
            pose = plan.slider.after(pose, plan.pushes[index], length)
        assert np.hypot(*(pose - goal)[:2]) < 0.007
        assert abs(remainder(pose[2] - goal[2], 2 * pi)) < 0.035


def test_only_the_camera_and_the_referee_hear_the_truth():
    edges = launch.resolve(launch.read("push-shape")).edges
    assert {edge.consumer for edge in edges if edge.topic in ("world/truth", "world/scene")} == {"camera", "referee"}


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("shape=plank.csv", "plank.csv: the outline is 0.451 m long, too big to turn"),
        ("goal=[2, 0, 0]", "off the table"),
    ],
)
def test_check_refuses_what_the_table_cannot_hold(lab, setting, words):
    lab.write("plank.csv", "0,0\n0.45,0\n0.45,0.03\n0,0.03\n")
    assert words in lab.cli("check", "push-shape", "--set", setting, code=2).stderr
