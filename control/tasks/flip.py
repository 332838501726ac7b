"""The paper's motion: roll an object with a flat face a quarter turn, into the grasp of a parallel gripper.

x points right and y up. θ is the flat face's angle to the table and φ the fingers', both anticlockwise.
The left fingertip presses on the flat face, and the side of the right finger touches the round one.
"""

from abc import abstractmethod
from functools import cached_property
from math import cos, hypot, inf, pi, radians, sin

import numpy as np

from ..funnel.servoed import is_as_in
from ..limits import Array, Limit, equals, friction_cone, vector
from ..shapes.section import Section
from ..task import Leg, Task
from .flip_servoed import GRASP_FROM, GRASP_WITHIN, ServoedFlip
from .gripper import FINGER_THICKNESS, WIDEST, clear_height, open_and_rise

GRAVITY = 9.8
FASTEST_TURN = 2.0  # in rad/s
GAP_TOLERANCE = 0.002  # how far a measured state may be from rolling or touching, and still count


class Flip(Task):
    """A subclass gives the cross-section, and has the parameters below."""

    states = {"x": "m", "y": "m", "theta": "rad", "x_dot": "m/s", "y_dot": "m/s", "theta_dot": "rad/s"}
    states |= {"phi": "rad", "w": "m"}
    inputs = dict.fromkeys(("F_N", "F_t", "F_1", "F_1t", "F_2", "F_2t"), "N") | {"phi_dot": "rad/s", "w_dot": "m/s"}
    contacts = ("right", "left")
    positions = ("x", "y", "theta")
    # Execution is by position, and a measured velocity is noisy, so velocities count for little.
    WEIGHTS = (0.3, 0.3, 1, 0.001, 0.001, 0.001, 0.3, 0.1)

    mass: float
    friction_table: float
    friction_finger: float
    steps: int
    dt: float

    @cached_property
    @abstractmethod
    def section(self) -> Section: ...

    def reach(self, x: Array) -> Array:
        """The paper's d: from the middle of the flat face to the left fingertip."""
        return self.section.reach

    @property
    def servoed(self) -> ServoedFlip | None:
        return ServoedFlip(self) if is_as_in(self, Flip) else None

    @property
    def horizon(self) -> tuple[int, float]:
        """`steps` are for a whole quarter turn. An object that rests tilted has more or less than that to go."""
        return max(round(self.steps * (1 - self.section.rest / (pi / 2))), 2), self.dt

    @property
    def scales(self) -> tuple[np.ndarray, np.ndarray]:
        r, weight = self.section.half_width, self.mass * GRAVITY
        return np.array([r, r, 1, r, r, 1, 1, r]), np.array([*[weight] * 6, 1, r])

    @property
    def weights(self) -> np.ndarray:
        return np.array(self.WEIGHTS) / self.scales[0]

    def centre(self, x: Array) -> Array:
        """The middle of the flat face."""
        across, up = self.section.to_centroid(x[2])
        return vector(x[0] - across, x[1] - up)

    def fingertip(self, x: Array) -> Array:
        """Where the left fingertip belongs."""
        xp = x.__array_namespace__()
        return self.centre(x) - self.reach(x) * vector(xp.cos(x[2]), xp.sin(x[2]))

    def slip(self, x: Array) -> Array:
        """How far the object is along the table from where rolling alone would have taken it."""
        return self.centre(x)[0] + self.section.rolled(x[2])

    def lift(self, x: Array) -> Array:
        """Between the table and the round face."""
        return self.centre(x)[1] - self.section.extent(x[2])

    def gap(self, x: Array) -> Array:
        """Between the right finger and the round face."""
        return x[7] - self.section.extent(x[2] - x[6]) - self.reach(x) * x.__array_namespace__().sin(x[6] - x[2])

    def dynamics(self, x: Array, u: Array, mode: int = 0) -> Array:
        xp, section = x.__array_namespace__(), self.section
        theta, phi = x[2], x[6]
        face = xp.stack([xp.cos(theta), xp.sin(theta)])
        finger = xp.stack([xp.cos(phi), xp.sin(phi)])
        into_face, into_round = xp.stack([face[1], -face[0]]), xp.stack([-finger[1], finger[0]])

        pushes = [(self.centre(x) - vector(section.slope(theta), section.extent(theta)), xp.stack([u[1], u[0]]))]
        if not self.is_open("left", mode):
            pushes.append((self.fingertip(x), u[2] * into_face + u[3] * face))
        if not self.is_open("right", mode):
            to_contact = -section.extent(theta - phi) * into_round - section.slope(theta - phi) * finger
            pushes.append((self.centre(x) + to_contact, u[4] * into_round + u[5] * finger))

        force = xp.asarray([0, -self.mass * GRAVITY]) + sum(push for _, push in pushes)
        torque = sum((at[0] - x[0]) * push[1] - (at[1] - x[1]) * push[0] for at, push in pushes)
        inertia = self.mass * section.inertia
        return xp.concat([x[3:6], force / self.mass, xp.stack([torque / inertia]), u[6:8]])

    def state_limits(self, x: Array, mode: int = 0) -> list[Limit]:
        theta, theta_dot, phi, w = x[2], x[5], x[6], x[7]
        right_tip = self.fingertip(x)[1] - (w + FINGER_THICKNESS) * x.__array_namespace__().cos(phi)
        widest_gap = inf if self.is_open("right", mode) else 0
        return [
            equals("rolling without slip", self.slip(x), tolerance=GAP_TOLERANCE),
            equals("rolling on the table", self.lift(x), tolerance=GAP_TOLERANCE),
            Limit("right finger on the round face", self.gap(x), 0, widest_gap, tolerance=GAP_TOLERANCE),
            Limit("right finger above the table", right_tip, 0, margin=0.002),
            Limit("finger angle", phi, self._least_phi, radians(120), margin=radians(3)),
            Limit("fingers ahead of the face", phi - theta, 0, pi / 2, tolerance=radians(5)),
            Limit("turning forwards", theta_dot, 0, tolerance=0.5),
            Limit("turning speed", theta_dot, high=FASTEST_TURN, margin=0.3),
        ]

    def input_limits(self, x: Array, u: Array, mode: int = 0) -> list[Limit]:
        weight = self.mass * GRAVITY
        # Every push turns the object forwards, and only its weight resists, with a lever that is zero at rest.
        # So the fingers can barely press at first, and their margins grow with that lever.
        lever = self.section.lever(x[2]) / (4 * self.section.half_width / (3 * pi))  # sin θ, for a half-circle
        room = weight * (0.003 + 0.05 * lever**2)

        def cone(name: str, normal: Array, tangent: Array, friction: float, touching: bool) -> list[Limit]:
            pressing = Limit(f"{name} normal force", normal, 0, 20 * weight if touching else 0, margin=room)
            return [pressing, *friction_cone(name, normal, [tangent], friction, margin=room)]

        return [
            *cone("table", u[0], u[1], self.friction_table, True),
            *cone("left finger", u[2], u[3], self.friction_finger, not self.is_open("left", mode)),
            *cone("right finger", u[4], u[5], self.friction_finger, not self.is_open("right", mode)),
            Limit("finger turning speed", u[6], -radians(200), radians(200), margin=0.5),
            Limit("finger closing speed", u[7], -0.5, 0.5, margin=0.1),
        ]

    def start(self, x: Array) -> list[Limit]:
        still = [equals(f"{list(self.states)[k]} starts at zero", x[k]) for k in (3, 4, 5)]
        return [equals("theta starts at rest", x[2], self.section.rest), *still]

    def goal(self, x: Array) -> list[Limit]:
        return [
            equals("object upright", x[2], pi / 2, tolerance=radians(3)),
            equals("fingers upright", x[6], pi / 2, tolerance=radians(3)),
            equals("object at rest", x[5], tolerance=0.5),
        ]

    def cost(self, x: Array) -> Array:
        return x[6] - x[2]  # the paper's |φ − θ|, since the limits keep φ ≥ θ

    def guess(self) -> tuple[np.ndarray, np.ndarray]:
        section, (steps, _) = self.section, self.horizon
        theta = np.linspace(section.rest, pi / 2, steps + 1)
        phi = np.maximum(theta, self._least_phi + radians(5))
        across, up = section.to_centroid(theta)
        pose = np.c_[across - section.rolled(theta), section.extent(theta) + up, theta]
        w = section.extent(theta - phi) + section.reach * np.sin(phi - theta)
        forces = self.mass * GRAVITY * np.array([1.2, 0, 0.3, 0, 0.1, 0, 0, 0])
        return np.c_[pose, np.gradient(pose, self.dt, axis=0), phi, w], np.tile(forces, (steps, 1))

    def funnel_coordinates(self, x: Array) -> Array:
        xp, section = x.__array_namespace__(), self.section
        slip_rate = x[3] + (section.extent(x[2]) + section.to_centroid(x[2])[1]) * x[5]
        lift_rate = x[4] - section.lever(x[2]) * x[5]
        coordinates = [self.slip(x), self.lift(x), x[2], slip_rate, lift_rate, x[5], x[6], self.gap(x)]
        return xp.stack(coordinates) / xp.asarray([0.001, 0.001, 0.025, 0.012, 0.012, 0.3, 0.04, 0.0015])

    def observe(self, pose: np.ndarray, rates: np.ndarray, grip: np.ndarray) -> np.ndarray:
        """A pose is that of the flat face's middle. A grip is the left fingertip, φ and w."""
        (x, y, theta), (x_dot, y_dot, spin) = pose.tolist(), rates.tolist()
        across, up = self.section.to_centroid(theta)
        return np.array([x + across, y + up, theta, x_dot - spin * up, y_dot + spin * across, spin, *grip[2:]])

    def grip(self, x: np.ndarray, u: np.ndarray, squeeze: float) -> np.ndarray:
        return np.array([*self.fingertip(x), x[6], x[7] - squeeze])

    def gaps(self, x: np.ndarray, grip: np.ndarray) -> np.ndarray:
        (dx, dy), swell = (grip[:2] - self.centre(x)).tolist(), self._swell(x)
        theta, phi = float(x[2]), float(grip[2])
        above_face = dy * cos(theta) - dx * sin(theta)
        past_edge = abs(dx * cos(theta) + dy * sin(theta)) - self.section.half_width - swell
        right = dx * sin(phi) - dy * cos(phi) + x[7] - self.section.extent(theta - phi) - swell
        return np.array([right, max(above_face, past_edge)])

    def carry(self, pose: np.ndarray, grip: np.ndarray, later: np.ndarray) -> np.ndarray | None:
        """While both fingers touch, the object rolls as far as the left fingertip goes along its arc."""
        section, h = self.section, self.section.extent
        x, y, theta = pose.tolist()
        tip_x, tip_y, phi, w = grip.tolist()
        dx, dy, turn, dw = (later - grip).tolist()
        swell = y - h(theta)
        left = (tip_y - y) * cos(theta) - (tip_x - x) * sin(theta)
        to_right = (tip_x - x) * sin(phi) - (tip_y - y) * cos(phi) + w - swell
        d, roll, height = (x - tip_x) * cos(theta) + (y - tip_y) * sin(theta), 0.0, y
        for _ in range(2):
            midway = theta + roll / 2
            height = h(midway) + swell
            arc_x, arc_y = d * sin(midway) - height, section.slope(midway) - d * cos(midway)
            roll = (dx * arc_x + dy * arc_y) / max(arc_x**2 + arc_y**2, 1e-6)
        right, ahead = to_right - h(theta - phi), phi + turn - theta - roll
        parted = to_right - h(-ahead) + dw - d * (sin(ahead) - sin(phi - theta))
        is_on_face = 0 < d < section.reach + 0.3 * section.half_width + 0.8 * swell
        if max(abs(left), abs(right), -parted) > GAP_TOLERANCE * 1.5 or not is_on_face or theta > pi / 2:
            return None
        # Only the right finger holds it up, so it goes back as far as that one is forced back.
        roll -= max(parted - GAP_TOLERANCE / 2, 0) / y
        if theta + roll < min(theta, section.rest):
            return None
        return np.array([x - height * roll, h(theta + roll) + swell, theta + roll])

    def offset(self, x: np.ndarray) -> np.ndarray:
        """The plan follows the object along the table, and a thicker object needs a wider grip."""
        offset = np.zeros(len(x))
        offset[0], offset[[1, 7]] = self.slip(x), self._swell(x)
        return offset

    def reached(self, x: np.ndarray, mode: int) -> bool:
        return mode == 0 and x[2] > GRASP_FROM and abs(x[6] - x[2]) < GRASP_WITHIN

    def approach(self, origin: np.ndarray, node: np.ndarray, x: np.ndarray) -> list[Leg]:
        near = self.grip(node, np.zeros(0), -0.004) + np.array([0, 0.002, 0, 0])
        section, swell, tilt = self.section, self._swell(x), x[2] - self.section.rest
        radius, clear = section.half_width + swell, clear_height(section)
        slow = float(hypot(tilt, x[5] / 9) > radians(10))  # it is rocking
        is_clear = origin[1] > clear - 0.005
        if is_clear and not slow:  # as many legs as below, since it may start to rock midway
            return [(near + np.array([0, 0.02, 0, 0]), 0.0)] * 6 + [(near, 0.0)]

        # A dropped object rocks for a long time. Lowering a fingertip onto the place where its middle will
        # come to rest stills it. Its edge passes 0.7 half widths higher, so the finger is slowest there.
        def still(height: float) -> np.ndarray:
            return np.array([self.slip(x) + swell * tilt + FINGER_THICKNESS / 2, height, pi / 2, WIDEST])

        face = section.height + swell + FINGER_THICKNESS / 2 * abs(sin(section.rest))
        opened, risen = open_and_rise(origin, section)
        return [
            *([] if is_clear else [(opened, 0.15)]),
            (risen, 0),
            (still(clear), 0),
            (still(face + 0.9 * radius), 0),
            (still(face + 0.5 * radius), 0.9 * slow),
            (still(face + 0.0005), 0.9 * slow),
            (np.array([near[0], near[1] + 0.002, near[2], WIDEST - 0.02]), 0),
            (near, 0),
        ]

    def astray(self, x: np.ndarray) -> bool:
        return x[2] < self.section.rest - radians(20)

    def hopeless(self, x: np.ndarray) -> str | None:
        return "the object has fallen flat side down without a grasp" if np.cos(x[2]) < -0.9 else None

    @property
    def _least_phi(self) -> float:
        """The hand leans with an object that rests far to the right, to keep within a right angle of its face."""
        return radians(75) + min(self.section.rest + radians(10), 0)

    def _swell(self, x: np.ndarray) -> float:
        """How much thicker all round than the plan's the object is, to judge by its height."""
        most = 0.3 * self.section.half_width
        return min(max(self.lift(x), -most), most)
