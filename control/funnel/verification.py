"""`funnelflow verify`, for either kind of plan."""

from dataclasses import replace

import numpy as np

from ..paper.path_check import verify_path
from ..plans.inspection import inspect_task
from ..plans.plan import PathPlan, Plan, TreePlan
from .polytope import corners
from .tree_check import verify_tree
from .verdict import Verdict


def verify_plan(plan: Plan, rollouts: int, seed: int, inflate: float = 1.0) -> tuple[Verdict, np.ndarray]:
    """The verdict, and each state's half-width at each node of the trajectory. Raises BadTask.

    A flat polytope raises LinAlgError or QhullError.
    """
    inspect_task(plan.task)
    if isinstance(plan, TreePlan):
        return verify_tree(_inflated(plan, inflate), rollouts, seed), half_widths(plan, inflate)
    assert isinstance(plan, PathPlan)
    plan = replace(plan, a=plan.a * inflate)
    verdict = verify_path(plan, rollouts, seed)
    if plan.servoed:
        verdict += verify_tree(_inflated(plan.servoed, inflate), rollouts, seed)
    return verdict, plan.a[:, None] * np.abs(plan.G).sum(axis=2)


def half_widths(plan: TreePlan, inflate: float) -> np.ndarray:
    faces, rng = (plan.tree.faces_of(node) / inflate for node in range(len(plan.x))), np.random.default_rng(0)
    return np.array([np.ptp(corners(each, rng)[0], axis=0) for each in faces])[::-1, : plan.x.shape[1]] / 2


def _inflated(plan: TreePlan, factor: float) -> TreePlan:
    return replace(plan, tree=replace(plan.tree, faces=plan.tree.faces / factor))
