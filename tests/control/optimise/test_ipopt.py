import numpy as np
import pytest
from funnelflow.control.optimise.ipopt import SOLVED, Entries, Ipopt
from funnelflow.control.optimise.nlp import Block, minimise


def nearest_on_circle(objective):
    """The Hessian lists its first entry in two parts."""
    diagonal = np.array([0, 1, 0])
    return Ipopt(
        (1, 2),
        objective,
        lambda z: 2 * (z - [3, 4]),
        lambda z: z @ z,
        Entries(np.array([0, 0]), np.array([1, 0]), lambda z: 2 * z[::-1]),
        Entries(diagonal, diagonal, lambda z, weights, factor: 2 * np.array([factor, factor + weights[0], weights[0]])),
    ).solve(np.array([1.0, 0.0]), np.ones(1), np.ones(1))


def test_entries_may_come_in_any_order_and_in_parts():
    z, status = nearest_on_circle(lambda z: ((z - [3, 4]) ** 2).sum())
    assert status in SOLVED
    assert z == pytest.approx([0.6, 0.8])


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_an_error_inside_the_solver_reaches_its_caller_unprinted(error, capfd):
    def objective(z):
        raise error

    with pytest.raises(error):
        nearest_on_circle(objective)
    assert capfd.readouterr() == ("", "")


def test_a_problem_in_tiny_units_is_solved_as_well_as_any():
    """Unscaled, the guess already meets the constraint to within IPOPT's tolerance."""
    circle = Block(lambda z: (z @ z - 1e-18)[None], np.array([[0, 1]]), ["on the circle"], np.array([True]))
    guess, scale = np.array([2e-9, 1e-9]), np.full(2, 1e-9)
    found = minimise(lambda z: ((1e9 * z - np.array([3, 4])) ** 2).sum(), circle.at, [circle], iter([guess]), scale)
    assert found.failure is None
    assert 1e9 * found.z == pytest.approx([0.6, 0.8])
