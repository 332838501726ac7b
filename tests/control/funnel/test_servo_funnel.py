"""The certificate for position servos, which `carrot`, `pivot` and `push` have."""

import io
from dataclasses import replace

import numpy as np
import pytest
from funnelflow.control import BadTask, Plan, make_plan
from funnelflow.control.errors import BadPlan
from funnelflow.control.funnel.staging import certify, verify_funnel
from funnelflow.control.tasks.carrot import Carrot
from funnelflow.control.tasks.pivot import Pivot
from funnelflow.control.tracking.servo_law import Place, ServoLaw
from funnelflow.tools.trials.promise import build_physics, try_out


@pytest.fixture(scope="module")
def pivot(samples):
    return Plan.load(samples / "plan-v4.npz")


def faults(plan, task, inflate=1.0):
    return " ".join(verify_funnel(task, plan.funnel, 128, 0, inflate).faults)


@pytest.mark.parametrize("name", ["carrot", "pivot", "push"])
def test_the_promise_holds_in_mujoco(name):
    plan = make_plan(name)
    episodes = try_out(ServoLaw(plan.task, plan.funnel), build_physics(name), 12, seed=5)
    assert sum(it.has_stayed and it.has_arrived for it in episodes) >= 11


def test_without_its_gains_the_pushs_funnel_is_left():
    plan = make_plan("push")
    episodes = try_out(ServoLaw(plan.task, plan.funnel, has_gains=False), build_physics("push"), 12, seed=5)
    assert sum(it.has_stayed for it in episodes) < 11


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"friction_finger_range": (0.8, 1.0)}, "fails in"),
        ({"mass_range": (1.0, 2.0)}, "fails in"),
        ({"size_error": 0.3}, "fails in"),
        ({"servo_lag": 0.2}, "fails in"),
        ({"servo_force": 2.0}, "presses with more than 2 N"),
    ],
)
def test_verify_refuses_the_carrots_certificate_for_other_ranges_or_servos(plan, changes, words):
    assert words in faults(plan, replace(plan.task, **changes))


def test_verify_passes_the_carrots_certificate_but_not_from_a_wider_entry(plan):
    assert not faults(plan, plan.task)
    assert "fails in" in faults(plan, plan.task, inflate=4)


def test_the_certificate_is_held_to_the_tasks_own_limits(plan):
    class Slow(Carrot):
        def state_limits(self, x, mode=0):
            return [replace(it, high=1.0) if it.name == "turning speed" else it for it in super().state_limits(x, mode)]

    assert "it breaks 'turning speed'" in faults(plan, Slow())


def test_ranges_in_which_the_object_jams_get_no_certificate_and_the_reason(plan):
    task = replace(plan.task, friction_finger_range=(0.9, 1.0))
    remarks = []
    assert certify(task, plan.x, plan.u, remarks.append) is None
    assert "nothing is certified, since it fails in" in remarks[-1]


def test_a_range_that_is_upside_down_is_refused():
    with pytest.raises(BadTask, match=r"mass_range must be \[low, high\]"):
        make_plan("carrot", mass_range=(0.3, 0.1))


@pytest.mark.parametrize(("file", "version"), [("plan-v2-servoed.npz", 2), ("plan-v4.npz", 4)])
def test_a_stored_plan_opens_whole_and_leads_only_from_states_that_it_covers(samples, file, version):
    plan = Plan.load(samples / file)
    stored = np.load(samples / file)
    again = np.load(io.BytesIO(plan.to_bytes()))
    assert plan.version == version
    assert all(np.array_equal(stored[name], again[name]) for name in stored)

    inside = plan.x[10]
    assert plan.covers(inside)
    assert not plan.covers(inside + np.array([0, 0, 0, 0.002]))
    step = plan.policy("funnel").step(inside)
    assert step.certified
    assert step.lead.shape == (2,)
    assert not any(plan.policy(name).step(inside).certified for name in ("feedforward", "tvlqr", "open_loop"))


def test_a_program_that_sends_the_leads_flips_the_carrot_up(plan):
    task = plan.task
    physics = build_physics("carrot")
    physics.place_robot(task.grip(plan.x[0], plan.u[0], 0.0))
    policy = plan.policy()
    while not task.reached(x := task.observe(physics.pose, physics.rates, physics.grip), 0):
        step = policy.step(x, grip=physics.grip)
        assert step.certified
        physics.command(physics.grip + step.lead)
        physics.step(10)


class Follower:
    """The stored pivot's law, which has joined its motion. It is then too far from the box to join it again."""

    def __init__(self, plan):
        self.law = ServoLaw(plan.task, plan.funnel)
        self.place = Place()
        self.x = plan.x[10]
        self.grip = plan.task.grip(self.x, np.zeros(3), 0.0)
        self.law.step(self.place, 0.0, self.x, self.grip, 0)
        assert not self.place.is_doubted

    def stays_certified(self, time=0.01, change=(0, 0, 0, 0), is_trusted=True):
        x = self.x + np.array([0, 0, 0, 0.001]) + change
        return self.law.step(self.place, time, x, self.grip, 0, is_trusted) is not None and not self.place.is_doubted


def test_a_step_that_keeps_every_condition_is_certified(pivot):
    assert Follower(pivot).stays_certified()


@pytest.mark.parametrize(
    "broken",
    [{"time": 0.03}, {"change": (0, 0.3, 0, 0)}, {"change": (0, 0, 0, 0.01)}, {"is_trusted": False}],
    ids=["a late reading", "a jump", "a gap", "a doubted estimate"],
)
def test_a_step_that_breaks_one_is_not(pivot, broken):
    assert not Follower(pivot).stays_certified(**broken)


def test_nor_is_the_step_after_a_command_that_was_overruled(pivot):
    follower = Follower(pivot)
    follower.law.overrule(follower.place, follower.place.target)
    assert not follower.stays_certified()


def test_a_subclass_with_other_dynamics_inherits_no_certificate(samples):
    class Damped(Pivot):
        def dynamics(self, x, u, mode=0):
            return 0.9 * super().dynamics(x, u, mode)

    assert Damped().scene is None
    for file in ("plan-v2-servoed.npz", "plan-v4.npz"):
        with pytest.raises(BadPlan, match="no longer moves as the one that was certified"):
            Plan.load(samples / file, Damped)


def test_verify_says_what_is_promised_of_the_servos(lab, samples):
    verdict = lab.json("verify", samples / "plan-v4.npz", "--rollouts", 200)
    assert verdict["certified"]
    assert "a lag of 0.035 s" in verdict["promise"]
    assert "theta by ±0.012 rad" in verdict["promise"]


def test_verify_asks_for_a_new_plan_in_place_of_one_whose_model_is_gone(samples):
    assert "no longer has" in Plan.load(samples / "plan-v2-servoed.npz").verify(100).first
