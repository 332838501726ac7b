"""The iiwa 7 and 14: where the flange is, and how to move it. All in the frame of the arm's base."""

from dataclasses import dataclass
from math import cos, sin
from typing import Literal

import numpy as np

ModelName = Literal["iiwa7", "iiwa14"]
LIMITS = np.radians([170, 120, 170, 120, 170, 120, 175])
ABORT_TORQUES = np.array([60.0, 60, 60, 30, 12, 12, 6])  # external ones, past which the driver aborts
AXES = np.array([[0, 0, 1], [0, 1, 0], [0, 0, 1], [0, -1, 0], [0, 0, 1], [0, 1, 0], [0, 0, 1]])  # upright
PLAIN_FLANGE, TOUCH_FLANGE = 0.045, 0.071  # from the origin of link 7 to the flange's face
DAMPING = 0.01  # keeps a step finite at a singularity


@dataclass(frozen=True)
class Placement:
    """A frame: the columns of `rotation` are its axes."""

    position: np.ndarray
    rotation: np.ndarray


@dataclass(frozen=True)
class Posture:
    joints: np.ndarray
    origins: np.ndarray  # a point on each joint's axis. The last is the origin of link 7.
    axes: np.ndarray
    flange: Placement

    def error(self, goal: Placement) -> np.ndarray:
        """From the flange to the goal: a translation and a rotation vector."""
        turn = goal.rotation @ self.flange.rotation.T
        axis = np.array([turn[2, 1] - turn[1, 2], turn[0, 2] - turn[2, 0], turn[1, 0] - turn[0, 1]]) / 2
        sine = np.sqrt(axis @ axis)
        angle = np.arctan2(sine, (turn.trace() - 1) / 2)
        rotation = axis * (angle / sine) if sine > 1e-9 else np.array([0, 0, angle])
        return np.concatenate([goal.position - self.flange.position, rotation])

    def jacobian(self) -> np.ndarray:
        (x, y, z), (a, b, c) = self.axes.T, (self.flange.position - self.origins).T
        return np.array([y * c - z * b, z * a - x * c, x * b - y * a, x, y, z])

    def step_towards(self, goal: Placement) -> np.ndarray:
        """Differential IK: the least change of the joints that takes the flange there, to first order."""
        J = self.jacobian()
        return J.T @ np.linalg.solve(J @ J.T + DAMPING**2 * np.eye(6), self.error(goal))

    def force(self, torques: np.ndarray) -> np.ndarray:
        """The force on the hand that best explains these external torques."""
        J = self.jacobian()
        return np.linalg.solve(J @ J.T + DAMPING**2 * np.eye(6), J @ torques)[:3]


@dataclass(frozen=True)
class Arm:
    rises: tuple[float, ...]  # from each joint's origin to the next, while the arm points straight up
    speeds: np.ndarray  # rated
    flange_length: float = PLAIN_FLANGE

    def posture(self, joints: np.ndarray) -> Posture:
        origins, axes = np.empty((7, 3)), np.empty((7, 3))
        position, rotation = np.zeros(3), np.eye(3)
        for k, angle in enumerate(joints.tolist()):
            origins[k] = position = position + self.rises[k] * rotation[:, 2]
            axes[k] = rotation @ AXES[k]
            c, s = cos(angle), sin(angle)
            if k % 2:
                s *= AXES[k, 1]
                rotation = rotation @ np.array([[c, 0, s], [0, 1, 0], [-s, 0, c]])
            else:
                rotation = rotation @ np.array([[c, -s, 0], [s, c, 0], [0, 0, 1]])
        return Posture(joints, origins, axes, Placement(position + self.flange_length * rotation[:, 2], rotation))

    def reach(self, goal: Placement, guess: np.ndarray) -> Posture | None:
        """The posture near `guess` that has the flange at the goal, whatever the joints' limits."""
        posture = self.posture(guess)
        for _ in range(200):
            if np.abs(posture.error(goal)).max() < 1e-6:
                return posture
            step = posture.step_towards(goal)
            posture = self.posture(posture.joints + step * min(1, 0.2 / max(np.abs(step).max(), 1e-12)))
        return None


ARMS: dict[ModelName, Arm] = {
    "iiwa7": Arm((0, 0.34, 0, 0.40, 0, 0.40, 0.081), np.radians([98, 98, 100, 130, 140, 180, 180])),
    "iiwa14": Arm((0, 0.36, 0, 0.42, 0, 0.40, 0.081), np.radians([85, 85, 100, 75, 130, 135, 135])),
}
