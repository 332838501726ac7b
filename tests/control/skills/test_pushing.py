"""The pushing tracker and its certificate, with an object that moves as the contact model says."""

import io
from dataclasses import replace

import numpy as np
import pytest
from funnelflow.control import BadPlan
from funnelflow.control.shapes import read_outline
from funnelflow.control.skills.pushing.funnel import build_funnel, steps_that_hold
from funnelflow.control.skills.pushing.observer import Observer
from funnelflow.control.skills.pushing.plan import PushPlan, Setup
from funnelflow.control.skills.pushing.track import Track
from funnelflow.control.skills.pushing.tracker import Memory, PushingTracker
from funnelflow.tools.launch import LIBRARY

PERIOD = 0.02


@pytest.fixture(scope="module")
def stored(samples):
    return (samples / "pushes-v1.npz").read_bytes()


@pytest.fixture(scope="module")
def plan(stored):
    return PushPlan.from_bytes(stored)


class Bench:
    """The finger has just arrived for the push with the longest funnel, `slip` from its place."""

    def __init__(self, plan, slip=0.0, policy="funnel"):
        index = int(plan.reaches.argmax())
        self.slider = plan.slider
        self.push = plan.pushes[index]
        self.pose = np.zeros(3)
        self.finger = complex(self.slider.to_world(self.pose, self.slider.contact(self.push.place + slip)[0]))
        self.memory = Memory("approach", push=index, length=plan.reaches[index])
        self.tracker = PushingTracker(plan, np.array([0.3, 0.2, 0]), policy, Observer(), self.memory)

    def step(self, off_centre=0j):
        """`off_centre` is where the centre of friction really lies."""
        time = self.memory.time + PERIOD
        self.tracker.see(time, self.pose)
        action = self.tracker.step(time, self.finger)
        place, _ = self.slider.locate(self.slider.to_body(self.pose, self.finger))
        move = (action.target - self.finger) * np.exp(-1j * self.pose[2])
        shift, turn, _ = self.slider.respond(np.float64(place), move, self.push.radius, 0.4, off_centre)
        self.pose = self.slider.pose(self.slider.to_world(self.pose, shift * np.exp(0.5j * turn)), self.pose[2] + turn)
        self.finger = action.target
        return action

    def finish_push(self, off_centre=0j):
        """Return the news with which it ends, and whether each step before that was certified."""
        labels = []
        while True:
            action = self.step(off_centre)
            if self.memory.phase != "push":
                return action.news, labels
            labels.append(self.memory.certified)


def test_a_push_within_its_errors_is_certified_to_the_end_of_its_funnel(plan):
    bench = Bench(plan, slip=0.0005)
    news, labels = bench.finish_push()
    assert not news
    assert all(labels)
    assert bench.memory.done == pytest.approx(plan.reaches.max(), rel=0.1)


def test_a_push_that_begins_outside_its_first_polytope_is_not_certified(plan):
    bench = Bench(plan, slip=2 * plan.setup.errors.placement)
    bench.step()
    assert bench.memory.phase == "push"
    assert not bench.memory.certified


def test_a_push_of_an_object_unlike_the_model_is_stopped_when_it_leaves_its_funnel(plan):
    bench = Bench(plan)
    news, labels = bench.finish_push(off_centre=0.02j * bench.push.normal)
    assert labels[0]
    assert news == "the push has left its funnel"
    assert not bench.memory.certified


@pytest.mark.parametrize("policy", ["feedforward", "tvlqr"])
def test_a_push_by_other_gains_is_not_certified(plan, policy):
    _, labels = Bench(plan, policy=policy).finish_push()
    assert labels
    assert not any(labels)


@pytest.mark.parametrize(
    ("gain", "errors", "holds"),
    [(1, {}, True), (0, {}, False), (1, {"off_centre": 0.3}, False), (1, {"position": 0.002}, False)],
)
def test_rollouts_stay_in_a_funnel_only_with_its_own_gain_and_errors(plan, gain, errors, holds):
    index = plan.reaches.argmax()
    funnel = replace(plan.funnels[index], gain=gain * plan.funnels[index].gain)
    steps = steps_that_hold(funnel, plan.tracks[index], replace(plan.setup.errors, **errors), plan.setup.step, 300, 1)
    assert (steps == funnel.steps) == holds


def test_a_funnel_holds_where_the_extremes_of_the_errors_are_not_the_worst():
    """Built from the extremes alone, this push's second polytope is over 20% too narrow."""
    setup = Setup()
    slider = setup.slider(read_outline(LIBRARY / "shapes/wedge.csv"))
    track = Track(slider, setup.candidates(slider)[5], lever=0.15)
    funnel = build_funnel(track, setup.errors, setup.step, setup.widest, longest=0.8)
    assert steps_that_hold(funnel, track, setup.errors, setup.step, 500, seed=7) == funnel.steps >= 3


def test_the_finger_stops_when_frames_do(plan):
    bench = Bench(plan)
    bench.step()
    action = bench.tracker.step(bench.memory.time + 1.1 * plan.setup.blind_after, bench.finger)
    assert action.news == "the object is out of sight"
    assert action.target == bench.finger


def test_a_stored_plan_opens_whole_and_a_newer_or_damaged_one_is_refused(stored, plan):
    arrays = dict(np.load(io.BytesIO(stored)))
    again = np.load(io.BytesIO(plan.to_bytes()))
    assert arrays["version"] == 1
    assert all(np.array_equal(arrays[name], again[name]) for name in arrays)
    newer = io.BytesIO()
    np.savez(newer, **arrays | {"version": 2})
    with pytest.raises(BadPlan, match="version 2, newer than 1"):
        PushPlan.from_bytes(newer.getvalue())
    with pytest.raises(BadPlan, match="damaged"):
        PushPlan.from_bytes(stored[:-100])
