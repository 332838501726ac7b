"""Plans for scenes, judged in MuJoCo. Few kinds of scene are used, since each kind is compiled for."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import shapely
from funnelflow.actors.sim.scene_physics import Drawn
from funnelflow.actors.sim.scene_simulation import Simulation
from funnelflow.control import Infeasible
from funnelflow.control.contact.scene import Goal, Range
from funnelflow.control.scenes import side_search
from funnelflow.control.scenes.file import read_scene
from funnelflow.control.scenes.planner import plan_strokes
from funnelflow.control.scenes.policy import ScenePolicy
from funnelflow.control.scenes.rim import Rim
from funnelflow.control.scenes.routing import route
from funnelflow.control.scenes.side_search import SideSearch
from funnelflow.control.scenes.top_search import TopSearch
from funnelflow.control.scenes.verify import promise, verify_strokes
from funnelflow.control.scenes.workspace import Workspace


@cache
def planned(name):
    scene = read_scene(name)
    return scene, plan_strokes(scene, scene.first_state)


def episode(simulation, strokes, most=None):
    """Return every step. With `most`, it ends after so many and cannot plan again."""
    scene = simulation.scene

    def replan(x, futile):
        return plan_strokes(scene, x, most=1, futile=futile)

    policy = ScenePolicy(scene, strokes, replan=None if most else replan)
    steps = []
    while not steps or (steps[-1].branch not in ("goal", "gave_up", "plan") and len(steps) < (most or 5000)):
        steps.append(policy.step(simulation.measure()))
        simulation.step(steps[-1].u)
    return steps


def searched(name, kind=SideSearch, **changes):
    space = Workspace(replace(read_scene(name), **changes))
    rims = [Rim(space, finger) for finger in range(len(space.scene.fingers))]
    return space, kind(space, rims, space.centred(space.scene.first_state)).best()


def test_a_box_is_stood_up_gently_and_within_its_certificate():
    scene, strokes = planned("wall-pivot")
    simulation = Simulation(scene, seed=4)
    steps = episode(simulation, strokes)
    assert steps[-1].branch == "goal"
    assert scene.goal_share(simulation.x[:3]) < 1
    assert not any(simulation.truth.touching)
    assert simulation.peak_force < 1.2 * strokes[0].peak_force < scene.servo.force
    assert simulation.peak_speed < 0.15
    assert all(step.certified for step in steps if step.branch == "funnel")


def test_a_shove_ends_the_certificate_and_it_plans_again_from_where_the_object_lies():
    scene, strokes = planned("wall-pivot")
    simulation = Simulation(scene, seed=5, shove=True)
    steps = episode(simulation, strokes)
    assert steps[-1].branch == "goal"
    assert scene.goal_share(simulation.x[:3]) < 1
    steered = [step for step in steps if step.branch == "lp"]
    assert steered
    assert not any(step.certified for step in steered)


def test_in_a_world_outside_the_ranges_it_loses_the_certificate_and_does_not_claim_the_goal():
    scene, strokes = planned("wall-pivot")
    simulation = Simulation(scene, drawn=Drawn(0.15, (0, 0), 0, (0.2, 0.2), (0.05,)))
    steps = episode(simulation, strokes, most=800)
    assert steps[-1].branch == "plan"
    assert not [step for step in steps if step.branch in ("funnel", "lp")][-1].certified


def test_a_stroke_that_came_to_nothing_is_not_planned_again():
    scene, (stroke,) = planned("wall-pivot")
    other = plan_strokes(scene, scene.first_state, most=1, futile=[stroke.z[0]])[0]
    assert np.abs(other.z[0] - stroke.z[0]).max() > 0.005


def test_verify_passes_a_certificate():
    scene, strokes = planned("wall-pivot")
    assert not verify_strokes(scene, strokes, 64, seed=1).faults
    assert "All of it is certified" in promise(scene, strokes)


@pytest.mark.parametrize("spoilt", ["mass", "force", "funnel"])
def test_verify_refuses_a_certificate_that_is_not_true(spoilt):
    scene, (stroke,) = planned("wall-pivot")
    if spoilt == "mass":
        scene = replace(scene, object=replace(scene.object, mass=Range(0.1, 1.0)))
    elif spoilt == "force":
        scene = replace(scene, servo=replace(scene.servo, force=stroke.peak_force / 2))
    else:
        stroke = replace(stroke, tree=replace(stroke.tree, faces=4 * stroke.tree.faces))
    assert "stroke 1 fails" in verify_strokes(scene, [stroke], 32, seed=1).faults[0]


def test_with_too_little_force_it_says_that_it_found_none_and_what_it_tried(monkeypatch):
    monkeypatch.setattr(side_search, "MOST_RESTS", 5)
    scene = read_scene("wall-pivot")
    with pytest.raises(Infeasible, match=r"none found\. It tried slides, rolls and tips from \d+ rests"):
        plan_strokes(replace(scene, servo=replace(scene.servo, force=0.8)), scene.first_state)


def test_a_push_finds_a_centre_of_mass_that_is_off_and_fails_without_its_trim():
    scene, strokes = planned("gate")
    drawn = Drawn(0.4, (0, 0.011), 0.4, (0.3, 0.3), (0.4,))
    trimmed = Simulation(scene, drawn=drawn)
    episode(trimmed, strokes, most=900)
    assert scene.goal_share(trimmed.x[:3]) < 3

    untrimmed = Simulation(scene, drawn=drawn)
    rigid = [replace(stroke, trim=replace(stroke.trim, bounds=0 * stroke.trim.bounds)) for stroke in strokes]
    episode(untrimmed, rigid, most=900)
    assert scene.goal_share(untrimmed.x[:3]) > 2 * scene.goal_share(trimmed.x[:3])


def test_a_box_that_can_be_lowered_is_not_let_fall():
    _, (move,) = searched("topple")
    assert move.fall is None


def test_a_box_that_must_lie_further_on_is_toppled_and_slid():
    space, moves = searched("topple", goal=Goal(x=0.25, theta=-np.pi / 2))
    assert len(moves) == 2
    assert space.own(moves[-1].end) == pytest.approx([0.25, 0.025, -np.pi / 2], abs=0.004)


def test_a_block_is_carried_in_a_pinch_and_never_through_the_step():
    space, (move,) = searched("step")
    assert len(move.places) == 2
    assert not space.overlaps(np.vstack([leg.poses for leg in move.legs])).any()


def test_a_slide_goes_on_over_the_top_of_a_ramp():
    space, moves = searched("ramp")
    assert max(abs(leg.poses[:, 2]).max() for move in moves for leg in move.legs) < 0.3
    assert space.goal_share(moves[-1].end) < 1


def test_a_lane_with_two_bends_takes_three_pushes_that_clear_its_walls():
    space, moves = searched("dogleg", TopSearch)
    assert len(moves) == 3
    assert not space.overlaps(np.vstack([move.legs[0].poses for move in moves])).any()


def test_a_route_keeps_each_finger_off_the_object_the_step_and_the_other_finger():
    scene = read_scene("step")
    space = Workspace(scene)
    start = np.array([-0.05 + 0.012j, 0.0 + 0.055j])
    ends = np.array([0.047 + 0.012j, 0.0 + 0.055j])
    waypoints = route(space, np.r_[scene.start, start.view(float)], ends)
    assert waypoints[-1] == pytest.approx(ends)
    path = shapely.LineString(np.r_[start[0], waypoints[:, 0]].view(float).reshape(-1, 2))
    others = [space.fixed, space.swept(np.array([scene.start])), shapely.Point(0, 0.055).buffer(0.008)]
    assert shapely.distance(path, others).min() > 0.009


def test_there_is_no_route_into_a_gap_that_is_too_narrow():
    scene = read_scene("step")
    x = np.array([0.035, 0.02, 0, -0.08, 0.12, 0.08, 0.12])
    assert route(Workspace(scene), x, np.array([0.065 + 0.01j, 0.08 + 0.12j])) is None


def test_a_command_that_stands_for_longer_than_the_rollouts_allow_is_not_certified():
    scene, strokes = planned("wall-pivot")
    for ticks, is_certified in ((2, True), (3, False)):
        simulation, policy = Simulation(scene), ScenePolicy(scene, strokes)
        while (step := policy.step(simulation.measure(), ticks=ticks)).branch != "funnel":
            for _ in range(ticks):
                simulation.step(step.u)
        assert step.certified == is_certified
