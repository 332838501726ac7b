"""The funnel builder."""

from pathlib import Path
from typing import Any, Final

from ..control.errors import BadPlan, Infeasible
from ..control.planning import get_plan
from ..runtime import Actor, Output
from ..runtime.documents import Node
from ..runtime.problems import BadInput, Refused, Where
from .messages import PlanFile
from .tasks import make_task, read_plan


class Builder(Actor):
    """Plans, or loads the cached plan, and publishes it."""

    task: Final[str] = "carrot"
    params: Final[dict[str, Any]] = {}  # the task's, as the controller believes them to be
    file: Final[Path | None] = None  # a stored plan, to use in place of planning

    plan = Output(PlanFile, retain=True)

    def validate(self) -> None:
        where = Where("builder")
        try:
            self._task = make_task(self.task, Node.of(self.params, where).value, where)
        except BadInput as error:
            raise ValueError(str(error).removeprefix("builder: ")) from None
        self._stored = read_plan(self.file, self._task) if self.file else None

    async def setup(self) -> None:
        try:
            self._data = (self._stored or get_plan(self._task, self.log.info)).to_bytes()
        except (Infeasible, BadPlan) as error:
            raise Refused(str(error)) from None

    async def start(self) -> None:
        await self.plan.send(PlanFile(self._data))
