"""An object on a table, and a robot on position servos, in MuJoCo."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from importlib.resources import files
from math import atan2, hypot, pi, remainder
from string import Template
from typing import Any, ClassVar

import mujoco as _mujoco
import numpy as np
from funnelflow.actors.messages import Prism, Scene, Truth
from numpy.typing import ArrayLike

mujoco: Any = _mujoco  # it ships no type information
MODELS = files("funnelflow.actors.sim")
TIMESTEP = 0.001
WHOLE_STATE = mujoco.mjtState.mjSTATE_INTEGRATION


@dataclass(frozen=True)
class Solid:
    """The object."""

    shape: Prism
    start: tuple[float, float, float]
    tag_at: tuple[float, float, float]
    mass: float
    friction_table: float
    friction_finger: float
    pieces: tuple[np.ndarray, ...] = ()  # convex outlines that make up the shape, if it is not convex itself
    theta: float = 0.0  # at the start


class Physics(ABC):
    """A subclass is a robot. Its joints follow the object's seven in `qpos`."""

    robot_file: ClassVar[str | None] = None
    fingers: tuple[str, ...]  # the names of their geoms

    def __init__(self, solid: Solid, home: np.ndarray, upright: bool = True, **robot: object) -> None:
        """`robot` fills in the $names of the robot's file."""
        self.solid, self.upright, self._robot = solid, upright, robot
        self.model = self.describe().compile()
        self.data = mujoco.MjData(self.model)
        self._object = self.data.body("object")
        self._object_geoms = set(np.flatnonzero(self.model.geom_bodyid == self._object.id).tolist())
        self._finger_geoms = [self.model.geom(name).id for name in self.fingers]
        self.inertia = float(self._inertia_about_z())
        self.theta = solid.theta  # unwrapped
        self.place_robot(home)

    @abstractmethod
    def command(self, grip: np.ndarray, forced_width: float | None = None) -> None: ...

    @property
    @abstractmethod
    def grip(self) -> np.ndarray: ...

    def turned_back(self, pose: np.ndarray, angle: float) -> np.ndarray:
        """Where the object comes to, if it is turned back without sliding."""
        return pose + np.array([pose[1] * angle if self.upright else 0, 0, -angle])

    def place_robot(self, grip: np.ndarray) -> None:
        self.command(grip)
        self.data.qpos[7:] = self.data.ctrl

    def move_base(self, by: np.ndarray) -> None:
        """Its joints read as before, so the robot does not know."""
        bases = np.unique(self.model.body_rootid[self.model.geom_bodyid[self._finger_geoms]])
        self.model.body_pos[bases] += by

    def push(self, force: np.ndarray, torque: float) -> None:
        """Until further notice: a force in the task's plane at the object's origin, and a torque about z."""
        mujoco.mj_kinematics(self.model, self.data)
        lever = self._object.xpos - self._object.xipos
        self._object.xfrc_applied[:] = *force, 0, 0, 0, torque + lever[0] * force[1] - lever[1] * force[0]

    def hold_flat(self, bandwidth: float) -> None:
        """Add to the last `push` a spring that keeps the object from rising or tipping."""
        body, turn = self.model.body("object"), self._object.xmat.reshape(3, 3)
        axes = self._object.ximat.reshape(3, 3)
        tilt, spin = np.cross([0, 0, 1], turn[:, 2]), turn @ self.data.qvel[3:6] * [1, 1, 0]
        torque = axes * body.inertia @ axes.T @ (bandwidth * (bandwidth * tilt + 2 * spin))
        rise = bandwidth * (self.data.qpos[2] - self.solid.start[2]) + 2 * self.data.qvel[2]
        self._object.xfrc_applied[2:5] = -max(self.solid.mass * bandwidth * rise, 0), *-torque[:2]

    def step(self, count: int = 1) -> None:
        mujoco.mj_step(self.model, self.data, count)
        w, x, y, z = self.data.qpos[3:7].tolist()
        self.theta += remainder(atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z)) - self.theta, 2 * pi)

    @property
    def time(self) -> float:
        return self.data.time

    @property
    def pose(self) -> np.ndarray:
        return np.array([*self.data.qpos[:2], self.theta])

    @property
    def rates(self) -> np.ndarray:
        return self.data.qvel[[0, 1, 5]]

    def truth(self, disturbed: bool) -> Truth:
        data, geoms = self.data, self._finger_geoms
        touched = {geom for pair in data.contact.geom.tolist() if self._object_geoms & {*pair} for geom in pair}
        return Truth(
            time=self.time,
            theta=self.theta,
            positions=np.concatenate([self._object.xpos[None], data.geom_xpos[geoms]]),
            rotations=np.concatenate([self._object.xmat[None], data.geom_xmat[geoms]]).reshape(-1, 3, 3),
            speed=hypot(*data.qvel[:3].tolist()),
            spin=hypot(*data.qvel[3:6].tolist()),
            grip=self.grip,
            touching=[geom in touched for geom in geoms],
            disturbed=disturbed,
        )

    def scene(self) -> Scene:
        prisms = [self.solid.shape]
        for name in self.fingers:
            size = self.model.geom(name).size
            if self.model.geom(name).type == mujoco.mjtGeom.mjGEOM_BOX:
                prisms.append(Prism(name, rectangle(*2 * size[:2]), float(size[2])))
            else:
                prisms.append(Prism(name, arc(size[0], 2 * pi, 16)[1:], float(size[1] or size[0])))
        return Scene(prisms, np.array(self.solid.tag_at), self.upright)

    def save(self) -> np.ndarray:
        state = np.empty(mujoco.mj_stateSize(self.model, WHOLE_STATE))
        mujoco.mj_getState(self.model, self.data, state, WHOLE_STATE)
        return np.append(state, self.theta)

    def restore(self, state: np.ndarray) -> None:
        mujoco.mj_setState(self.model, self.data, state[:-1], WHOLE_STATE)
        self.theta = float(state[-1])

    def _inertia_about_z(self) -> float:
        body, axes = self.model.body("object"), np.empty(9)
        mujoco.mju_quat2Mat(axes, body.iquat)
        return body.inertia @ axes[6:] ** 2

    def describe(self) -> Any:
        """Return the whole model, as a MjSpec."""
        solid, up = self.solid, np.eye(3)[1 if self.upright else 2]
        pieces, depth = solid.pieces or (solid.shape.outline,), solid.shape.half_depth
        areas = np.array([_area(piece) for piece in pieces])
        meshes = geoms = ""
        for k, (piece, mass) in enumerate(zip(pieces, solid.mass * (areas / areas.sum()), strict=True)):
            vertices = np.vstack([np.c_[piece, np.full(len(piece), z)] for z in (-depth, depth)])
            meshes += f'<mesh name="piece{k}" vertex="{_words(vertices)}"/>'
            geoms += f'<geom type="mesh" mesh="piece{k}" mass="{mass}"/>'
        arrays = {"start": solid.start, "theta": solid.theta, "up": up, "gravity": -9.81 * up}
        robot = (MODELS / self.robot_file).read_text() if self.robot_file else ""
        text = Template((MODELS / "common.xml").read_text().split("-->", 1)[1]).substitute(
            {name: _words(array) for name, array in arrays.items()},
            robot=Template(robot).safe_substitute(self._robot),
            timestep=TIMESTEP,
            meshes=meshes,
            geoms=geoms,
            friction_table=solid.friction_table,
            friction_finger=solid.friction_finger,
        )
        return mujoco.MjSpec.from_string(text)


def _words(array: ArrayLike) -> str:
    return " ".join(map(str, np.ravel(array)))


def _area(outline: np.ndarray) -> float:
    x, y = (outline - outline[0]).T
    return abs(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


def rectangle(width: float, height: float) -> np.ndarray:
    return np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * (width / 2, height / 2)


def arc(radius: float, angle: float, facets: int) -> np.ndarray:
    """Points of a circle, clockwise from the x axis."""
    angles = np.linspace(0, angle, facets + 1)
    return radius * np.c_[np.cos(angles), -np.sin(angles)]
