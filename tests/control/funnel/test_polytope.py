import daqp
import numpy as np
import pytest
from funnelflow.control import Infeasible
from funnelflow.control.funnel.polytope import corners


def cube(dimensions):
    return np.vstack([np.eye(dimensions), -np.eye(dimensions)])


@pytest.mark.parametrize("dimensions", [1, 3, 8])
def test_a_polytope_that_is_open_on_one_side_is_refused(dimensions):
    faces = cube(dimensions)
    faces[-1] = faces[0] / 2 + 0.1 * faces[dimensions - 1]
    with pytest.raises(Infeasible, match="unbounded"):
        corners(faces, np.random.default_rng(0))


def test_an_lp_that_fails_gives_no_corner_and_drops_no_face(monkeypatch):
    solve = daqp.solve
    results = iter([(np.zeros(8), 0.0, -4, {})])  # the first runs into its limit of iterations
    monkeypatch.setattr(daqp, "solve", lambda *problem: next(results, None) or solve(*problem))
    points, faces = corners(cube(8), np.random.default_rng(0))
    assert len(faces) == 16
    assert np.allclose(abs(points).max(axis=1), 1)
