"""The tracker of `push-t`."""

import numpy as np
from funnelflow.actors.gym.messages import Action, Observation
from funnelflow.actors.messages import Decision, Pushes
from funnelflow.actors.pushing.telling import PolicyName, decision_of, describe
from funnelflow.control.scenes.episode import Episode
from funnelflow.control.skills.push_t.driver import drive
from funnelflow.control.skills.push_t.model import METRES, PERIOD, SCENE, centred
from funnelflow.runtime import Actor, Output, Refused, State, on


class PushTTracker(Actor):
    """It reads the environment's state, and the pusher's velocity from `info`."""

    policy: PolicyName = "funnel"

    episode = State(Episode())
    answer = State[Action | None](None)

    action = Output(Action)
    decision = Output(Decision)
    pushes = Output(Pushes)

    @on
    async def observation(self, seen: Observation) -> None:
        if self.answer and self.answer.answers == seen.number:
            return await self.action.send(self.answer)
        if np.shape(seen.value) != (5,) or "vel_agent" not in seen.info:
            raise Refused("this tracker needs the state of gym_pusht/PushT-v0. Leave its obs_type as `state`.")
        before = self.episode if seen.steps else Episode()
        x = np.concatenate([centred(seen.value[2:]), METRES * seen.value[:2]])
        aim, (self.episode, step) = drive(before, self.policy, x, complex(*seen.info["vel_agent"]))
        self.answer = Action(np.array([aim.real, aim.imag], np.float32), seen.number)
        await self.action.send(self.answer)
        policy = self.episode.policy(SCENE, self.policy)
        if self.episode.plan_data != before.plan_data:
            await self.pushes.send(describe(policy, self.now()))
        if step.news:
            self.log.info("%s", step.news)
        await self.decision.send(decision_of(step, policy, x, (step.u - x[3:]) / PERIOD))
