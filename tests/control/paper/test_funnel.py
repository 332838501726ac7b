from dataclasses import replace
from typing import get_args

import numpy as np
import pytest
from funnelflow.control.errors import BadPlan
from funnelflow.control.funnel.linear_program import solve
from funnelflow.control.paper.mpc import sequence_lp
from funnelflow.control.paper.path_check import verify_path
from funnelflow.control.paper.policies import FunnelPolicy, MpcPolicy
from funnelflow.control.plans.plan import Plan
from funnelflow.control.tracking.modes import next_mode
from funnelflow.control.tracking.policy import Name
from funnelflow.tools.bench.carrot import ecos_optimum
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

nodes = st.integers(0, 99)
points = arrays(float, 8, elements=st.floats(-1, 1) | st.sampled_from([-1.0, 1.0]))


@given(nodes, points)
def test_any_point_of_a_polytope_lands_in_the_next_within_every_limit(plan, i, p):
    model, dx, du = plan.model, plan.G[i] @ p, plan.theta[i] @ p
    after = model.step(i, 0, plan.x[i] + dx, plan.u[i] + du)
    assert np.abs(np.linalg.solve(plan.G[i + 1], after - plan.x[i + 1])).max() <= 1 + 1e-4
    assert model.inputs.at(0, i).hold(np.r_[dx, du])
    assert model.states.at(0, i).hold(dx)


@given(points)
def test_the_last_polytope_lies_in_the_goal(plan, p):
    assert plan.model.goal.hold(plan.G[-1] @ p)


def test_every_polytope_has_full_rank(plan):
    assert np.linalg.svd(plan.G / plan.task.scales[0][:, None], compute_uv=False).min() > 1e-3


@given(nodes, points)
def test_inside_the_funnel_the_policy_takes_the_law_of_the_last_polytope(plan, i, p):
    x = plan.x[i] + 0.99 * plan.G[i] @ p
    step = FunnelPolicy(plan).step(x, 0)
    inside = [np.abs(np.linalg.solve(plan.G[k], x - plan.x[k])).max() <= 1 for k in range(100)]
    assert (step.branch, step.index) == ("funnel", np.flatnonzero(inside)[-1])
    law = plan.theta[step.index] @ np.linalg.solve(plan.G[step.index], x - plan.x[step.index])
    np.testing.assert_allclose(step.u, plan.u[step.index] + law, atol=1e-9)


@given(nodes, st.integers(0, 3), points, st.booleans())
def test_the_online_lp_finds_the_optimum_that_ecos_does(plan, i, mode, p, aim_at_polytope):
    lp = FunnelPolicy(plan, aim_at_polytope).lp(i, mode).at(3 * plan.G[i] @ p)
    ours, reference = solve(lp), ecos_optimum(lp)
    assert (ours is None) == (reference is None)
    if ours is not None:
        assert lp.cost @ ours == pytest.approx(reference, rel=1e-3, abs=1e-3)


@pytest.fixture(scope="module")
def mpc(plan):
    return MpcPolicy(plan)


@pytest.mark.parametrize("name", ["funnel", "mpc"])
def test_an_open_finger_exerts_no_force_and_closes(plan, mpc, name):
    step = (mpc if name == "mpc" else FunnelPolicy(plan)).step(plan.x[30] + 0.02 * np.eye(8)[7], mode=1)
    assert step.branch in ("lp", "mpc")
    np.testing.assert_allclose(step.u[4:6], 0, atol=1e-6)
    assert step.u[7] == pytest.approx(-0.5, abs=1e-4)


def test_each_stored_mode_sequence_starts_off_the_nominal_mode_and_can_be_followed(plan, mpc):
    stored = (policy := mpc).samples
    assert stored.modes[:, 0].all()
    assert (stored.modes[:, -1] == 0).any()
    for x, modes, advance in zip(stored.states, stored.modes, stored.advance, strict=True):
        assert solve(sequence_lp(plan, x, policy.nearest(x), modes, advance)) is not None


def test_feedforward_is_the_funnel_with_no_gains_and_no_lp(plan):
    inside, outside = (plan.x[50] + size * plan.G[50].sum(axis=1) for size in (0.5, 5))
    without_gains = FunnelPolicy(replace(plan, theta=0 * plan.theta)).step(inside)
    np.testing.assert_array_equal(plan.policy("feedforward").step(inside).next_state, without_gains.next_state)
    step = plan.policy("feedforward").step(outside)
    assert plan.policy("funnel").step(outside).index == step.index
    np.testing.assert_array_equal(step.u, plan.u[step.index])


def test_a_contact_changes_only_past_its_hysteresis():
    modes = [0]
    for gap in (0.002, 0.004, 0.002, 0.001):
        modes.append(next_mode(modes[-1], np.array([0, gap]), 0.0015, 0.003))
    assert modes == [0, 0, 2, 2, 0]


def test_the_papers_funnel_holds_on_its_linear_model_and_no_wider_one_does(plan):
    assert verify_path(plan, 1000, seed=1).first is None
    assert verify_path(replace(plan, a=2 * plan.a), 1000, seed=1).violations > 0


def test_a_plan_of_format_1_opens_whole(samples):
    data = (samples / "plan-v1.npz").read_bytes()
    stored = Plan.from_bytes(data)
    assert (stored.task.name, stored.x.shape, stored.G.shape) == ("pivot", (101, 4), (101, 4, 4))
    assert FunnelPolicy(stored).step(stored.x[50], 0).branch == "funnel"
    for name in get_args(Name):
        step = stored.policy(name).step(stored.x[0])
        np.testing.assert_allclose(step.u, stored.u[step.index], atol=0.5)
        assert not step.certified
    assert not stored.covers(stored.x[50])
    with pytest.raises(BadPlan, match="damaged"):
        Plan.from_bytes(data[:-100])
