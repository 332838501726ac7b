"""The certificate for position servos, which `carrot`, `pivot` and `push` have."""

from dataclasses import replace

import numpy as np
import pytest
from funnelflow.control import Plan, make_plan
from funnelflow.control.errors import BadPlan
from funnelflow.control.funnel.polytope import corners
from funnelflow.control.tasks.pivot import Pivot, ServoedPivot
from funnelflow.control.tracking.servo_law import Place, ServoLaw
from funnelflow.tools.trials.promise import build_physics, count_certified, try_out


@pytest.fixture
def pivot(samples):
    return Plan.load(samples / "plan-v2-servoed.npz")


@pytest.mark.parametrize("name", ["carrot", "pivot", "push"])
def test_the_promise_holds_on_the_model_and_in_mujoco_and_covers_most_of_a_run(name):
    plan = make_plan(name)
    assert len(plan.servoed.u) == plan.servo_model.horizon[0]  # all of it has passed `verify`
    episodes = try_out(ServoLaw(plan.task.servoed, plan.tree), build_physics(name), 12, seed=5)
    assert all(it.has_stayed and it.has_arrived for it in episodes)
    certified, tracking, _ = count_certified(name, seed=5)
    assert certified > 0.8 * tracking > 30


def test_without_its_gains_the_funnel_is_left(plan):
    episodes = try_out(ServoLaw(plan.task.servoed, plan.tree, has_gains=False), build_physics("carrot"), 12, seed=5)
    assert not all(it.has_stayed for it in episodes)


def test_no_certified_state_of_the_carrot_is_turned_faster_than_its_task_allows(plan):
    model = plan.servo_model
    tree = plan.tree
    speeds = []
    for node in range(1, len(tree.z)):
        for z in tree.z[node] + corners(tree.faces_of(node), None)[0]:
            speeds.append(model.dynamics(z, tree.law(node, z))[0])
    (limit,) = [limit for limit in plan.task.state_limits(plan.x[0]) if limit.name == "turning speed"]
    assert 0.5 * limit.high < max(speeds) <= limit.high


def test_a_stored_plan_opens_whole_and_leads_only_from_states_that_it_covers(pivot):
    inside, apart = pivot.x[40], pivot.x[40] + [0, 0, 0, 0.002]
    assert (pivot.version, len(pivot.tree.z)) == (2, 41)
    assert pivot.covers(inside)
    assert not pivot.covers(apart)
    step = pivot.policy("funnel").step(inside)
    assert step.certified
    assert step.lead.shape == (2,)
    assert not any(pivot.policy(name).step(inside).certified for name in ("feedforward", "tvlqr", "open_loop"))


def test_a_late_reading_or_a_jump_of_the_state_ends_the_step_under_way(pivot):
    law, z = ServoLaw(pivot.task.servoed, pivot.tree), pivot.tree.z[20]
    for time, later, goes_on in ((0.01, z, True), (0.01, z + np.array([0.5, 0]), False), (0.03, z, False)):
        assert law.lead(place := Place(), 0.0, z) is not None
        assert (law.lead(place, time, later, gap=1.0) is not None) == goes_on


class Blurred(ServoedPivot):
    error = (0.2, 0.0006)


@pytest.mark.parametrize(
    ("task", "words"),
    [
        (ServoedPivot(Pivot(mass=0.8)), "does not follow the dynamics of 'theta'"),
        (ServoedPivot(Pivot(friction_finger=0.5)), "finger"),
        (Blurred(Pivot()), "narrower than the error with which 'theta' is measured"),
    ],
)
def test_verify_refuses_a_certificate_that_no_longer_holds(pivot, task, words):
    assert any(words in fault for fault in replace(pivot.servoed, task=task).verify(200).faults)


def test_a_subclass_with_other_dynamics_inherits_no_certificate(samples):
    class Damped(Pivot):
        def dynamics(self, x, u, mode=0):
            return 0.9 * super().dynamics(x, u, mode)

    assert Damped().servoed is None
    with pytest.raises(BadPlan, match="no longer has the `servoed` model"):
        Plan.load(samples / "plan-v2-servoed.npz", Damped)


def test_verify_says_what_is_promised_of_the_servos(lab, samples):
    verdict = lab.json("verify", samples / "plan-v2-servoed.npz", "--rollouts", 200)
    assert verdict["certified"]
    assert "a lag of 0.035 s" in verdict["promise"]
    assert "theta by ±0.012 rad" in verdict["promise"]
