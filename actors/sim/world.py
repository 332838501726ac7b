"""What every simulated world does: step the physics, disturb it, and tell the truth."""

from math import radians
from typing import Annotated, Final

import numpy as np
from annotated_types import Ge
from funnelflow.actors.messages import Disturbed, Grip, Scene, Truth
from funnelflow.actors.sim.disturbances import Disturbance, Episode
from funnelflow.actors.sim.physics import TIMESTEP, Physics
from funnelflow.runtime import Actor, Output, State, every, on

PLACEMENT = 0.01  # the object starts up to this far from the origin, as a person would set it down


class World(Actor):
    """A subclass builds the physics."""

    friction_table: Final[Annotated[float, Ge(0)]] = 0.5
    friction_finger: Final[Annotated[float, Ge(0)]] = 0.2
    arm_error: Final[tuple[float, float, float]] = (0.0, 0.0, 0.0)  # where the robot is, less where it says it is
    disturbances: list[Disturbance] = []  # one at a time: each waits for the one that is under way

    saved = State[np.ndarray | None](None)
    goal = State[np.ndarray | None](None)
    episode = State[Episode | None](None)
    begun = State[list[int]]([])

    scene = Output(Scene, retain=True)
    truth = Output(Truth)
    reading = Output(Grip)
    disturbed = Output(Disturbed)

    def build(self, placement: float) -> Physics:
        raise NotImplementedError

    async def setup(self) -> None:
        self._physics = self.build(self.rng.uniform(-PLACEMENT, PLACEMENT))
        self._physics.move_base(np.array(self.arm_error))

    async def start(self) -> None:
        await self.scene.send(self._physics.scene())

    @on
    async def target(self, target: Grip) -> None:
        self.goal = target.position

    @every(0.01)
    async def tick(self) -> None:
        physics = self._physics
        if self.saved is not None:
            physics.restore(self.saved)
        steps = max(round((self.now() - physics.time) / TIMESTEP), 1)
        goal = self.goal = physics.grip if self.goal is None else self.goal
        self._begin_disturbance()
        while steps and self.episode:
            await self._disturb(self.episode, goal)
            steps -= 1
        if steps:
            physics.command(goal)
            physics.step(steps)
        self.saved = physics.save()
        truth = physics.truth(disturbed=self.episode is not None)
        await self.truth.send(truth)
        await self.reading.send(Grip(truth.time, truth.grip))

    def _begin_disturbance(self) -> None:
        physics = self._physics
        for k, disturbance in enumerate(self.disturbances):
            if not self.episode and k not in self.begun and self._is_due(disturbance):
                self.begun.append(k)
                self.episode = Episode(k, physics.time, physics.pose, physics.grip)
                self.log.info("someone interferes: %s", disturbance)

    def _is_due(self, disturbance: Disturbance) -> bool:
        return self._physics.theta >= radians(disturbance.at_degrees)

    async def _disturb(self, episode: Episode, goal: np.ndarray) -> None:
        physics, disturbance = self._physics, self.disturbances[episode.index]
        was_on_its_way = episode.arrived is None
        physics.command(goal)
        disturbance.act(physics, episode, goal)
        physics.step()
        if episode.arrived is not None:
            if was_on_its_way:
                await self.disturbed.send(Disturbed(disturbance.kind, episode.began, episode.achieved))
            if physics.time >= episode.arrived + disturbance.hold:
                physics.push(np.zeros(2), 0)
                self.episode = None
