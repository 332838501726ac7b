"""The funnel builder."""

from pathlib import Path
from typing import Any, Final, Literal

from funnelflow.actors.messages import PlanFile
from funnelflow.actors.tasks import make_plan, make_task, pick_from_library, read_plan, with_outline
from funnelflow.control.shapes import ShapeFile
from funnelflow.documents import Node, Where
from funnelflow.runtime import Actor, BadInput, Output, to_plain

Shipped = Literal["carrot", "carrot-sliding", "flip-shape", "pivot", "push", "cart-pole"]


class Builder(Actor):
    """Plans, or loads the cached plan, and publishes it."""

    task: Final[Shipped | Path] = "carrot"  # or FILE.py:Class
    params: Final[dict[str, Any]] = {}  # the task's, as the controller believes them to be
    shape: Final[ShapeFile | None] = None  # for a task that takes an `outline`
    file: Final[Path | None] = None  # a stored plan to use instead, or a folder of them to choose from

    plan = Output(PlanFile, retain=True)

    def validate(self) -> None:
        where, name = Where("builder"), str(self.task)
        try:
            self._task = make_task(name, Node.of(with_outline(self.params, to_plain(self.shape)), where).value, where)
            if self.file and self.file.is_dir():
                self._stored = pick_from_library(self.file, name, self.params)
            else:
                self._stored = self.file and read_plan(self.file, name)
        except BadInput as error:
            cause = str(error).removeprefix("builder: ")
            raise ValueError(
                cause.replace("flip-shape: the shape", str(self.shape.file)) if self.shape else cause
            ) from None
        if self._stored and self.shape and self._differs("outline"):
            raise ValueError(f"{self.file} is a plan for another outline than that in {self.shape.file}. Plan again.")

    async def setup(self) -> None:
        for note in self.shape.notes if self.shape else ():
            self.log.info("%s", note)
        if self._stored:
            self.log.info("using the stored plan for %s", self._stored.task)
            if overruled := [name for name in self.params if self._differs(name)]:
                self.log.warning("it was made with another %s than builder.params gives", " and ".join(overruled))
        self._data = (self._stored or make_plan(str(self.task), self._task, self.log.info)).to_bytes()

    def _differs(self, param: str) -> bool:
        assert self._stored
        return to_plain(getattr(self._stored.task, param)) != to_plain(getattr(self._task, param))

    async def start(self) -> None:
        await self.plan.send(PlanFile(self._data))
