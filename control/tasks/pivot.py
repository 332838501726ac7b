"""Pivot a box a quarter turn about its lower left edge, with one finger on its right face.

x points right and y up. The finger first lifts the box, and past the point of balance holds it back.
"""

from dataclasses import dataclass
from math import atan2, cos, inf, pi, radians, sin
from typing import Annotated

import numpy as np
from annotated_types import Gt

from ..contact.scene import Bound, Finger, Fixed, Goal, Object, Pace, Range, Scene, Servo, box
from ..funnel.staged import Course, Envelope, LeadFunnel, Prices, StagedTask, named
from ..limits import Array, Limit, equals, friction_cone, rotate, vector
from ..task import Leg

Positive = Annotated[float, Gt(0)]

GRAVITY = 9.8
TIP = 0.004  # the radius of the fingertip
HOME = (0.05, 0.04)  # where it starts, from the box's lower right edge
PRESSING = 0.5  # weights: what the certified motion adds to the finger's normal force, by its end

EDGE, THETA, THETA_DOT, GAP = range(4)  # the entries of a state
NORMAL, TANGENT, GAP_DOT = range(3)  # and of an input


@dataclass(frozen=True)
class Pivot(StagedTask):
    name = "pivot"
    states = {"edge": "m", "theta": "rad", "theta_dot": "rad/s", "gap": "m"}
    inputs = {"F_n": "N", "F_t": "N", "gap_dot": "m/s"}
    contacts = ("finger",)
    positions = ("theta",)
    coordinates = {"theta": "rad", "finger_height": "m"}  # up the face

    width: Positive = 0.07
    height: Positive = 0.05
    mass: Positive = 0.5
    friction_table: Positive = 0.8
    friction_finger: Positive = 1.2
    stiffness: Positive = 500.0  # of the finger's servo, by which a planned force becomes a position
    touch: Positive = 0.8  # where the finger meets the face, as a share of the height

    def stage(self) -> Scene:
        """The mass may be wrong by a tenth, and each friction may be a little lower or a good deal higher."""
        table = Fixed("table", box(2.0, 0.1, (0, -0.05)), Range(0.85 * self.friction_table, 1.25 * self.friction_table))
        grip = Range(0.9 * self.friction_finger, 1.2 * self.friction_finger)
        return Scene(
            view="side",
            object=Object(box(self.width, self.height), mass=Range(0.9 * self.mass, 1.1 * self.mass)),
            fixed=(table,),
            fingers=(Finger("finger", TIP, (self.width + HOME[0], HOME[1]), grip),),
            servo=Servo(self.stiffness, lag=0.035, delay=0.005, speed=0.25, force=4 * self.mass * GRAVITY),
            error=Bound(position=0.0005, angle=0.012),
            start=(self.width / 2, self.height / 2, 0.0),
            goal=Goal(theta=pi / 2),
            tolerance=Bound(position=0.01, angle=radians(3)),
            pace=Pace(contact_speed=0.1),
        )

    def pose(self, x: np.ndarray) -> np.ndarray:
        """The box rests on its lowest corner."""
        across, _ = rotate(x[THETA], self.width / 2, self.height / 2)
        height = (self.width * abs(sin(x[THETA])) + self.height * abs(cos(x[THETA]))) / 2
        return np.array([x[EDGE] + across, height, x[THETA]])

    @property
    def horizon(self) -> tuple[int, float]:
        return 100, 0.02

    @property
    def scales(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array([0.05, 1, 1, 0.05]), np.array([self.mass * GRAVITY, self.mass * GRAVITY, 0.05])

    @property
    def weights(self) -> np.ndarray:
        return np.array([0, 1, 0.001, 1])

    def dynamics(self, x: Array, u: Array, mode: int = 0) -> Array:
        """These are the torques about the edge."""
        push = self.touch * self.height * u[NORMAL] + self.width * u[TANGENT]
        if self.is_open("finger", mode):
            push = 0
        weight = self.mass * GRAVITY * rotate(x[THETA], self.width / 2, self.height / 2)[0]
        inertia = self.mass * (self.width**2 + self.height**2) / 3
        return vector(0, x[THETA_DOT], (push - weight) / inertia, u[GAP_DOT])

    def state_limits(self, x: Array, mode: int = 0) -> list[Limit]:
        return [
            Limit("finger on the box", x[GAP], 0, inf if self.is_open("finger", mode) else 0, tolerance=0.002),
            Limit("above the table", x[THETA], 0, pi / 2, tolerance=radians(3)),
            Limit("turning speed", x[THETA_DOT], -1, 1.5, margin=0.55),
        ]

    def input_limits(self, x: Array, u: Array, mode: int = 0) -> list[Limit]:
        weight = self.mass * GRAVITY
        spin_up = self.dynamics(x, u, mode)[THETA_DOT]
        a = self.width / 2
        b = self.height / 2
        spin_squared = x[THETA_DOT] ** 2
        inertial = self.mass * rotate(x[THETA], -spin_up * b - spin_squared * a, spin_up * a - spin_squared * b)
        table = inertial - rotate(x[THETA], -u[NORMAL], u[TANGENT]) + vector(0, weight)
        is_open = self.is_open("finger", mode)
        return [
            Limit("finger's normal force", u[NORMAL], 0, 0 if is_open else 3 * weight, margin=0.25 * weight),
            *friction_cone("finger", u[NORMAL], [u[TANGENT]], self.friction_finger, margin=0.08 * weight),
            *friction_cone("table", table[1], [table[0]], self.friction_table, 0.08 * weight, weight * is_open),
            Limit("finger's speed", u[GAP_DOT], -0.2, 0.2, margin=0.1),
        ]

    def start(self, x: Array) -> list[Limit]:
        return [equals(f"{name} starts at zero", x[k]) for k, name in enumerate(list(self.states)[:3])]

    def goal(self, x: Array) -> list[Limit]:
        return [equals("box upright", x[THETA], pi / 2, radians(3)), equals("box at rest", x[THETA_DOT], 0, 0.5)]

    def cost(self, x: Array) -> Array:
        return 0.1 * x[THETA_DOT] ** 2

    def guess(self) -> tuple[np.ndarray, np.ndarray]:
        steps, _ = self.horizon
        states = np.linspace([0, 0, 0.8, 0], [0, pi / 2, 0.8, 0], steps + 1)
        return states, np.tile([0.5 * self.mass * GRAVITY, 0, 0], (steps, 1))

    def funnel_coordinates(self, x: Array) -> Array:
        return x / np.array([0.002, 0.03, 0.3, 0.002])

    def observe(self, pose: np.ndarray, rates: np.ndarray, grip: np.ndarray) -> np.ndarray:
        """A pose is that of the box's middle. A grip is the middle of the fingertip."""
        edge = pose[0] - rotate(pose[2], self.width / 2, self.height / 2)[0]
        gap = (grip - [edge, 0]) @ rotate(pose[2], 1, 0) - self.width - TIP
        return np.array([edge, pose[2], rates[2], gap])

    def grip(self, x: np.ndarray, u: np.ndarray, squeeze: float) -> np.ndarray:
        tip = np.array([self.width + TIP + x[GAP] - squeeze, self.touch * self.height])
        return vector(x[EDGE], 0) + rotate(x[THETA], *(tip + np.array([-u[NORMAL], u[TANGENT]]) / self.stiffness))

    def gaps(self, x: np.ndarray, grip: np.ndarray) -> np.ndarray:
        up_the_face = (grip - [x[EDGE], 0]) @ rotate(x[THETA], 0, 1)
        return np.array([max(x[GAP], up_the_face - self.height, 0.3 * self.height - up_the_face)])

    def carry(self, pose: np.ndarray, grip: np.ndarray, later: np.ndarray) -> np.ndarray | None:
        """A finger that touches the face sticks to it, and so turns the box about its edge."""
        x = self.observe(pose, np.zeros(3), grip)
        if self.gaps(x, grip)[0] > TIP / 4 or x[GAP] < -TIP / 2:
            return None
        edge = np.array([x[EDGE], 0])
        ax, ay = (grip - edge).tolist()
        bx, by = (later - edge).tolist()
        turn = atan2(ax * by - ay * bx, ax * bx + ay * by)
        return np.array([*(edge + rotate(turn, *(pose[:2] - edge))), pose[2] + turn])

    def offset(self, x: np.ndarray) -> np.ndarray:
        return np.array([x[EDGE], 0, 0, 0])

    def reached(self, x: np.ndarray, mode: int) -> bool:
        return x[THETA] > radians(87)

    def rest(self, x: np.ndarray, grip: np.ndarray) -> np.ndarray:
        return np.array([grip[0], self.width + 0.02])

    def approach(self, origin: np.ndarray, node: np.ndarray, x: np.ndarray) -> list[Leg]:
        """Rise above the box unless the finger is right of it already, come down beside it, and close in."""
        touching = node * [1, 1, 0, 0]
        outside = self.grip(touching, np.zeros(3), -0.03)
        near = self.grip(touching, np.zeros(3), -0.002)
        clear = origin[1] if origin[0] > x[EDGE] + self.width else self.width + self.height
        return [(np.array(grip), 0) for grip in ([origin[0], clear], [outside[0], clear], outside, near)]

    @property
    def envelope(self) -> Envelope:
        return Envelope(error=(0.012, 0.0006), entry=(0.02, 0.002), touching=0.0005)

    @property
    def prices(self) -> Prices:
        return Prices(coordinates=(0.03, 0.01), leads=(0.002, 0.002), velocities=(0.01, 0.01))

    @property
    def lead_funnel(self) -> LeadFunnel:
        return LeadFunnel(0.05, touching=0.0005, settling=(0.025, 0.0009), weights=(20, 0))

    def reduce(self, pose: np.ndarray, grip: np.ndarray) -> np.ndarray:
        x, _, theta = pose
        tip_x, tip_y = grip
        edge = x - rotate(theta, self.width / 2, self.height / 2)[0]
        return np.array([theta, tip_y * np.cos(theta) - (tip_x - edge) * np.sin(theta)])

    def arrange(self, coordinates: np.ndarray, gaps: np.ndarray, corners: np.ndarray) -> np.ndarray:
        theta, finger_height = coordinates
        theta = np.clip(theta, 0, pi / 2)
        middle = rotate(theta, self.width / 2, self.height / 2)
        return np.r_[middle, theta, rotate(theta, self.width + TIP + gaps[0], finger_height)]

    def course(self, x: np.ndarray, u: np.ndarray) -> Course:
        """The round fingertip sticks, and so rolls down the face.

        Once it holds the box back, it also presses towards the edge. That turns nothing, and keeps it inside its cone.
        """
        theta = x[:, THETA]
        inputs = np.vstack([u, u[-1]])
        finger_height = self.touch * self.height - TIP * theta
        pressing = np.interp(theta, [pi / 4, pi / 2], [0, PRESSING * self.mass * GRAVITY])
        normal = inputs[:, NORMAL] + pressing
        tangent = inputs[:, TANGENT] - pressing * finger_height / self.width
        loads = rotate(theta, -normal, tangent).T / self.stiffness
        steps, dt = self.horizon
        return Course(np.column_stack([theta, finger_height]), loads, steps * dt)

    def kept_limits(self, states: np.ndarray, rates: np.ndarray) -> list[Limit]:
        theta, finger_height = self.reduce(states[:3], states[3:])
        own = self.state_limits(np.array([0 * theta, theta, rates[2], 0 * theta]))
        on_face = Limit("finger on the face", finger_height, 0.3 * self.height, self.height)
        return [*named(own, "above the table", "turning speed"), on_face]

    def arrival(self, coordinates: np.ndarray) -> list[Limit]:
        theta, _ = coordinates
        return named(self.goal([0, theta, 0, 0]), "box upright")
