"""The tracker of `push-t`."""

import logging
from functools import cache

import numpy as np
from funnelflow.actors.gym.messages import Action, Observation
from funnelflow.actors.messages import Decision, Pushes
from funnelflow.actors.pushing.tracker import describe
from funnelflow.control.skills.push_t.driver import SETUP, drive
from funnelflow.control.skills.push_t.model import GOAL, METRES, OUTLINE
from funnelflow.control.skills.pushing.observer import Observer
from funnelflow.control.skills.pushing.plan import PushPlan, get_push_plan
from funnelflow.control.skills.pushing.search import Choice
from funnelflow.control.skills.pushing.tracker import Memory, PolicyName, PushingTracker
from funnelflow.runtime import Actor, Output, Refused, State, on

POSE_IN_METRES = np.array([METRES, METRES, 1])


@cache
def _plan(log: logging.Logger) -> PushPlan:
    """Open the plan once for all the trials that a process runs."""
    plan = get_push_plan(OUTLINE, SETUP, log.info)
    plan.search  # noqa: B018, which takes too long to leave to the first step
    return plan


class PushTTracker(Actor):
    """It reads the environment's state, and the pusher's velocity from `info`."""

    policy: PolicyName = "funnel"

    memory = State(Memory())
    answer = State[Action | None](None)

    action = Output(Action)
    decision = Output(Decision)
    pushes = Output(Pushes)

    async def setup(self) -> None:
        self._plan = _plan(self.log)

    @on
    async def observation(self, seen: Observation) -> None:
        if self.answer and self.answer.answers == seen.number:
            return await self.action.send(self.answer)
        if np.shape(seen.value) != (5,) or "vel_agent" not in seen.info:
            raise Refused("this tracker needs the state of gym_pusht/PushT-v0. Leave its obs_type as `state`.")
        tracker = PushingTracker(self._plan, GOAL, self.policy, Observer(), self.memory if seen.steps else Memory())
        finger = complex(*seen.value[:2])
        pose = seen.value[2:]
        aim, step = drive(tracker, pose, finger, complex(*seen.info["vel_agent"]))
        memory = tracker.memory
        self.memory = memory
        self.answer = Action(np.array([aim.real, aim.imag], np.float32), seen.number)
        await self.action.send(self.answer)
        if step.choice:
            await self.pushes.send(self._describe(tracker, step.choice))
        if step.news:
            self.log.info("%s", step.news)
        branch = "funnel" if memory.certified else memory.phase  # not `certified`: no funnel models this servo
        x = np.r_[pose * POSE_IN_METRES, METRES * memory.error]
        u = [step.velocity.real, step.velocity.imag]
        await self.decision.send(Decision(branch, memory.node, int(memory.phase != "push"), x, METRES * np.array(u)))

    def _describe(self, tracker: PushingTracker, choice: Choice) -> Pushes:
        it = describe(tracker, choice)
        route = METRES * it.route
        fingers = METRES * it.fingers
        lengths = METRES * it.lengths
        goal = POSE_IN_METRES * it.goal
        poses = POSE_IN_METRES * it.poses
        return Pushes(self.now(), goal, route, poses, fingers, lengths, METRES * it.taken)
