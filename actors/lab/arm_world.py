"""The stand-in for any arm: a scene's MuJoCo world, with the user's own model in place of its finger."""

from dataclasses import dataclass, replace
from math import cos, pi, radians, sin
from typing import Annotated, Any, Final

import numpy as np
from annotated_types import Ge, Gt, Le
from funnelflow.actors.lab.approach import rise
from funnelflow.actors.lab.model import add_arm
from funnelflow.actors.lab.mounted import Mounted
from funnelflow.actors.lab.workcell import Workcell
from funnelflow.actors.messages import Joints, Prism, Scene, Truth
from funnelflow.actors.scenes.layout import Layout
from funnelflow.actors.sim.physics import arc, mujoco
from funnelflow.actors.sim.scene_physics import FINGER_MASS, HEIGHT, SOLIDS, Drawn, ScenePhysics
from funnelflow.actors.sim.scene_world import SceneCamera, SceneWorld
from funnelflow.control.contact.scene import Servo
from funnelflow.runtime import Output, every, on

SHORTEST_LEVER = 0.1  # as a share of the arm's length
SHORTEST_LINK = 0.01  # that is drawn
CAMERA_TILT = radians(40)  # from the vertical
CAMERA_ROOM = 1.2  # the camera's distance, over that of one which looks straight down


@dataclass(frozen=True)
class JointServos:
    stiffness: float  # N/m that each joint gives the fingertip, with the arm stretched out
    lag: float
    delay: float


class ArmPhysics(ScenePhysics):
    """Its commands are the joints' targets. Only the rod collides: the links give inertia, and hide the tag."""

    def __init__(self, cell: Workcell, drawn: Drawn, servos: JointServos, joints: np.ndarray) -> None:
        self._rod = cell.rod
        self._parked = joints
        self._silhouette: list[Prism] = []
        fastest = float(cell.rod.arm.model.speeds.max())
        servo = Servo(servos.stiffness, servos.lag, servos.delay, fastest)
        super().__init__(replace(cell.scene, servo=servo), drawn)
        self._outlines = [self.model.site(prism.name).id for prism in self._silhouette]

    def add_robot(self, spec: Any) -> None:
        model = self._rod.arm.model
        servo = self.described.servo
        levers = np.maximum(model.levers + self._rod.length, SHORTEST_LEVER * model.levers[0])
        stiffnesses = servo.stiffness * np.where(model.is_hinge, levers**2, 1.0)
        link = spec.worldbody.add_body(pos=np.negative(self._rod.origin))
        flange = add_arm(spec, link, model, stiffnesses, servo.lag)
        for motor, torque in zip(spec.actuators, model.torques, strict=True):
            if np.isfinite(torque):
                motor.forcerange = [-torque, torque]
        while link.bodies:
            link = link.bodies[0]
            self._draw_cylinder(link, (link.bodies or [flange])[0].pos, self._rod.link_radius)
        self._add_rod(link.add_body(name="rod", pos=flange.pos, quat=flange.quat, gravcomp=1))

    def _add_rod(self, body: Any) -> None:
        """It is round at the tip. A rod that is shorter than it is thick reaches back into the flange."""
        length = self._rod.length
        radius = self.described.fingers[0].radius
        ends = [0, 0, min(0, length - HEIGHT - radius), 0, 0, length - radius]
        rod = body.add_geom(name=self.fingers[0], type=mujoco.mjtGeom.mjGEOM_CAPSULE, fromto=ends, size=[radius, 0, 0])
        rod.mass = FINGER_MASS
        rod.priority = 2
        rod.friction[0] = self.drawn.finger_frictions[0]
        rod.contype = rod.conaffinity = SOLIDS | 1  # the table too
        # The camera draws it over the object, so the part that is lower than the object's top is left out.
        above = max(length + self._rod.tip_height - HEIGHT, 0)
        self._draw_cylinder(body, np.array([0, 0, above]), radius)

    def _draw_cylinder(self, body: Any, end: np.ndarray, radius: float) -> None:
        """It runs from the body's origin."""
        length = float(np.linalg.norm(end))
        if length > SHORTEST_LINK:
            name = f"outline{len(self._silhouette)}"
            body.add_site(name=name, pos=end / 2, zaxis=end)
            self._silhouette.append(Prism(name, arc(radius, 2 * pi, 12)[1:], length / 2))

    def place_robot(self, grip: np.ndarray) -> None:
        super().place_robot(self._parked)
        self._target = self._parked.copy()
        self._commands = np.append(-np.inf, self._parked)[None]

    @property
    def grip(self) -> np.ndarray:
        rod = self.data.body("rod")
        return (rod.xpos + self._rod.length * rod.xmat[2::3])[:2]

    @property
    def joints(self) -> np.ndarray:
        return self.data.qpos[-self.model.nu :].copy()

    @property
    def external_torques(self) -> np.ndarray:
        return self.data.qfrc_constraint[-self.model.nu :].copy()

    def scene(self) -> Scene:
        scene = super().scene()
        return replace(scene, prisms=[*scene.prisms, *self._silhouette])

    def truth(self, disturbed: bool) -> Truth:
        truth = super().truth(disturbed)
        truth.positions[1] = [*truth.grip, self.middle_z]  # the finger is drawn where it touches
        positions = np.concatenate([truth.positions, self.data.site_xpos[self._outlines]])
        rotations = np.concatenate([truth.rotations, self.data.site_xmat[self._outlines].reshape(-1, 3, 3)])
        return replace(truth, positions=positions, rotations=rotations)


class ArmWorld(SceneWorld, Mounted):
    """To the bridge it is a driver like any other. The arm begins above the finger's start."""

    lag: Final[Annotated[float, Ge(0.015), Le(0.2)]] = 0.025  # seconds by which each joint trails its target
    delay: Final[Annotated[float, Ge(0), Le(0.2)]] = 0.005  # seconds until a target takes effect
    stiffness: Final[Annotated[float, Gt(0), Le(1e5)]] = 10000.0  # see `JointServos`
    joint_noise: Annotated[float, Ge(0)] = 1e-4  # radians in each reading, one standard deviation
    senses_torque: Final[bool] = False

    joints = Output(Joints)

    def build(self, drawn: Drawn) -> ScenePhysics:
        cell = self.workcell()
        parked = rise(cell.rod, cell.start, self.lift)[-1].joints
        self._names = cell.rod.arm.model.names
        self._arm = ArmPhysics(cell, drawn, JointServos(self.stiffness, self.lag, self.delay), parked)
        return self._arm

    @on
    async def target(self, target: Joints) -> None:  # pyright: ignore[reportIncompatibleMethodOverride]
        self.commanded = target.positions[[target.names.index(name) for name in self._names]]

    @every(0.01)
    async def tick(self) -> None:
        await super().tick()
        positions = self._arm.joints + self.rng.normal(0, self.joint_noise, len(self._names))
        torques = self._arm.external_torques if self.senses_torque else None
        await self.joints.send(Joints(self._arm.time, self._names, positions, torques, is_simulated=True))


class ArmCamera(SceneCamera):
    """From straight above, it would see only the wrist. So it leans away from the arm's base, and towards the goal."""

    origin: Final[tuple[float, float, float]]  # pyright: ignore[reportGeneralTypeIssues]

    async def setup(self) -> None:
        scene = self.scene_file.scene
        layout = Layout.of(scene)
        middle = np.array(self.looks_at or layout.looks_at)
        from_base = complex(*(middle + self.origin)[:2])
        to_goal = -complex(*scene.goal.miss(np.array(scene.start))[:2])
        bearing = np.angle(np.sign(from_base) + 0.9 * np.sign(to_goal))
        direction = [sin(CAMERA_TILT) * cos(bearing), sin(CAMERA_TILT) * sin(bearing), cos(CAMERA_TILT)]
        distance = CAMERA_ROOM * (layout.position[2] - layout.looks_at[2])
        vars(self)["position"] = self.position or tuple((middle + distance * np.array(direction)).tolist())
        await super().setup()
