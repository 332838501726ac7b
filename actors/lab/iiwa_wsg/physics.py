"""An iiwa and a WSG in MuJoCo. The arm is the bridge's own model, and the hand is made of boxes."""

from math import atan2, cos, radians, sin
from typing import Any

import numpy as np
from funnelflow.actors.lab.iiwa_wsg.cell import STROKE, Cell
from funnelflow.actors.lab.model import add_arm
from funnelflow.actors.sim.physics import Physics, Solid, mujoco

STIFFNESS = (20000, 20000, 10000, 10000, 4000, 4000, 2000)  # Nm/rad
LAG = 0.025  # seconds by which each joint trails its command
FINGER_LENGTH = 0.08
FINGER_STIFFNESS = 20000  # N/m
ARM = slice(0, 7)  # among the robot's joints
FINGERS = slice(7, 9)


class ArmPhysics(Physics):
    """The drivers set `joints`, `opening` and `force`. Openings are those that the gripper reports."""

    fingers = ("right", "left")

    def __init__(self, solid: Solid, cell: Cell, joints: np.ndarray) -> None:
        self.cell = cell
        self.joints = joints
        self.opening = STROKE
        self.force = 40.0
        super().__init__(solid, np.zeros(4))
        mujoco.mj_forward(self.model, self.data)

    def command(self, grip: np.ndarray, forced_width: float | None = None) -> None:
        """Only LCM commands this robot, so `grip` counts for nothing."""
        widest = STROKE - self.cell.width_offset
        width = self.opening - self.cell.width_offset if forced_width is None else forced_width
        self.data.ctrl[ARM], self.data.ctrl[FINGERS] = self.joints, min(max(width, 0), widest) / 2
        self.model.actuator_forcerange[FINGERS] = -self.force, self.force

    @property
    def grip(self) -> np.ndarray:
        tip = self.data.body("left")
        return np.array([*tip.xpos[:2], atan2(-tip.xmat[5], -tip.xmat[2]), self.data.qpos[7:][FINGERS].sum()])

    def sense_arm(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Positions, speeds, the motors' torques, and those that contacts cause."""
        data = self.data
        torques = data.qfrc_actuator[6:][ARM] + data.qfrc_gravcomp[6:][ARM]
        return data.qpos[7:][ARM].copy(), data.qvel[6:][ARM].copy(), torques, data.qfrc_constraint[6:][ARM].copy()

    def sense_gripper(self) -> tuple[float, float, float]:
        """The opening, the force and the speed."""
        data = self.data
        opening = data.qpos[7:][FINGERS].sum() + self.cell.width_offset
        return opening, data.actuator_force[FINGERS].mean(), data.qvel[6:][FINGERS].sum()

    def describe(self) -> Any:
        """Only the hand collides: the links serve for their inertia."""
        spec = super().describe()
        cell = self.cell
        base = spec.worldbody.add_body(pos=-np.array(cell.origin) @ cell.axes, xyaxes=cell.axes[:2].ravel())
        flange = add_arm(spec, base, cell.arm.model, np.array(STIFFNESS, float), LAG)
        hand = flange.parent.add_body(pos=np.add(flange.pos, [0, 0, cell.tool_length]), gravcomp=1)
        hand.quat = [cos(radians(cell.mount_degrees) / 2), 0, 0, sin(radians(cell.mount_degrees) / 2)]
        _add_gripper(spec, hand, cell)
        return spec


def _add_gripper(spec: Any, hand: Any, cell: Cell) -> None:
    """The hand's origin is midway between the fingertips, and its z runs down the fingers."""
    box = mujoco.mjtGeom.mjGEOM_BOX
    palm = (cell.tool_length - FINGER_LENGTH) / 2
    hand.add_geom(type=box, size=[0.025, 0.073, palm], pos=[0, 0, -FINGER_LENGTH - palm], mass=1.2)
    half = cell.finger_thickness / 2
    for name, side in (("left", -1), ("right", 1)):
        finger = hand.add_body(name=name, gravcomp=1)
        finger.add_joint(name=name, type=mujoco.mjtJoint.mjJNT_SLIDE, axis=[0, side, 0], armature=0.5)
        # Its geom has x along it and z across the task's plane, which is how the camera draws a prism.
        finger.add_geom(
            spec.find_default("finger"),
            name=name,
            type=box,
            size=[FINGER_LENGTH / 2, half, 0.01],
            pos=[0, side * half, -FINGER_LENGTH / 2],
            xyaxes=[0, 0, -1, 0, -1, 0],
        )
        motor = spec.add_actuator(target=name, trntype=mujoco.mjtTrn.mjTRN_JOINT, forcerange=[-40, 40])
        motor.set_to_position(kp=FINGER_STIFFNESS, kv=200)
    together = spec.add_equality(type=mujoco.mjtEq.mjEQ_JOINT, name1="left", name2="right", solref=[0.004, 1])
    together.data[:5] = [0, 1, 0, 0, 0]
