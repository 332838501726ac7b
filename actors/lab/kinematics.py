"""Where an arm's flange is, and how to move it, by mink. All is in the frame of the arm's base."""

import sys
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np
from funnelflow.actors.lab.model import FLANGE, ArmModel
from funnelflow.actors.sim.physics import mujoco

DAMPING = 0.01  # keeps a step finite at a singularity
LONGEST_STEP = 0.2  # radians, in the search for a posture
MOST_STEPS = 100
REACHED = 1e-6  # metres or radians
NEARLY_REACHED = 1e-4  # The files' angles are rounded, so an arm of five joints cannot point exactly down.


def _import_mink() -> Any:
    """mink imports every QP solver that is installed, and so would bring JAX into the control loop."""
    if "jax" in sys.modules:
        return import_module("mink")
    modules: dict[str, Any] = sys.modules
    modules["jax"] = None  # which makes its import fail
    try:
        return import_module("mink")
    finally:
        del modules["jax"]


mink = _import_mink()


@dataclass(frozen=True)
class Placement:
    """A frame, whose axes are the columns of `rotation`."""

    position: np.ndarray
    rotation: np.ndarray


@dataclass(frozen=True)
class Posture:
    joints: np.ndarray
    anchors: np.ndarray  # a point on each joint's axis
    flange: Placement


class Kinematics:
    """With `may_spin`, the flange is free to turn about its own z axis, as it is under a round finger."""

    def __init__(self, model: ArmModel, may_spin: bool = False) -> None:
        self.model = model
        self._configuration = mink.Configuration(model.chain)
        self._frame = mink.FrameTask(FLANGE, "site", position_cost=1.0, orientation_cost=0.0 if may_spin else 1.0)
        self._axis = mink.AxisAlignTask(FLANGE, "site") if may_spin else None
        self._tasks = [self._frame, self._axis] if may_spin else [self._frame]

    def posture(self, joints: np.ndarray) -> Posture:
        self._configuration.update(joints)
        data = self._configuration.data
        flange = Placement(data.site_xpos[0].copy(), data.site_xmat[0].reshape(3, 3).copy())
        return Posture(joints, data.xanchor.copy(), flange)

    def miss(self, posture: Posture, goal: Placement) -> float:
        """How far the flange is from the goal, in metres or about radians, whichever is more."""
        turn = goal.rotation - posture.flange.rotation
        shift = goal.position - posture.flange.position
        return float(max(np.abs(shift).max(), np.abs(turn[:, 2] if self._axis else turn).max()))

    def step_towards(self, posture: Posture, goal: Placement) -> np.ndarray:
        """The least change of the joints that takes the flange there, to first order, whatever their limits."""
        self._configuration.update(posture.joints)
        if self._axis:
            self._axis.set_target(goal.rotation[:, 2])
        rotation = mink.SO3.from_matrix(posture.flange.rotation if self._axis else goal.rotation)
        self._frame.set_target(mink.SE3.from_rotation_and_translation(rotation, goal.position))
        return mink.solve_ik(self._configuration, self._tasks, 1.0, "daqp", damping=DAMPING**2, limits=[])

    def reach(self, goal: Placement, guess: np.ndarray) -> Posture | None:
        """The posture near `guess` that has the flange at the goal, whatever the joints' limits."""
        posture = self.posture(guess)
        for _ in range(MOST_STEPS):
            if self.miss(posture, goal) < REACHED:
                break
            step = self.step_towards(posture, goal)
            longest = np.abs(step).max()
            if longest < REACHED:
                break
            posture = self.posture(posture.joints + step * min(1, LONGEST_STEP / longest))
        return posture if self.miss(posture, goal) < NEARLY_REACHED else None

    def jacobian(self, joints: np.ndarray) -> np.ndarray:
        """From the joints' speeds to the flange's velocity (three rows) and angular velocity (three more)."""
        self._configuration.update(joints)
        jacobian = np.empty((6, len(joints)))
        mujoco.mj_jacSite(self.model.chain, self._configuration.data, jacobian[:3], jacobian[3:], 0)
        return jacobian

    def force(self, joints: np.ndarray, torques: np.ndarray) -> np.ndarray:
        """The force on the tool that best explains these external torques."""
        jacobian = self.jacobian(joints)
        return np.linalg.solve(jacobian @ jacobian.T + DAMPING**2 * np.eye(6), jacobian @ torques)[:3]
