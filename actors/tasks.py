"""Tasks and plans as the user names them, and as the actors keep them."""

from functools import lru_cache
from pathlib import Path

from ..control.errors import BadPlan
from ..control.plan import Plan
from ..control.task import Task
from ..control.tasks import TASKS
from ..runtime import Actor, State, on
from ..runtime.documents import Node, read_bytes
from ..runtime.params import convert_dataclass
from ..runtime.problems import BadInput, Where, unknown
from .messages import PlanFile


def make_task(name: str, params: dict[str, Node], where: Where) -> Task:
    if name not in TASKS:
        raise BadInput(where, unknown("task", name, TASKS))
    return convert_dataclass(Node(params, where), TASKS[name], name)


def read_plan(path: Path, task: Task) -> Plan:
    try:
        plan = Plan.from_bytes(read_bytes(path))
    except BadPlan as error:
        raise BadInput(path, str(error)) from None
    if plan.task.name != task.name:
        raise BadInput(path, f"this plan is for the task {plan.task.name!r}, not {task.name!r}. Plan again.")
    return plan


class PlanUser(Actor):
    """An actor with a `plan` input. The plan is part of its state, so it survives a swap."""

    plan_data = State(b"")

    @on
    async def plan(self, plan: PlanFile) -> None:
        self.plan_data = plan.data

    @property
    def current_plan(self) -> Plan | None:
        return _open_plan(self.plan_data) if self.plan_data else None


_open_plan = lru_cache(maxsize=2)(Plan.from_bytes)
