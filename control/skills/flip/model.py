"""The paper's motion: roll an object with a flat face a quarter turn, into the grasp of a parallel gripper.

x points right and y up. θ is the flat face's angle to the table and φ the fingers', both anticlockwise.
The left fingertip presses on the flat face, and the side of the right finger touches the round one.
"""

from abc import abstractmethod
from functools import cached_property
from math import inf, pi, radians

import numpy as np

from ...limits import Array, Limit, equals, friction_cone, vector
from ...shapes.section import Section
from ...task import Task
from .gripper import FINGER_THICKNESS

GRAVITY = 9.8
FASTEST_TURN = 2.0  # in rad/s
GAP_TOLERANCE = 0.002  # how far a measured state may be from rolling or touching, and still count
GRASP_FROM = radians(78)  # at run time, the object is grasped once it is past this angle,
GRASP_WITHIN = radians(3)  # with the fingers this near to its flat face

X, Y, THETA, X_DOT, Y_DOT, THETA_DOT, PHI, W = range(8)  # the entries of a state. x and y are the centre of mass.


class FlipModel(Task):
    """All that is needed to plan a flip. A subclass gives the cross-section, and has the parameters below."""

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
        """Return the paper's d, which is the distance from the middle of the flat face to the left fingertip."""
        return self.section.reach

    @property
    def horizon(self) -> tuple[int, float]:
        """`steps` are for a whole quarter turn. An object that rests tilted has more or less than that to go."""
        share = 1 - self.section.rest / (pi / 2)
        return max(round(self.steps * share), 2), self.dt

    @property
    def scales(self) -> tuple[np.ndarray, np.ndarray]:
        r = self.section.half_width
        weight = self.mass * GRAVITY
        return np.array([r, r, 1, r, r, 1, 1, r]), np.array([*[weight] * 6, 1, r])

    @property
    def weights(self) -> np.ndarray:
        return np.array(self.WEIGHTS) / self.scales[0]

    def centre(self, x: Array) -> Array:
        """Return the middle of the flat face."""
        across, up = self.section.to_centroid(x[THETA])
        return vector(x[X] - across, x[Y] - up)

    def fingertip(self, x: Array) -> Array:
        """Return where the left fingertip belongs."""
        xp = x.__array_namespace__()
        return self.centre(x) - self.reach(x) * vector(xp.cos(x[THETA]), xp.sin(x[THETA]))

    def slip(self, x: Array) -> Array:
        """Return how far the object is along the table from where rolling alone would have taken it."""
        return self.centre(x)[X] + self.section.rolled(x[THETA])

    def lift(self, x: Array) -> Array:
        """Return the gap between the table and the round face."""
        return self.centre(x)[Y] - self.section.extent(x[THETA])

    def gap(self, x: Array) -> Array:
        """Return the gap between the right finger and the round face."""
        xp = x.__array_namespace__()
        return x[W] - self.section.extent(x[THETA] - x[PHI]) - self.reach(x) * xp.sin(x[PHI] - x[THETA])

    def dynamics(self, x: Array, u: Array, mode: int = 0) -> Array:
        """These are the Newton–Euler equations, under the table's force and that of each finger which touches."""
        xp = x.__array_namespace__()
        pushes = self._pushes(x, u, mode)
        force = xp.asarray([0, -self.mass * GRAVITY]) + sum(push for _, push in pushes)
        torque = sum((at[X] - x[X]) * push[Y] - (at[Y] - x[Y]) * push[X] for at, push in pushes)
        inertia = self.mass * self.section.inertia
        velocities = x[X_DOT:PHI]
        gripper_rates = u[6:8]
        return xp.concat([velocities, force / self.mass, xp.stack([torque / inertia]), gripper_rates])

    def state_limits(self, x: Array, mode: int = 0) -> list[Limit]:
        xp = x.__array_namespace__()
        right_tip = self.fingertip(x)[Y] - (x[W] + FINGER_THICKNESS) * xp.cos(x[PHI])
        widest_gap = inf if self.is_open("right", mode) else 0
        return [
            equals("rolling without slip", self.slip(x), tolerance=GAP_TOLERANCE),
            equals("rolling on the table", self.lift(x), tolerance=GAP_TOLERANCE),
            Limit("right finger on the round face", self.gap(x), 0, widest_gap, tolerance=GAP_TOLERANCE),
            Limit("right finger above the table", right_tip, 0, margin=0.002),
            Limit("finger angle", x[PHI], self._least_phi, radians(120), margin=radians(3)),
            Limit("fingers ahead of the face", x[PHI] - x[THETA], 0, pi / 2, tolerance=radians(5)),
            Limit("turning forwards", x[THETA_DOT], 0, tolerance=0.5),
            Limit("turning speed", x[THETA_DOT], high=FASTEST_TURN, margin=0.3),
        ]

    def input_limits(self, x: Array, u: Array, mode: int = 0) -> list[Limit]:
        table_normal, table_tangent, left_normal, left_tangent, right_normal, right_tangent, phi_dot, w_dot = u[:8]
        weight = self.mass * GRAVITY
        # Every push turns the object forwards, and only its weight resists, with a lever that is zero at rest.
        # So the fingers can barely press at first, and their margins grow with that lever.
        lever = self.section.lever(x[THETA]) / (4 * self.section.half_width / (3 * pi))  # sin θ, for a half-circle
        room = weight * (0.003 + 0.05 * lever**2)

        def cone(name: str, normal: Array, tangent: Array, friction: float, is_open: bool) -> list[Limit]:
            pressing = Limit(f"{name} normal force", normal, 0, 0 if is_open else 20 * weight, margin=room)
            return [pressing, *friction_cone(name, normal, [tangent], friction, margin=room)]

        return [
            *cone("table", table_normal, table_tangent, self.friction_table, is_open=False),
            *cone("left finger", left_normal, left_tangent, self.friction_finger, self.is_open("left", mode)),
            *cone("right finger", right_normal, right_tangent, self.friction_finger, self.is_open("right", mode)),
            Limit("finger turning speed", phi_dot, -radians(200), radians(200), margin=0.5),
            Limit("finger closing speed", w_dot, -0.5, 0.5, margin=0.1),
        ]

    def start(self, x: Array) -> list[Limit]:
        return [
            equals("theta starts at rest", x[THETA], self.section.rest),
            equals("x_dot starts at zero", x[X_DOT]),
            equals("y_dot starts at zero", x[Y_DOT]),
            equals("theta_dot starts at zero", x[THETA_DOT]),
        ]

    def goal(self, x: Array) -> list[Limit]:
        return [
            equals("object upright", x[THETA], pi / 2, tolerance=radians(3)),
            equals("fingers upright", x[PHI], pi / 2, tolerance=radians(3)),
            equals("object at rest", x[THETA_DOT], tolerance=0.5),
        ]

    def cost(self, x: Array) -> Array:
        return x[PHI] - x[THETA]  # the paper's |φ − θ|, since the limits keep φ ≥ θ

    def guess(self) -> tuple[np.ndarray, np.ndarray]:
        section = self.section
        steps, _ = self.horizon
        theta = np.linspace(section.rest, pi / 2, steps + 1)
        phi = np.maximum(theta, self._least_phi + radians(5))
        w = section.extent(theta - phi) + section.reach * np.sin(phi - theta)
        across, up = section.to_centroid(theta)
        poses = np.column_stack([across - section.rolled(theta), section.extent(theta) + up, theta])
        velocities = np.gradient(poses, self.dt, axis=0)
        forces = self.mass * GRAVITY * np.array([1.2, 0, 0.3, 0, 0.1, 0, 0, 0])
        return np.column_stack([poses, velocities, phi, w]), np.tile(forces, (steps, 1))

    def funnel_coordinates(self, x: Array) -> Array:
        xp = x.__array_namespace__()
        theta = x[THETA]
        _, up = self.section.to_centroid(theta)
        slip_rate = x[X_DOT] + (self.section.extent(theta) + up) * x[THETA_DOT]
        lift_rate = x[Y_DOT] - self.section.lever(theta) * x[THETA_DOT]
        coordinates = [self.slip(x), self.lift(x), theta, slip_rate, lift_rate, x[THETA_DOT], x[PHI], self.gap(x)]
        return xp.stack(coordinates) / xp.asarray([0.001, 0.001, 0.025, 0.012, 0.012, 0.3, 0.04, 0.0015])

    def _pushes(self, x: Array, u: Array, mode: int) -> list[tuple[Array, Array]]:
        """Return the point and the force of each closed contact."""
        xp = x.__array_namespace__()
        section = self.section
        theta = x[THETA]
        phi = x[PHI]
        table_normal, table_tangent, left_normal, left_tangent, right_normal, right_tangent = u[:6]

        on_table = self.centre(x) - vector(section.slope(theta), section.extent(theta))
        pushes = [(on_table, xp.stack([table_tangent, table_normal]))]
        if not self.is_open("left", mode):
            along_face = xp.stack([xp.cos(theta), xp.sin(theta)])
            into_face = xp.stack([along_face[Y], -along_face[X]])
            pushes.append((self.fingertip(x), left_normal * into_face + left_tangent * along_face))
        if not self.is_open("right", mode):
            along_finger = xp.stack([xp.cos(phi), xp.sin(phi)])
            into_round = xp.stack([-along_finger[Y], along_finger[X]])
            to_contact = -section.extent(theta - phi) * into_round - section.slope(theta - phi) * along_finger
            pushes.append((self.centre(x) + to_contact, right_normal * into_round + right_tangent * along_finger))
        return pushes

    @property
    def _least_phi(self) -> float:
        """The hand leans with an object that rests far to the right, to keep within a right angle of its face."""
        return radians(75) + min(self.section.rest + radians(10), 0)
