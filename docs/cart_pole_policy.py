from funnelflow.actors.gym import Action, Observation
from funnelflow.runtime import Actor, Output, on


class Balance(Actor):
    action = Output(Action)

    @on
    async def observation(self, seen: Observation) -> None:
        leaning = seen.value @ [0.1, 0.5, 10, 2]
        await self.action.send(Action(int(leaning > 0), answers=seen.number))
