"""`funnelflow verify`, for either kind of plan."""

from dataclasses import replace

import numpy as np
from scipy.spatial import QhullError

from ..inspection import inspect_task
from ..plan import PathPlan, Plan, TreePlan
from ..polytope import corners
from .path_check import verify_path
from .tree_check import verify_tree
from .verdict import Verdict


def verify_plan(plan: Plan, rollouts: int, seed: int, inflate: float = 1.0) -> tuple[Verdict, np.ndarray]:
    """The verdict, and each state's half-width at each node of the trajectory. Raises BadTask or LinAlgError."""
    inspect_task(plan.task)
    if isinstance(plan, PathPlan):
        plan = replace(plan, a=plan.a * inflate)
        return verify_path(plan, rollouts, seed), plan.a[:, None] * np.abs(plan.G).sum(axis=2)
    assert isinstance(plan, TreePlan)
    tree, rng = replace(plan.tree, faces=plan.tree.faces / inflate), np.random.default_rng(seed)
    try:
        widths = np.array([np.ptp(corners(tree.faces_of(node), rng)[0], axis=0) for node in range(len(plan.x))])
        return verify_tree(replace(plan, tree=tree), rollouts, seed), widths[::-1, : plan.x.shape[1]] / 2
    except QhullError as error:
        raise np.linalg.LinAlgError from error
