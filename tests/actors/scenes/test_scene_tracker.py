"""The tracker in closed loop with the physics, from the stored sample of a plan and with no camera."""

from copy import deepcopy

import numpy as np
import pytest
from funnelflow.actors.messages import Estimate, PlanFile, Retry, Situation
from funnelflow.actors.scenes.messages import Goal, NoPlan
from funnelflow.actors.scenes.tracker import SceneTracker
from funnelflow.actors.sim.scene_simulation import Simulation
from funnelflow.control import Plan
from funnelflow.runtime import State
from funnelflow.runtime.testing import Harness


class Rig:
    def __init__(self, tracker, data):
        self.tracker = tracker
        self.simulation = Simulation(Plan.from_bytes(data).scene)
        self.is_hidden = False
        self.seen = 0.0

    @property
    def branch(self):
        return self.tracker.actor.branch

    async def step(self):
        time = self.simulation.physics.time
        self.seen = self.seen if self.is_hidden else time
        x = self.simulation.x
        await self.tracker.send("situation", Situation(Estimate(time, self.seen, x, x[3:]), 0, np.zeros(1)))
        self.simulation.step(self.tracker.sent["command"][-1].grip)

    async def until(self, *branches, seconds=10):
        """Return how long it took to get to one of the branches."""
        for tick in range(100 * seconds):
            await self.step()
            if self.branch in branches:
                return tick / 100
        raise AssertionError(f"it is still in the branch {self.branch}")


@pytest.fixture
async def rig(samples):
    data = (samples / "plan-v3.npz").read_bytes()
    async with Harness(SceneTracker) as tracker:
        await tracker.send("plan", PlanFile(data))
        yield Rig(tracker, data)


async def test_a_new_tracker_goes_on_from_the_state_of_the_old(rig):
    await rig.until("funnel")
    for _ in range(150):
        await rig.step()
    assert rig.simulation.x[2] < -0.1
    async with Harness(SceneTracker) as successor:
        for name in (name for name in dir(SceneTracker) if isinstance(getattr(SceneTracker, name), State)):
            setattr(successor.actor, name, deepcopy(getattr(rig.tracker.actor, name)))
        rig.tracker = successor
        await rig.until("goal")
    assert rig.simulation.scene.goal_share(rig.simulation.x[:3]) < 1
    assert [ending.gave_up for ending in successor.sent["ending"]] == [False]
    assert not successor.sent["wanted"]


async def test_without_a_frame_it_goes_on_uncertified_then_looks_for_the_tag_and_then_gives_up(rig):
    await rig.until("funnel")
    rig.is_hidden = True
    assert await rig.until("let_go") == pytest.approx(1.5, abs=0.05)
    certified = [decision.certified for decision in rig.tracker.sent["decision"]]
    assert 20 < sum(certified) < 30

    await rig.until("uncover")
    before = rig.simulation.x
    await rig.until("gave_up", seconds=20)
    assert rig.simulation.x[:3] == pytest.approx(before[:3], abs=0.002)
    fingers = [decision.x[3:] for decision in rig.tracker.sent["decision"] if decision.branch == "uncover"]
    assert np.ptp(fingers, axis=0).max() > 0.05
    assert "cannot see the tag" in rig.tracker.sent["ending"][0].reason


async def test_an_estimate_that_comes_late_gets_no_command(rig):
    await rig.step()
    await rig.tracker.advance(1.0)
    await rig.step()
    assert len(rig.tracker.sent["command"]) == 1


async def test_it_goes_on_when_the_tag_shows_again(rig):
    rig.is_hidden = True
    rig.seen = -1.0
    await rig.until("uncover")
    for _ in range(80):
        await rig.step()
    rig.is_hidden = False
    await rig.until("funnel")


async def test_a_new_goal_is_planned_for_once_the_stroke_is_over(rig):
    await rig.until("funnel")
    goal = Goal(x=-0.05, theta=0.0)
    await rig.tracker.send("goal", goal)
    await rig.until("plan")
    await rig.step()
    (wanted,) = rig.tracker.sent["wanted"]
    assert wanted.goal == goal
    assert wanted.x[2] == pytest.approx(-np.pi / 2, abs=0.01)
    assert rig.tracker.sent["current_goal"] == [goal]


async def test_a_plan_for_an_earlier_goal_is_not_followed(rig, samples):
    await rig.tracker.send("goal", Goal(x=-0.05))
    await rig.until("plan")
    await rig.tracker.send("plan", PlanFile((samples / "plan-v3.npz").read_bytes()))
    await rig.step()
    assert rig.branch == "plan"


@pytest.mark.parametrize("goal", [Goal(), Goal(x=np.nan), Goal(y=0.2)], ids=["empty", "no number", "in the air"])
async def test_a_goal_that_cannot_be_is_ignored_with_an_error(rig, goal, caplog):
    await rig.tracker.send("goal", goal)
    assert "ignoring" in caplog.text
    assert not rig.tracker.sent["current_goal"]


async def test_it_gives_up_with_the_builders_reason_and_a_retry_starts_it_again(rig):
    goal = Goal(x=-0.05)
    await rig.tracker.send("goal", goal)
    while await rig.until("plan", "gave_up") is not None and rig.branch == "plan":
        await rig.tracker.send("no_plan", NoPlan(goal, "none found"))
    assert rig.tracker.sent["ending"][0].reason == "none found"
    await rig.tracker.send("retry", Retry("someone has tidied up"))
    await rig.until("plan")
