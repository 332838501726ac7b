"""The second quarter turn of a flip."""

import numpy as np
from funnelflow.actors.messages import Command, Ending, Estimate, PlanFile, Retry
from funnelflow.actors.tasks import open_plan
from funnelflow.control.shapes.section import Section
from funnelflow.control.skills.flip.gripper import ANGLE
from funnelflow.control.skills.flip.locked_turn import LOCKED_FROM, grasp_leaning, roll_locked
from funnelflow.control.skills.flip.model import THETA
from funnelflow.control.skills.flip.second_turn import SecondTurn
from funnelflow.control.skills.flip.task import Flip
from funnelflow.control.skills.flip.tuning import FlipTuning
from funnelflow.runtime import Actor, Output, State, on


class Finisher(Actor):
    """Passes the tracker's commands on until the grasp. Then it turns the object over, and watches it."""

    tuning: FlipTuning = FlipTuning()

    turn = State[SecondTurn | None](None)
    latest = State[Estimate | None](None)
    retrying = State(False)
    section = State[Section | None](None)  # with no plan, the object is taken for a half-circle

    command = Output(Command)
    retry = Output(Retry)
    ending = Output(Ending)

    @on(optional=True)
    async def plan(self, plan: PlanFile) -> None:
        task = open_plan(plan.data).task
        self.section = task.section if isinstance(task, Flip) else None

    @on
    async def estimate(self, estimate: Estimate) -> None:
        self.latest = estimate

    @on
    async def tracking(self, command: Command) -> None:
        if not command.at_goal:
            self.turn = None
            self.retrying = False
        if command.at_goal and self.latest and not self.retrying:
            await self._turn_over(command.grip, self.latest)
        else:
            await self.command.send(command)

    def _begin(self, grasp: np.ndarray, now: Estimate) -> SecondTurn:
        if now.fit and now.grip[ANGLE] - now.x[THETA] > LOCKED_FROM:
            return roll_locked(now.time, now.grip, now.x, now.fit, self.section, self.tuning)
        return SecondTurn.begin(now.time, grasp, now.fit, self.section, self.tuning)

    async def _turn_over(self, grasp: np.ndarray, now: Estimate) -> None:
        if self.turn is None:
            self.turn = self._begin(grasp, now)
            self.log.info("turning it over")
        turn = self.turn
        was_flipped = turn.outcome == "flipped"
        grip = turn.step(now.time, now.x[THETA], now.grip)
        await self.command.send(Command(grip, now.seen, at_goal=True))
        if turn.outcome == "leaning" and now.fit:
            self.turn = grasp_leaning(now.time, grip, now.x, now.fit, self.section, self.tuning)
        elif turn.outcome == "slipped":
            self.retrying = True
            await self.retry.send(Retry("the object slipped from the grasp"))
        elif turn.outcome == "flipped" and not was_flipped:
            await self.ending.send(Ending(False, "the object lies flat side down"))
