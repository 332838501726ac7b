"""The physics of a scene file, in MuJoCo."""

from collections.abc import Callable
from dataclasses import astuple, dataclass, replace
from math import pi
from typing import Any

import numpy as np
import shapely
from funnelflow.actors import messages
from funnelflow.actors.messages import Prism, Truth
from funnelflow.actors.scenes.layout import TAG_PLANE
from funnelflow.actors.sim.physics import TIMESTEP, Physics, Solid, arc, mujoco
from funnelflow.actors.sim.pieces import convex_pieces
from funnelflow.control.contact.scene import Range, Scene, placed

HEIGHT = TAG_PLANE  # of the object and the fixed bodies of a `top` scene
DEPTH = 2 * TAG_PLANE  # of the object of a `side` scene, along the line of sight
FINGER_HEIGHT = 0.008  # at which a finger touches in a `top` scene: low, so that it tips nothing over
FINGER_MASS = 0.05
FINGER_REACH = 0.75  # of a finger as it is drawn, along z, as a share of the object's. It stays behind the tag.
# A contact hardens from nothing over its first 0.1 mm. With one that is hard at once, a sliding object hops: it is
# in the air for a third of the time, and its friction is some 15% too high.
IMPEDANCE = (1e-4, 0.99, 1e-4)
STICKINESS = 50  # MuJoCo's `impratio`. With this, a block creeps down a ramp of 11° at about 0.01 mm/s.
# Two geoms collide if they share one of these bits. So a finger can be of any size, and yet not touch the table.
TABLE = 1
SOLIDS = 2


@dataclass(frozen=True)
class Drawn:
    """The true value of everything that a scene file gives as a range."""

    mass: float
    centre_of_mass: tuple[float, float]
    table_friction: float
    fixed_frictions: tuple[float, ...]
    finger_frictions: tuple[float, ...]

    @classmethod
    def of(cls, scene: Scene, rng: np.random.Generator) -> "Drawn":
        """Draw each value uniformly from its range."""

        def draw(bounds: Range) -> float:
            return rng.uniform(bounds.low, bounds.high)

        body = scene.object
        x, y = body.centre_of_mass or shapely.Polygon(body.outline).centroid.coords[0]
        offset = body.centre_within * np.sqrt(rng.uniform()) * np.exp(2j * pi * rng.uniform())
        return cls(
            mass=draw(body.mass),
            centre_of_mass=(float(x + offset.real), float(y + offset.imag)),
            table_friction=draw(body.friction),
            fixed_frictions=tuple(draw(fixed.friction) for fixed in scene.fixed),
            finger_frictions=tuple(draw(finger.friction) for finger in scene.fingers),
        )


class ScenePhysics(Physics):
    """A grip is each finger's x and y. In a `side` scene the object keeps to its plane.

    MuJoCo's body has its origin at the centre of mass, and so has `pose`. `x` and the truth are of the shape's frame.
    Another robot overrides `add_robot`, `command`, `grip` and `place_robot`.
    """

    def __init__(self, scene: Scene, drawn: Drawn) -> None:
        self.described = scene
        self.drawn = drawn
        self.fingers = tuple(f"finger{k}" for k in range(len(scene.fingers)))
        self._centre = np.array(drawn.centre_of_mass)
        is_upright = scene.view == "side"
        half_depth = (DEPTH if is_upright else HEIGHT) / 2
        self.middle_z = 0.0 if is_upright else half_depth  # of the object and the fixed bodies
        outline = np.array(scene.object.outline) - self._centre
        x, y = placed(self._centre, scene.start)
        centroid = shapely.Polygon(scene.object.outline).centroid
        solid = Solid(
            shape=Prism("object", outline, half_depth),
            start=(x, y, self.middle_z),
            tag_at=(centroid.x, centroid.y, half_depth),
            mass=drawn.mass,
            friction_table=drawn.table_friction,
            friction_finger=0.0,
            pieces=tuple(convex_pieces(outline)),
            theta=scene.start[2],
        )
        home = scene.first_state[3:]
        self._target = home.copy()  # of the servos, which follows the commands at their top speed
        self._commands = np.append(-np.inf, home)[None]  # each after the time when it takes effect
        super().__init__(solid, home, is_upright)
        mujoco.mj_forward(self.model, self.data)

    def describe(self) -> Any:
        spec = super().describe()
        self._adapt_object(spec)
        self._add_fixed(spec)
        self.add_robot(spec)
        spec.option.impratio = STICKINESS
        for geom in spec.geoms:
            geom.solimp[:3] = IMPEDANCE
        return spec

    def _adapt_object(self, spec: Any) -> None:
        """Put the object's mass where it was drawn. From the side, it also has no table, and moves in a plane."""
        solid = self.solid
        body = spec.body("object")
        body.explicitinertial = True
        body.mass = solid.mass
        body.ipos = [0, 0, 0]
        body.fullinertia = solid.mass * _inertia_per_kilogram(solid.shape)
        for geom in body.geoms:
            geom.contype = geom.conaffinity = TABLE | SOLIDS
        if self.upright:
            spec.delete(spec.geom("table"))
            spec.delete(body.first_joint())
            body.add_joint(type=mujoco.mjtJoint.mjJNT_SLIDE, axis=_unturned([1, 0], solid.theta), ref=solid.start[0])
            body.add_joint(type=mujoco.mjtJoint.mjJNT_SLIDE, axis=_unturned([0, 1], solid.theta), ref=solid.start[1])
            body.add_joint(type=mujoco.mjtJoint.mjJNT_HINGE, axis=[0, 0, 1], ref=solid.theta)

    def _add_fixed(self, spec: Any) -> None:
        """Add the fixed bodies. They reach past the object along z, so that it meets only their sides."""
        half_depth = 2 * self.solid.shape.half_depth
        for fixed, friction in zip(self.described.fixed, self.drawn.fixed_frictions, strict=True):
            for piece in convex_pieces(np.array(fixed.outline)):
                vertices = [(x, y, self.middle_z + z) for z in (-half_depth, half_depth) for x, y in piece]
                mesh = spec.add_mesh(name=f"fixed{len(spec.meshes)}", uservert=np.ravel(vertices))
                geom = spec.worldbody.add_geom(type=mujoco.mjtGeom.mjGEOM_MESH, meshname=mesh.name)
                geom.contype = geom.conaffinity = SOLIDS
                geom.priority = 1  # so that its own friction counts, and not the object's
                geom.friction[0] = friction

    def add_robot(self, spec: Any) -> None:
        """Add to a MjSpec the fingers and their servos. The fingers' geoms have the names in `fingers`."""
        servo = self.described.servo
        for name, finger, friction in zip(
            self.fingers, self.described.fingers, self.drawn.finger_frictions, strict=True
        ):
            body = spec.worldbody.add_body(pos=[0, 0, 0 if self.upright else FINGER_HEIGHT], gravcomp=1)
            geom = body.add_geom(name=name, size=[finger.radius, 0, 0], mass=FINGER_MASS, priority=2)
            geom.friction[0] = friction
            geom.contype = geom.conaffinity = SOLIDS
            for axis, direction in (("x", [1, 0, 0]), ("y", [0, 1, 0])):
                joint = body.add_joint(name=name + axis, type=mujoco.mjtJoint.mjJNT_SLIDE, axis=direction)
                motor = spec.add_actuator(target=joint.name, trntype=mujoco.mjtTrn.mjTRN_JOINT)
                motor.set_to_position(kp=servo.stiffness, kv=servo.stiffness * servo.lag)

    def command(self, grip: np.ndarray, forced_width: float | None = None) -> None:
        self.data.ctrl[:] = grip

    @property
    def grip(self) -> np.ndarray:
        return self.data.qpos[-self.model.nu :].copy()

    def place_robot(self, grip: np.ndarray) -> None:
        self.command(grip)
        self.data.qpos[-self.model.nu :] = grip

    def send(self, command: np.ndarray) -> None:
        """Give the fingers new targets. They take effect after the servo's delay."""
        due = self.time + self.described.servo.delay
        self._commands = np.vstack([self._commands, np.append(due, command)])

    def advance(self, steps: int, before_step: Callable[[], None] | None = None) -> None:
        """Take that many steps, in which the servos' targets follow the commands."""
        stride = self.described.servo.speed * TIMESTEP
        for _ in range(steps):
            while len(self._commands) > 1 and self._commands[1, 0] < self.time + TIMESTEP / 2:
                self._commands = self._commands[1:]
            self._target += np.minimum(np.maximum(self._commands[0, 1:] - self._target, -stride), stride)
            self.command(self._target)
            if before_step:
                before_step()
            self.step()

    def step(self, count: int = 1) -> None:
        if self.upright:
            mujoco.mj_step(self.model, self.data, count)
            self.theta = float(self.data.qpos[2])
        else:
            super().step(count)

    @property
    def rates(self) -> np.ndarray:
        return self.data.qvel[:3].copy() if self.upright else super().rates

    @property
    def x(self) -> np.ndarray:
        """The scene's state: the x, y and θ of the shape's own frame, and then the grip."""
        return np.concatenate([placed(-self._centre, self.pose), [self.theta], self.grip])

    @property
    def finger_force(self) -> float:
        """The largest force with which anything presses on one finger."""
        mujoco.mj_rnePostConstraint(self.model, self.data)
        forces = self.data.cfrc_ext[self.model.geom_bodyid[self._finger_geoms], 3:]
        return float(np.linalg.norm(forces, axis=1).max())

    def truth(self, disturbed: bool) -> Truth:
        truth = super().truth(disturbed)
        truth.positions[0] -= truth.rotations[0, :, :2] @ self._centre
        if self.upright:
            return replace(truth, speed=float(np.hypot(*self.rates[:2])), spin=float(abs(self.rates[2])))
        return truth

    def scene(self) -> messages.Scene:
        half_depth = self.solid.shape.half_depth
        prisms = [Prism("object", np.array(self.described.object.outline), half_depth)]
        for finger in self.described.fingers:
            prisms.append(Prism(finger.name, arc(finger.radius, 2 * pi, 16)[1:], FINGER_REACH * half_depth))
        fixed = [Prism(body.name, np.array(body.outline), half_depth) for body in self.described.fixed]
        goal = list(astuple(self.described.goal))
        return messages.Scene(prisms, np.array(self.solid.tag_at), self.upright, fixed, goal)

    def save(self) -> np.ndarray:
        return np.concatenate([super().save(), self._target, self._commands.ravel()])

    def restore(self, state: np.ndarray) -> None:
        size = len(super().save())
        axes = len(self._target)
        super().restore(state[:size])
        self._target = state[size : size + axes].copy()
        self._commands = state[size + axes :].reshape(-1, axes + 1)


def _unturned(direction: list[float], theta: float) -> list[float]:
    """Return a direction of the scene in the frame of a body that is turned by `theta`."""
    return [*placed(np.array(direction), (0, 0, -theta)), 0]


def _inertia_per_kilogram(shape: Prism) -> np.ndarray:
    """Return Ixx, Iyy, Izz, Ixy, Ixz and Iyz of a uniform prism, about its centroid."""
    polygon = shapely.Polygon(shape.outline)
    x, y = (shape.outline - polygon.centroid.coords[0]).T
    next_x = np.roll(x, -1)
    next_y = np.roll(y, -1)
    shares = (x * next_y - next_x * y) / (2 * polygon.area)  # of the area, in each triangle from the centroid
    xx = shares @ (x * x + x * next_x + next_x * next_x) / 6
    yy = shares @ (y * y + y * next_y + next_y * next_y) / 6
    xy = shares @ (2 * x * y + x * next_y + next_x * y + 2 * next_x * next_y) / 12
    zz = shape.half_depth**2 / 3
    return np.array([yy + zz, xx + zz, xx + yy, -xy, 0, 0])
