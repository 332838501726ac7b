"""Tasks and plans as the user names them, and as the actors keep them."""

import dataclasses
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from funnelflow.actors.messages import PlanFile
from funnelflow.control.errors import BadPlan, BadTask, Infeasible
from funnelflow.control.plans.inspection import check_size
from funnelflow.control.plans.loading import complete_class
from funnelflow.control.plans.plan import Plan
from funnelflow.control.plans.planning import get_plan
from funnelflow.control.scenes.plan import ScenePlan
from funnelflow.control.task import Task
from funnelflow.control.tasks import TASKS
from funnelflow.documents import Node, Where, read_bytes, unknown
from funnelflow.runtime import Actor, BadInput, Refused, State, from_plain, load_class, on

FURTHEST_ENTRY = 0.15  # the share by which a library's nearest entry may differ in a parameter


def make_task(name: str, params: dict[str, Node], where: Where) -> Task:
    """`name` is that of a shipped task, or FILE.py:Class."""
    if ":" not in name and name not in TASKS:
        raise BadInput(where, f"{unknown('task', Path(name).name, TASKS)}, or write FILE.py:Class")
    kind = TASKS.get(name) or load_class(name, Task, None, where)
    try:
        kind = complete_class(kind)
        task = from_plain(Node(params, where), kind, getattr(kind, "name", kind.__name__))
        check_size(task)
    except BadTask as error:
        raise BadInput(name, str(error)) from None
    return task


def with_outline(params: Any, shape: Any) -> dict[str, Any]:
    """The task's parameters, from a builder's `params` and the plain form of its `shape`."""
    return params | {"outline": shape["outline"]} if shape else params


def make_plan(name: str, task: Task, progress: Callable[[str], None]) -> Plan:
    """The plan remembers the file of a task that is not shipped. Raises Refused if there is no plan."""
    try:
        plan = get_plan(task, progress)
    except BadTask as error:
        raise BadInput(name, str(error)) from None
    except Infeasible as error:
        raise Refused(str(error)) from None
    source = "" if name in TASKS else str(Path(name).expanduser().absolute()) if ".py:" in name else name
    return dataclasses.replace(plan, source=source)


def read_plan(path: Path, task: str | None = None) -> Plan:
    """With `task`, it must be a plan for that one, whose code is then used in place of what the plan names."""

    def make(stored: str, params: dict[str, Any]) -> Task:
        where = Where(str(path))
        if task is None:
            return make_task(stored, Node.of(params, where).value, where)
        if Path(stored).name.rpartition(":")[2] != Path(task).name.rpartition(":")[2]:
            raise BadPlan(f"it is a plan for the task {stored!r}, not {task!r}. Plan again.")
        return make_task(task, Node.of(params, where).value, where)

    try:
        plan = Plan.from_bytes(read_bytes(path), make)
    except BadPlan as error:
        raise BadInput(path, str(error)) from None
    if task and isinstance(plan, ScenePlan):
        raise BadInput(path, f"it is a plan for a scene, not for the task {task!r}. Run it with the graph `scene`.")
    return dataclasses.replace(plan, source=task) if task and plan.source else plan


def pick_from_library(folder: Path, task: str, wanted: dict[str, Any]) -> Plan:
    """The entry whose parameters are nearest, by ratio, to those that are given."""

    def distance(plan: Plan) -> float:
        pairs = [
            (np.asarray(getattr(plan.task, name), float), np.asarray(value, float)) for name, value in wanted.items()
        ]
        return max((float((abs(a - b) / np.maximum(abs(b), 1e-12)).max()) for a, b in pairs), default=0.0)

    plans = [read_plan(path, task) for path in sorted(folder.glob("*.npz"))]
    if not plans or not wanted:
        cause = "it holds no plans. Fill it with `plan --range`." if wanted else "set builder.params, to choose by."
        raise BadInput(folder, cause)
    if distance(best := min(plans, key=distance)) > FURTHEST_ENTRY:
        nearest = {name: getattr(best.task, name) for name in wanted}
        raise BadInput(folder, f"no plan is near {wanted}: the nearest has {nearest}. Plan a wider range.")
    return best


class PlanUser(Actor):
    """An actor with a `plan` input. The plan is part of its state, so it survives a swap."""

    plan_data = State(b"")
    _opened: tuple[bytes, Plan | None] = (b"", None)

    @on
    async def plan(self, plan: PlanFile) -> None:
        self.plan_data = plan.data

    @property
    def current_plan(self) -> Plan | None:
        if self._opened[0] is not self.plan_data:  # `open_plan` compares all the bytes with another actor's
            self._opened = self.plan_data, open_plan(self.plan_data) if self.plan_data else None
        return self._opened[1]


@lru_cache(maxsize=2)
def open_plan(data: bytes) -> Plan:
    where = Where("the plan")
    return Plan.from_bytes(data, lambda name, params: make_task(name, Node.of(params, where).value, where))
