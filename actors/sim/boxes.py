"""The worlds of the two box tasks: a box, and one finger."""

from typing import Annotated, Final

import numpy as np
from annotated_types import Gt
from funnelflow.actors.messages import Prism
from funnelflow.actors.sim.disturbances import Open
from funnelflow.actors.sim.finger import SERVO_LAG, Finger, Tabletop
from funnelflow.actors.sim.physics import Physics, Solid, rectangle
from funnelflow.actors.sim.world import World

Positive = Annotated[float, Gt(0)]


class BoxWorld(World):
    def validate(self) -> None:
        if any(isinstance(disturbance, Open) for disturbance in self.disturbances):
            raise ValueError("one finger has no gripper to open. Use a push or a shove.")


class PivotWorld(BoxWorld):
    width: Final[Positive] = 0.07
    height: Final[Positive] = 0.05
    mass: Final[Positive] = 0.5

    def build(self, placement: float) -> Physics:
        shape = Prism("box", rectangle(self.width, self.height), 0.04)
        start = (placement + self.width / 2, self.height / 2, 0)
        box = Solid(shape, start, (0, 0, 0.04), self.mass, self.friction_table, self.friction_finger)
        finger = {"finger_z": 0, "finger_size": "0.004 0.015", "stiffness": 500, "damping": 500 * SERVO_LAG}
        return Finger(box, np.array([self.width + 0.05, 0.04]), upright=True, **finger)


class PushWorld(BoxWorld):
    side: Final[Positive] = 0.08
    mass: Final[Positive] = 0.2

    def build(self, placement: float) -> Physics:
        shape = Prism("box", rectangle(self.side, self.side), 0.02)
        material = {name: getattr(self, name) for name in ("mass", "friction_table", "friction_finger")}
        return Tabletop(shape, (0, placement, 0), np.array([-self.side / 2 - 0.03, 0]), **material)
