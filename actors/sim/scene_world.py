"""The world, the camera and the referee of a scene file."""

from dataclasses import astuple, replace
from typing import Annotated, Any, Final

import numpy as np
from annotated_types import Gt
from funnelflow.actors.messages import Disturbed, Ending, Grip, Scene, Truth
from funnelflow.actors.scenes.layout import Layout
from funnelflow.actors.sim.camera import Camera
from funnelflow.actors.sim.judge import Judge, has_toppled
from funnelflow.actors.sim.physics import TIMESTEP
from funnelflow.actors.sim.scene_hand import Hand
from funnelflow.actors.sim.scene_physics import Drawn, ScenePhysics
from funnelflow.control.contact.scene import Goal
from funnelflow.control.scenes.file import SceneFile
from funnelflow.runtime import Actor, Output, State, every, on

Place = tuple[float, float, float]
FALLEN = 0.5  # metres below every fixed body, from where nothing brings an object back


class SceneWorld(Actor):
    """The run's seed draws the mass, the frictions and the centre of mass from the scene's ranges, and the shove."""

    scene_file: Final[SceneFile]  # pyright: ignore[reportGeneralTypeIssues]
    shove: Final[bool] = False  # whether a hand shoves the object once, while a finger is at work on it
    arm_error: Final[Place] = (0.0, 0.0, 0.0)  # where the robot is, less where it says it is

    drawn = State[Drawn | None](None)
    saved = State[np.ndarray | None](None)
    commanded = State[np.ndarray | None](None)  # the newest target, until the physics has it
    hand = State[Hand | None](None)
    current_goal = State[Goal | None](None)

    scene = Output(Scene, retain=True)
    truth = Output(Truth)
    reading = Output(Grip)
    disturbed = Output(Disturbed)

    def build(self, drawn: Drawn) -> ScenePhysics:
        return ScenePhysics(self.scene_file.scene, drawn)

    async def start(self) -> None:
        self.drawn = self.drawn or Drawn.of(self.scene_file.scene, self.rng)
        self._physics = self.build(self.drawn)
        self._physics.move_base(np.array(self.arm_error))
        if self.shove and not self.hand:
            self.hand = Hand.drawn(self.scene_file.scene.view, self.rng)
        await self._describe()

    @on
    async def target(self, target: Grip) -> None:
        self.commanded = target.position

    @on(optional=True)
    async def goal(self, goal: Goal) -> None:
        """Pass on a new goal to the referee, and to whatever draws the scene."""
        self.current_goal = goal
        await self._describe()

    @every(0.01)
    async def tick(self) -> None:
        physics = self._physics
        if self.saved is not None:
            physics.restore(self.saved)
        if self.commanded is not None:
            physics.send(self.commanded)
            self.commanded = None
        steps = max(round((self.now() - physics.time) / TIMESTEP), 1)
        if self.hand and not self.hand.done:
            self.hand.advance(physics, steps)
            if shoved := self.hand.done:
                self.log.info("someone has shoved the object by %.0f mm", 1000 * shoved.achieved)
                await self.disturbed.send(shoved)
        else:
            physics.advance(steps)
        self.saved = physics.save()
        truth = physics.truth(disturbed=self.hand is not None and self.hand.is_shoving)
        await self.truth.send(truth)
        await self.reading.send(Grip(truth.time, truth.grip))

    async def _describe(self) -> None:
        goal = self.current_goal or self.scene_file.scene.goal
        await self.scene.send(replace(self._physics.scene(), goal=list(astuple(goal))))


class SceneCamera(Camera):
    """Unless it is told otherwise, it stands where it sees the scene, and shows a tag that is large enough there."""

    scene_file: Final[SceneFile]  # pyright: ignore[reportGeneralTypeIssues]
    position: Final[Place | None] = None  # pyright: ignore
    looks_at: Final[Place | None] = None  # pyright: ignore
    tag_size: Final[Annotated[float, Gt(0)] | None] = None  # pyright: ignore

    async def setup(self) -> None:
        Layout.of(self.scene_file.scene).fill_in(self, "position", "looks_at", "tag_size")
        await super().setup()


class SceneReferee(Judge):
    """Success is the object within the scene's tolerance of the goal, at rest and untouched."""

    scene_file: Final[SceneFile]  # pyright: ignore[reportGeneralTypeIssues]
    timeout: Annotated[float, Gt(0)] = 90.0

    goal = State[Goal | None](None)
    is_falsely_claimed = State(False)

    @on(optional=True)
    async def ending(self, ending: Ending) -> None:
        if not ending.gave_up and self.latest and not self.is_at_goal(self.latest):
            self.is_falsely_claimed = True
        await super().ending(ending)

    @on
    async def scene(self, scene: Scene) -> None:
        self.goal = Goal(*scene.goal) if scene.goal else None

    def is_at_goal(self, truth: Truth) -> bool:
        scene = self.scene_file.scene
        return bool(replace(scene, goal=self.goal or scene.goal).goal_share(_pose(truth)) <= 1)

    def mishap(self, truth: Truth) -> str | None:
        scene = self.scene_file.scene
        if self.is_falsely_claimed:
            return "the controller claimed the goal, and the object is not there"
        if has_toppled(truth):
            return "it toppled"
        heights = [y for body in scene.fixed for _, y in body.outline]
        if scene.view == "side" and truth.positions[0, 1] < min(heights) - FALLEN:
            return "it fell off"
        return None

    def measures(self, truth: Truth) -> dict[str, Any]:
        """The pose's angle is the one nearest to the goal's."""
        pose = _pose(truth)
        goal = self.goal or self.scene_file.scene.goal
        if goal.theta is not None:
            pose[2] = goal.theta + goal.miss(pose)[2]
        return {"pose": pose.tolist()}


def _pose(truth: Truth) -> np.ndarray:
    return np.append(truth.positions[0, :2], truth.theta)
