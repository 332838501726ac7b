"""An iiwa and a WSG in MuJoCo. The arm is the bridge's own model, and the hand is made of boxes."""

from math import atan2, radians
from xml.etree import ElementTree

import numpy as np
from funnelflow.actors.lab.iiwa_wsg.cell import STROKE, Cell
from funnelflow.actors.sim.physics import Physics, Solid, mujoco

STIFFNESS = (20000, 20000, 10000, 10000, 4000, 4000, 2000)  # Nm/rad
LAG = 0.025  # seconds by which each joint trails its command
ARMATURE = 1 / 20000  # s²: a joint's own inertia, over its stiffness
FINGER_LENGTH = 0.08
FINGER_STIFFNESS = 20000  # N/m
ARM = slice(0, 7)  # among the robot's joints
FINGERS = slice(7, 9)


class ArmPhysics(Physics):
    """The drivers set `joints`, `opening` and `force`. Openings are those that the gripper reports."""

    robot_file = "gripper.xml"  # whose free-flying hand `_describe` replaces
    fingers = ("right", "left")

    def __init__(self, solid: Solid, cell: Cell, joints: np.ndarray) -> None:
        self.cell, self.joints, self.opening, self.force = cell, joints, STROKE, 40.0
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

    def _describe(self) -> str:
        scene = ElementTree.fromstring(super()._describe())
        for element in [*scene.findall("worldbody")[1:], *scene.findall("actuator")]:
            scene.remove(element)
        scene.extend(ElementTree.fromstring(f"<robot>{_robot(self.cell)}</robot>"))
        return ElementTree.tostring(scene, encoding="unicode")


def _robot(cell: Cell) -> str:
    """Only the hand collides: the links serve for their inertia."""
    arm = ElementTree.fromstring(cell.describe_arm())
    links = list(arm.iter("body"))
    servos = []
    for link, stiffness in zip(links, STIFFNESS, strict=True):
        joint, shape = link[:2]
        name = f"joint{joint.get('name')}"
        link.set("gravcomp", "1")
        joint.attrib = {"name": name, "axis": joint.attrib["axis"], "armature": str(stiffness * ARMATURE)}
        shape.attrib |= {"contype": "0", "conaffinity": "0"}
        servos.append(f'<position joint="{name}" kp="{stiffness}" kv="{stiffness * LAG}"/>')
    for name in ("left", "right"):
        servos.append(f'<position joint="{name}" kp="{FINGER_STIFFNESS}" kv="200" forcerange="-40 40"/>')
    links[-1].append(ElementTree.fromstring(_hand(cell)))
    base = -np.array(cell.origin) @ cell.axes
    return f"""
    <worldbody>
      <body pos="{_words(base)}" xyaxes="{_words(cell.axes[:2])}">{ElementTree.tostring(links[0], "unicode")}</body>
    </worldbody>
    <equality><joint joint1="left" joint2="right" solref="0.004 1"/></equality>
    <actuator>{"".join(servos)}</actuator>"""


def _hand(cell: Cell) -> str:
    """Its origin is midway between the fingertips, and its z runs down the fingers."""
    half, palm = cell.finger_thickness / 2, (cell.tool_length - FINGER_LENGTH) / 2
    # A finger's geom has x along it and z across the task's plane, which is how the camera draws a prism.
    fingers = "".join(
        f"""
        <body name="{name}" gravcomp="1">
          <joint name="{name}" type="slide" axis="0 {side} 0" armature="0.5"/>
          <geom name="{name}" class="finger" type="box" size="{FINGER_LENGTH / 2} {half} 0.01"
                pos="0 {side * half} {-FINGER_LENGTH / 2}" xyaxes="0 0 -1 0 -1 0"/>
        </body>"""
        for name, side in (("left", -1), ("right", 1))
    )
    return f"""
    <body pos="0 0 {cell.flange_offset + cell.tool_length}" euler="0 0 {radians(cell.mount_degrees)}" gravcomp="1">
      <geom type="box" size="0.025 0.073 {palm}" pos="0 0 {-FINGER_LENGTH - palm}" mass="1.2"/>
      {fingers}
    </body>"""


def _words(numbers: np.ndarray) -> str:
    return " ".join(map(str, np.ravel(numbers)))
