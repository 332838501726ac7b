"""gym-pusht as the world. The environment is as its authors made it."""

import importlib
import os
from math import cos, pi, sin
from typing import Annotated, Final

import numpy as np
from annotated_types import Gt
from funnelflow.actors.gym.environment import Environment
from funnelflow.actors.gym.messages import Observation
from funnelflow.actors.messages import Prism, Scene, Truth
from funnelflow.control.skills.push_t.model import CENTRE, FINGER_RADIUS, METRES, OUTLINE, PERIOD
from funnelflow.runtime import Output, State

INSTALL = "pip install gymnasium pygame 'pymunk<7' && pip install --no-deps gym-pusht==0.1.8"
HALF_DEPTH = 0.01


class PushTWorld(Environment):
    """It also tells its scene and truth, which only reports and the live view use."""

    id: Final[str] = "gym_pusht/PushT-v0"  # pyright: ignore[reportGeneralTypeIssues]
    period: Annotated[float, Gt(0)] = PERIOD
    # It sums the coverage over a set, whose order goes by addresses in memory. So the last bit varies between runs.
    decimals: Final[int | None] = 8  # pyright: ignore[reportGeneralTypeIssues]

    pose = State[np.ndarray | None](None)  # of the block, in metres, with its angle unwrapped

    scene = Output(Scene, retain=True)
    truth = Output(Truth)

    def validate(self) -> None:
        os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")
        try:
            importlib.import_module("gym_pusht.envs")
            if int((version := importlib.import_module("pymunk").version).partition(".")[0]) >= 7:
                raise ImportError(f"gym-pusht needs Pymunk 6, not {version}")
        except ImportError as error:
            raise ValueError(f"Push-T is not installed ({error}). Install it with: {INSTALL}") from None
        super().validate()

    async def start(self) -> None:
        finger = FINGER_RADIUS * np.exp(2j * pi * np.arange(24) / 24)
        outlines = {"T": OUTLINE, "pusher": np.c_[np.real(finger), np.imag(finger)]}
        prisms = [Prism(name, METRES * outline, HALF_DEPTH) for name, outline in outlines.items()]
        await self.scene.send(Scene(prisms, np.r_[METRES * np.array(CENTRE), HALF_DEPTH], False))
        await super().start()

    async def _show(self, seen: Observation) -> None:
        await super()._show(seen)
        pose, finger = seen.info["block_pose"] * [METRES, METRES, 1], METRES * seen.info["pos_agent"]
        move, self.pose = pose - (self.pose if seen.steps and self.pose is not None else pose), pose
        positions, angle = np.array([[*pose[:2], HALF_DEPTH], [*finger, HALF_DEPTH]]), float(pose[2])
        rotations = np.array([[[cos(angle), -sin(angle), 0], [sin(angle), cos(angle), 0], [0, 0, 1]], np.eye(3)])
        speeds = float(np.hypot(*move[:2])) / PERIOD, abs(float(move[2])) / PERIOD
        is_touching = bool(seen.info["n_contacts"] and move.any())  # its count takes in the walls
        await self.truth.send(Truth(self.now(), angle, positions, rotations, *speeds, finger, [is_touching], False))
