import numpy as np
import pytest
from funnelflow.control.funnel.lqr import steady_lqr, time_varying_lqr
from scipy.linalg import solve_discrete_are

A = np.array([[1.0, 0.1], [0.3, 1.0]])
B = np.array([[0.0], [0.1]])
Q = np.diag([1.0, 0.2])
R = np.array([[0.5]])


def test_the_steady_cost_solves_the_riccati_equation():
    gain, cost = steady_lqr(A, B, Q, R)
    assert cost == pytest.approx(solve_discrete_are(A, B, Q, R))
    assert np.abs(np.linalg.eigvals(A + B @ gain)).max() < 1


def test_a_model_that_cannot_be_stabilised_has_no_steady_gain():
    with pytest.raises(np.linalg.LinAlgError, match="cannot stabilise"):
        steady_lqr(A, 0 * B, Q, R)


def test_the_cost_to_go_is_what_the_gains_cost_and_other_gains_cost_more():
    rng = np.random.default_rng(0)
    As = A + 0.2 * rng.normal(size=(6, 2, 2))
    Rs = [R * (k + 1) for k in range(6)]
    start = np.array([1.0, -2.0])

    def spent(gains):
        x = start
        total = 0.0
        for A_k, R_k, gain in zip(As, Rs, gains, strict=True):
            u = gain @ x
            total += x @ Q @ x + u @ R_k @ u
            x = A_k @ x + B @ u
        return total + x @ (3 * Q) @ x

    gains, costs = time_varying_lqr(As, [B] * 6, Q, Rs, final=3 * Q)
    assert spent(gains) == pytest.approx(start @ costs[0] @ start)
    assert all(spent(gains + 0.01 * rng.normal(size=gains.shape)) > spent(gains) for _ in range(10))
