"""No certificate that `verify` refuses is ever stored."""

from dataclasses import replace

import numpy as np
import pytest
from funnelflow.control import Infeasible, Limit, Loop, Plan, Task, equals, make_plan, vector
from funnelflow.control.funnel.cutting import Cutter
from funnelflow.control.funnel.tree import OF_EACH_NODE
from funnelflow.control.funnel.tree_check import Verifier


class Rail(Task):
    name = "rail"
    states = {"x": "m"}
    inputs = {"speed": "m/s"}
    horizon = (3, 0.2)
    loop = Loop(["speed"], error=1e-3)

    def dynamics(self, x, u, mode=0):
        return vector(u[0])

    def input_limits(self, x, u, mode=0):
        return [Limit("speed", u[0], -1, 1, margin=0.3)]

    def start(self, x):
        return [equals("at the origin", x[0])]

    def goal(self, x):
        return [equals("there", x[0], 0.2, tolerance=0.05)]

    def cost(self, x):
        return x @ x


def test_a_funnel_that_was_cut_too_wide_is_refused_and_not_cached(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    cut = Cutter.before
    monkeypatch.setattr(Cutter, "before", lambda *node: cut(*node) / 1.5)
    with pytest.raises(Infeasible, match=r"fails `verify`: .* polytope"):
        make_plan(Rail)
    assert not list(tmp_path.rglob("*.npz"))


def test_a_polytope_that_fails_is_left_out_with_all_that_lead_into_it():
    plan = make_plan(Rail)
    tree = plan.tree
    # A branch of two nodes joins the trunk's node 1. The first of them is too wide.
    arrays = {name: np.concatenate([getattr(tree, name), getattr(tree, name)[2:]]) for name in OF_EACH_NODE}
    arrays["next"][-1] = 4
    faces = [*map(tree.faces_of, range(4)), tree.faces_of(2) / 2, tree.faces_of(3)]
    branched = replace(tree, **arrays, faces=np.vstack(faces), ends=np.cumsum(list(map(len, faces))))
    remarks = []
    kept = Verifier(plan.task).passing_part(branched, 4, remarks.append)
    assert np.array_equal(kept.z, tree.z)
    assert "keeping 4 of 6 polytopes" in remarks[0]


def test_the_branches_that_are_kept_still_lead_where_they_did(samples):
    tree = Plan.load(samples / "plan-v2.npz").tree
    kept = tree.without({len(tree.z) // 2})
    numbers = {centre.tobytes(): node for node, centre in enumerate(np.hstack([tree.z, tree.K[:, 0]]))}
    was = [numbers[centre.tobytes()] for centre in np.hstack([kept.z, kept.K[:, 0]])]
    assert 61 < len(kept.z) < len(tree.z)
    assert np.array_equal(kept.z[kept.next], tree.z[tree.next[was]])
    assert np.array_equal(kept.faces_of(len(was) - 1), tree.faces_of(was[-1]))
