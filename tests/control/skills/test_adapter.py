"""The tracker of a `Task`, on the stored pivot, with a robot that goes at once where it is told."""

from dataclasses import replace

import numpy as np
import pytest
from funnelflow.actors.messages import Estimate, Fit, PlanFile, Situation
from funnelflow.actors.tracker import Tracker
from funnelflow.control import Plan
from funnelflow.control.skills.adapter import Memory, Observation, Settings, TaskTracker
from funnelflow.runtime import Refused
from funnelflow.runtime.testing import Harness

SETTINGS = Settings(lead=3, squeeze=0.0, blind_after=0.25, regrasps=1, patience=1.0, certified=True)
PERIOD = 0.01


@pytest.fixture(scope="module")
def pivot(samples):
    return Plan.load(samples / "plan-v2-servoed.npz")


class Bench:
    def __init__(self, plan, policy="funnel", **settings):
        self.plan = plan
        self.tracker = TaskTracker(plan.policy(policy), replace(SETTINGS, **settings), Memory())
        self.time = 0.0
        self.grip = np.array([0.12, 0.04])

    def step(self, node=0, mode=0, age=0.0):
        self.time += PERIOD
        action = self.tracker.step(Observation(self.time, age, self.plan.x[node], self.grip, mode))
        self.grip = action.grip
        return action.step

    def make_contact(self):
        while self.tracker.memory.phase != "track":
            assert self.step().branch == "approach"

    def hold_at(self, node, **observed):
        """Step with the box and the finger held where the plan has them."""
        self.grip = self.plan.task.grip(self.plan.x[node], np.zeros(3), 0.0)
        return self.step(node, **observed)

    def wait_for_news(self, **observed):
        """Return the news, and the seconds until it came."""
        began = self.time
        while not (step := self.hold_at(40, **observed)).news:
            assert self.time < began + 10
        return step.news, self.time - began


def test_it_approaches_follows_the_certified_funnel_and_lets_go_at_the_goal(pivot):
    bench = Bench(pivot)
    bench.make_contact()
    assert bench.grip == pytest.approx([0.076, 0.04])
    step = bench.hold_at(40)
    assert (step.branch, step.index, step.certified) == ("funnel", 40, True)
    assert bench.hold_at(100).branch == "goal"
    assert bench.grip[1] > pivot.task.width


@pytest.mark.parametrize(("policy", "settings"), [("feedforward", {}), ("funnel", {"certified": False})])
def test_only_the_certified_laws_own_commands_are_marked_certified(pivot, policy, settings):
    bench = Bench(pivot, policy, **settings)
    bench.make_contact()
    assert not bench.hold_at(40).certified


@pytest.mark.parametrize(
    ("mode", "patience", "reason", "seconds"),
    [(1, 1, "contact is lost", 1), (1, 2, "contact is lost", 2), (0, 0.2, "the object does not follow", 1)],
)
def test_it_backs_off_once_its_patience_is_spent_and_gives_up_after_its_last_try(
    pivot, mode, patience, reason, seconds
):
    bench = Bench(pivot, patience=patience)
    bench.make_contact()
    news, waited = bench.wait_for_news(mode=mode)
    assert news == f"{reason}: backing off to approach again"
    assert seconds <= waited < seconds + 0.2
    bench.make_contact()
    assert bench.wait_for_news(mode=mode)[0] == f"{reason}, on attempt 2, its last"
    assert bench.step().branch == "gave_up"


def test_without_frames_it_holds_its_last_command_uncertified_and_then_gives_up(pivot):
    bench = Bench(pivot)
    bench.make_contact()
    bench.hold_at(40)
    command = bench.grip
    step = bench.hold_at(41, age=0.3)
    assert (step.branch, step.certified) == ("blind", False)
    assert np.array_equal(bench.grip, command)
    assert bench.hold_at(41, age=5.1).news == "the tag has not been seen for 5 s"


def test_the_time_for_which_the_robot_was_stopped_costs_no_patience(pivot):
    bench = Bench(pivot)
    bench.make_contact()
    bench.time += 60
    assert bench.wait_for_news(mode=1)[1] == pytest.approx(1, 0.05)


async def test_a_flips_calibration_given_to_the_pivots_tracker_is_refused_in_words(pivot):
    grip = np.array([0.12, 0.04])
    fit = Fit("", grip, 1.0, 0.0, 0.0, 0.0, 0.036, 0.036, 0.0, "", "", "")
    async with Harness(Tracker) as tracker:
        await tracker.send("plan", PlanFile(pivot.to_bytes()))
        with pytest.raises(Refused, match="calibration of a flip, but the plan is for the task pivot"):
            await tracker.send("situation", Situation(Estimate(0.01, 0.01, pivot.x[0], grip, fit), 0, np.zeros(1)))
