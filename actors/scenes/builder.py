"""The builder of a scene's strokes and their funnels."""

from dataclasses import replace
from pathlib import Path
from typing import Final

from funnelflow.actors.messages import CameraInfo, PlanFile
from funnelflow.actors.scenes.layout import TAG_PLANE, Layout
from funnelflow.actors.scenes.messages import NoPlan, Wanted
from funnelflow.actors.scenes.view import View
from funnelflow.actors.tasks import read_plan
from funnelflow.control.contact.scene import Point
from funnelflow.control.errors import Infeasible
from funnelflow.control.scenes.file import SceneFile
from funnelflow.control.scenes.plan import ScenePlan, get_scene_plan, plan_again
from funnelflow.runtime import Actor, Output, Refused, State, on


class SceneBuilder(Actor):
    """Publishes the plan from the scene's start, and then one from each state for which the tracker wants one."""

    scene_file: Final[SceneFile]  # pyright: ignore[reportGeneralTypeIssues]
    file: Final[Path | None] = None  # a stored plan to begin with, in place of the cached one

    has_begun = State(False)
    in_view = State[tuple[Point, ...]](())  # the outline within which the camera sees the tag

    plan = Output(PlanFile, retain=True)
    no_plan = Output(NoPlan)

    def validate(self) -> None:
        self._stored = read_plan(self.file) if self.file else None
        if self._stored and not (isinstance(self._stored, ScenePlan) and self._stored.scene == self.scene_file.scene):
            raise ValueError(f"{self.file} is not a plan for {self.scene_file.file} as it is now. Plan again.")

    async def setup(self) -> None:
        from funnelflow.control.scenes.planner import warm_up  # only now, since it loads JAX

        try:
            self._first = self._stored or get_scene_plan(self.scene_file.scene, self.log.info)
        except Infeasible as error:
            raise Refused(str(error)) from None
        warm_up(self.scene_file.scene)

    async def start(self) -> None:
        if not self.has_begun:
            self.has_begun = True
            await self.plan.send(PlanFile(self._first.to_bytes()))

    @on(optional=True)
    async def info(self, info: CameraInfo) -> None:
        scene = self.scene_file.scene
        if scene.view == "top":
            self.in_view = View.of(info, TAG_PLANE, Layout.of(scene).tag_size).outline

    @on(optional=True)
    async def wanted(self, wanted: Wanted) -> None:
        scene = replace(self.scene_file.scene, goal=wanted.goal, area=self.in_view)
        try:
            plan = plan_again(scene, wanted.x, wanted.futile)
        except Infeasible as error:
            await self.no_plan.send(NoPlan(wanted.goal, str(error)))
        else:
            self.log.info("planned again: %s", plan.summary)
            await self.plan.send(PlanFile(plan.to_bytes()))
