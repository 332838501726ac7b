"""All the grips that a flip goes through, for a dry run."""

from collections.abc import Iterator

import numpy as np
from funnelflow.actors.lab.dry_run import Findings, rehearse
from funnelflow.actors.lab.iiwa_wsg.cell import Cell
from funnelflow.actors.lab.limits import Fault, Limits
from funnelflow.control.funnel.staged import StagedTask
from funnelflow.control.plans.plan import PathPlan, Plan
from funnelflow.control.skills.flip.probe import Probe
from funnelflow.control.skills.flip.second_turn import SecondTurn
from funnelflow.control.skills.flip.task import Flip

PLACEMENTS = (0.0, -0.02, 0.02)  # of the object along the table: the plan moves with it


def rehearse_flip(plan: Plan, cell: Cell, limits: Limits, home: np.ndarray) -> Findings:
    try:
        start = cell.start_posture(home)
    except Fault as fault:
        return Findings([str(fault)])
    paths = [
        [(f"with the object at x = {placement:g} m, at {place}", grip) for place, grip in _path(plan, home, placement)]
        for placement in PLACEMENTS
    ]
    return rehearse(cell, limits, start, home, paths)


def _path(plan: Plan, home: np.ndarray, placement: float) -> Iterator[tuple[str, np.ndarray]]:
    task, states = plan.task, plan.x + placement * np.eye(plan.x.shape[1])[0]
    if isinstance(task, Flip):
        for grip in Probe(task.section, home).path(placement):
            yield "the search for the object", grip
    for grip, _ in task.approach(home, states[0], states[0]):
        yield "the approach", grip
    grips = [task.grip(x, u, 0.0) for x, u in zip(states, [*plan.u, plan.u[-1]], strict=True)]
    for node, grip in enumerate(grips):
        yield f"node {node}", grip
    for grip in SecondTurn.begin(0.0, grips[-1]).grips:
        yield "the second turn", grip
    if isinstance(plan, PathPlan) and plan.funnel and isinstance(task, StagedTask):
        corners = np.array(task.stage().object.outline) @ [1, 1j]
        for z in plan.funnel.tree.z[::-1]:
            state = task.arrange(z[: len(task.coordinates)], np.zeros(2), corners)
            yield "the certified motion", state[3:] + placement * np.eye(4)[0]
