"""The search for pushes, with no rollouts."""

from dataclasses import replace
from math import pi

import numpy as np
import pytest
from funnelflow.control.contact.scene import Range, box
from funnelflow.control.scenes.rim import Rim
from funnelflow.control.scenes.routing import route
from funnelflow.control.scenes.steady import SteadyPushes
from funnelflow.control.scenes.top_search import TopSearch
from funnelflow.control.scenes.workspace import Workspace
from funnelflow.control.shapes import read_outline
from funnelflow.control.skills.pushing.plan import PushPlan, Setup
from funnelflow.tools.launch import LIBRARY


def scene_of(shape, goal=(0.0, 0.0, 0.0), **changes):
    scene = PushPlan(read_outline(LIBRARY / f"shapes/{shape}.csv"), Setup()).scene(goal, lag=0.025)
    return replace(scene, **changes)


def searched(scene, start):
    space = Workspace(scene)
    return space, TopSearch(space, [Rim(space, 0)], space.centred(np.array([*start, 0, -0.4]))).best()


@pytest.mark.parametrize("shape", ["c", "pebble"])
def test_every_plan_of_steady_pushes_ends_in_the_goal(shape):
    for start, goal in np.random.default_rng(0).uniform(-1, 1, (4, 2, 3)) * [0.1, 0.1, pi]:
        space = Workspace(scene_of(shape, tuple(goal)))
        steady = SteadyPushes(space, Rim(space, 0))
        plans = steady.plans(start, space.centred(goal), finger=-0.4j)
        assert len(plans.costs) > 100
        assert space.goal_share(steady.paths(start, plans, 1)[:, -1, -1]).max() < 0.7


def test_a_finger_with_no_friction_has_a_plan_and_pushes_along_the_normal():
    scene = scene_of("t", (0.1, 0.05, 2.0))
    scene = replace(scene, fingers=(replace(scene.fingers[0], friction=Range(0.0, 0.0)),))
    space, moves = searched(scene, (-0.1, -0.05, 0))
    assert space.goal_share(moves[-1].end) < 1
    for move in moves:
        first, second = move.legs[0].poses[:2]
        normal = Rim(space, 0).touch(np.array(move.places[0])).at((first + second) / 2).normal
        assert abs(np.angle(complex(*(second - first)[:2]) / normal)) < 0.02


def test_a_long_object_turns_more_readily_when_it_is_pushed_from_the_side():
    rim = Rim(Workspace(scene_of("spanner")), 0)
    points = rim.samples.point
    side, end = (rim.spacing * np.abs(points - near).argmin() for near in (0.02 + 0.01j, -0.087 + 0.01j))
    assert rim.radius_share(side) < 0.85 * rim.radius_share(end)


def test_the_object_is_kept_in_its_area():
    def furthest(**changes):
        _, moves = searched(scene_of("t", (0.1, 0.0, pi), **changes), (-0.1, 0, 0))
        return max(np.abs(move.legs[0].poses[:, 1]).max() for move in moves)

    free = furthest(area=())
    assert furthest(area=box(1.0, free)) < 0.75 * free


def test_a_route_stays_within_the_fingers_reach():
    def lowest(**changes):
        space = Workspace(scene_of("t", **changes))
        return route(space, np.array([0, 0, 0, -0.1, -0.05]), np.array([0.1 - 0.05j])).imag.min()

    assert lowest() < -0.06
    assert lowest(reach=box(1.0, 1.0, (0, 0.445))) > -0.055


def test_a_star_is_not_pushed_far_by_its_tips():
    space, moves = searched(scene_of("star", (-0.23, 0.11, -2.0)), (0.16, 0.01, 4.1))
    rim = Rim(space, 0)
    assert all(rim.room(np.array(move.places[0])).min() > 0.002 for move in moves)
