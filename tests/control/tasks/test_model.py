import csv

import numpy as np
import pytest
from funnelflow.control import friction_cone
from funnelflow.control.paper.linearise import step_limits
from funnelflow.control.tasks import Carrot
from hypothesis import given
from hypothesis import strategies as st


def test_the_dynamics_reproduce_the_authors_trajectory(data):
    with (data / "authors_trajectory.csv").open() as file:
        table = np.array([[float(cell or "nan") for cell in row[-16:]] for row in list(csv.reader(file))[1:]])
    task, x, u = Carrot(), table[:, :8], table[:-1, 8:]
    stepped = x[:-1] + 0.01 * np.array([task.dynamics(*node) for node in zip(x, u, strict=False)])
    np.testing.assert_allclose(stepped[:, 3:6], x[1:, 3:6], rtol=0, atol=1e-6)
    np.testing.assert_allclose(stepped, x[1:], rtol=0, atol=2e-5)
    assert sum(abs(task.cost(node)) for node in x) == pytest.approx(44.78, abs=0.01)


@given(st.integers(0, 99), st.integers(0, 3))
def test_the_jacobians_agree_with_finite_differences(plan, node, mode):
    task = plan.task
    model = plan.model
    z = np.r_[plan.x[node], plan.u[node]]
    scale = np.concatenate(plan.task.scales)

    def values(z):
        limits = [*task.state_limits(z[:8], mode), *step_limits(task, z[:8], z[8:], mode)]
        return np.r_[task.step(z[:8], z[8:], mode), [limit.value for limit in limits]]

    differences = np.transpose([(values(z + step) - values(z - step)) / 2e-6 for step in np.diag(1e-6 * scale)])
    on_states = np.pad(model.states.C[mode, node], ((0, 0), (0, 8)))
    stored = np.vstack([np.c_[model.A[mode, node], model.B[mode, node]], on_states, model.inputs.C[mode, node]])
    np.testing.assert_allclose(stored * scale, differences, rtol=1e-5, atol=1e-7)
    np.testing.assert_allclose(model.step(node, mode, z[:8], z[8:]), values(z)[:8], atol=1e-12)


def test_the_plan_obeys_the_papers_problem(plan):
    task = plan.task
    assert (plan.x.shape, plan.u.shape, task.dt) == ((101, 8), (100, 8), 0.01)
    np.testing.assert_allclose([task.step(*node) for node in zip(plan.x, plan.u, strict=False)], plan.x[1:], atol=1e-6)
    np.testing.assert_allclose(plan.x[-1, [2, 6]], np.pi / 2, atol=1e-6)
    assert plan.cost == pytest.approx(np.abs(plan.x[:, 6] - plan.x[:, 2]).sum(), abs=1e-4)
    normal, tangent = plan.u[:, 0:6:2], plan.u[:, 1:6:2]
    assert (np.abs(tangent) < normal * [0.5, 0.2, 0.2]).all()


@given(st.floats(0, 2 * np.pi))
def test_a_polyhedral_cone_lies_just_inside_the_round_one(angle):
    def holds(size):
        tangents = [size * np.cos(angle), size * np.sin(angle)]
        return all(limit.value >= 0 for limit in friction_cone("tip", 1.0, tangents, 0.5))

    assert holds(0.5 * 0.92)
    assert not holds(0.5 * 1.001)
