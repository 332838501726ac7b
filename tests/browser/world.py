"""A box that slides towards a goal behind a wall, and a controller that wrongly takes it to be there."""

import numpy as np
from funnelflow.actors.messages import Decision, Prism, Scene, Truth
from funnelflow.runtime import Actor, Output, every

SQUARE = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1.0]])


class World(Actor):
    fails_at: float = 1e9
    scene = Output(Scene, retain=True)
    truth = Output(Truth)
    decision = Output(Decision)

    async def start(self):
        prisms = [Prism("box", 0.03 * SQUARE, 0.03), Prism("finger", 0.005 * SQUARE, 0.03)]
        wall = Prism("wall", SQUARE * (0.01, 0.05) + (0.2, 0), 0.03)
        await self.scene.send(Scene(prisms, np.zeros(3), False, [wall], [0.3, 0.05, None]))

    @every(0.02)
    async def tick(self):
        now = self.now()
        branch = "goal" if now > 3 else "funnel"
        await self.decision.send(Decision(branch, 0, 0, np.zeros(3), None, certified=1 <= now < 2))
        positions = min(0.05 * now, 0.15) * np.eye(3)[0] + [[0, 0, 0], [-0.035, 0, 0]]
        await self.truth.send(Truth(now, 0, positions, np.array([np.eye(3)] * 2), 0, 0, np.zeros(2), [True], False))
        if now >= self.fails_at:
            self.finish(ok=False, failure="not done in time")
