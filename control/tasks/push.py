"""Push a box across the table to a goal pose, with one finger on its rear face. Seen from above.

The motion is quasi-static, with an ellipsoidal limit surface: the box's twist is proportional to the finger's
wrench. So the finger's force counts only by its direction, and is given as the speed that it causes.
"""

from dataclasses import dataclass
from math import cos, inf, radians, sin
from typing import Annotated

import numpy as np
from annotated_types import Gt

from ..contact.scene import Bound, Finger, Goal, Object, Range, Scene, Servo, box
from ..funnel.staged import Course, Envelope, LeadFunnel, Prices, StagedTask, named
from ..limits import Array, Complement, Limit, equals, friction_cone, rotate, vector
from ..task import Leg

Positive = Annotated[float, Gt(0)]

TIP = 0.005  # the fingertip's radius
HOME = 0.03  # how far behind the box it starts
SPEED = 0.07  # a typical one, of the push
LOAD = 0.00035  # the lead that the table's friction takes up
CREEP = 0.55  # inside its cone, the finger slips along the face by this share of its sideways force

X, Y, THETA, OFFSET, GAP = range(5)  # the entries of a state. The offset is the finger's, along the face.
NORMAL, SIDEWAYS, DOWNWARDS, SLIDE_LEFT, SLIDE_RIGHT, GAP_DOT = range(6)  # and of an input


@dataclass(frozen=True)
class Push(StagedTask):
    name = "push"
    states = {"x": "m", "y": "m", "theta": "rad", "offset": "m", "gap": "m"}
    inputs = dict.fromkeys(("normal", "sideways", "downwards", "slide_left", "slide_right", "gap_dot"), "m/s")
    contacts = ("finger",)
    positions = ("x", "y", "theta")
    coordinates = {"x": "m", "y": "m", "theta": "rad", "offset": "m"}
    effort = 0.08

    side: Positive = 0.08
    friction_finger: Positive = 0.3
    target: tuple[float, float, float] = (0.33, 0.12, radians(30))

    @property
    def lever(self) -> float:
        """At which friction resists a gentle turn, for a box that stands on its corners."""
        return 0.5 * self.side

    def stage(self) -> Scene:
        """The task knows neither the mass nor the table's friction, which a slow push hardly depends on."""
        grip = Range(2 / 3 * self.friction_finger, 5 / 3 * self.friction_finger)
        return Scene(
            view="top",
            object=Object(box(self.side, self.side), mass=Range(0.1, 0.3), friction=Range(0.2, 0.5)),
            fixed=(),
            fingers=(Finger("finger", TIP, (-self.side / 2 - HOME, 0.0), grip),),
            servo=Servo(stiffness=2000.0, lag=0.035, delay=0.005, speed=0.25),
            error=Bound(position=0.0005, angle=0.01),
            start=(0.0, 0.0, 0.0),
            goal=Goal(*map(float, self.target)),
            tolerance=Bound(position=0.009, angle=radians(4.5)),
        )

    def pose(self, x: np.ndarray) -> np.ndarray:
        return x[:OFFSET]

    @property
    def horizon(self) -> tuple[int, float]:
        return 90, 0.05

    @property
    def scales(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array([0.05, 0.05, 1, 0.05, 0.05]), SPEED * np.array([1, 0.3, 0.02, 0.02, 0.02, 1])

    @property
    def weights(self) -> np.ndarray:
        return np.array([20, 20, 1, 0.01, 10])

    def dynamics(self, x: Array, u: Array, mode: int = 0) -> Array:
        # Pressing down loads the table, and so takes away from the push.
        normal, sideways = (0, 0) if self.is_open("finger", mode) else (u[NORMAL] - 0.4 * u[DOWNWARDS], u[SIDEWAYS])
        turning = self._spin(x[OFFSET], normal, sideways)
        return vector(*rotate(x[THETA], normal, sideways), turning, u[SLIDE_LEFT] - u[SLIDE_RIGHT], u[GAP_DOT])

    def state_limits(self, x: Array, mode: int = 0) -> list[Limit]:
        return [
            Limit("finger on the box", x[GAP], 0, inf if self.is_open("finger", mode) else 0, tolerance=0.002),
            Limit("finger near the middle", x[OFFSET], -0.4 * self.side, 0.4 * self.side, margin=0.36 * self.side),
        ]

    def input_limits(self, x: Array, u: Array, mode: int = 0) -> list[Limit]:
        slowest, fastest = (0, 0) if self.is_open("finger", mode) else (0.5 * SPEED, 1.6 * SPEED)
        return [
            Limit("pushing speed", u[NORMAL], slowest, fastest, margin=0.4 * SPEED),
            *friction_cone(
                "finger", u[NORMAL], [u[SIDEWAYS], u[DOWNWARDS]], self.friction_finger, tolerance=0.05 * SPEED
            ),
            Limit("pressing down", u[DOWNWARDS], 0, 0, tolerance=0.02 * SPEED),
            Limit("sliding speed", u[SLIDE_LEFT] + u[SLIDE_RIGHT], high=SPEED, margin=0.6 * SPEED),
            Limit("finger's speed", u[GAP_DOT], -0.1, 0.1, margin=0.05),
        ]

    def complements(self, x: Array, u: Array) -> list[Complement]:
        grip = self.friction_finger * u[NORMAL]
        unit = 0.3 * SPEED
        return [
            Complement("sliding left", u[SLIDE_LEFT] / unit, (grip - u[SIDEWAYS]) / unit, tolerance=1.0),
            Complement("sliding right", u[SLIDE_RIGHT] / unit, (grip + u[SIDEWAYS]) / unit, tolerance=1.0),
        ]

    def start(self, x: Array) -> list[Limit]:
        first = (0, 0, 0, 0.035 * self.side)
        return [equals(f"the start of {name}", x[k], first[k]) for k, name in enumerate(list(self.states)[:4])]

    def goal(self, x: Array) -> list[Limit]:
        within = {"x": 0.006, "y": 0.006, "theta": radians(4)}
        return [equals(f"{name} at the goal", x[k], self.target[k], within[name]) for k, name in enumerate(within)]

    def cost(self, x: Array) -> Array:
        """Line up with the goal early, which leaves a straight run in which to mend errors."""
        goal_x, goal_y, goal_theta = self.target
        aside = (x[Y] - goal_y) * cos(goal_theta) - (x[X] - goal_x) * sin(goal_theta)
        return 3 * aside**2 + 0.1 * (x[THETA] - goal_theta) ** 2 + 100 * x[OFFSET] ** 2

    def guess(self) -> tuple[np.ndarray, np.ndarray]:
        return np.linspace(np.zeros(5), [*self.target, 0, 0], 91), np.tile([SPEED, 0, 0, 0, 0, 0], (90, 1))

    def funnel_coordinates(self, x: Array) -> Array:
        return x / np.array([0.003, 0.003, 0.03, 0.003, 0.002])

    def observe(self, pose: np.ndarray, rates: np.ndarray, grip: np.ndarray) -> np.ndarray:
        forwards, left = rotate(-pose[2], *(grip - pose[:2]))
        return np.array([*pose, left, -forwards - self.side / 2 - TIP])

    def grip(self, x: np.ndarray, u: np.ndarray, squeeze: float) -> np.ndarray:
        return x[:2] + rotate(x[THETA], squeeze - self.side / 2 - TIP - x[GAP], x[OFFSET])

    def gaps(self, x: np.ndarray, grip: np.ndarray) -> np.ndarray:
        return np.array([max(x[GAP], -x[GAP] - TIP, abs(x[OFFSET]) - 0.08 * self.side)])

    def carry(self, pose: np.ndarray, grip: np.ndarray, later: np.ndarray) -> np.ndarray | None:
        """A finger that has closed its gap takes the box with it, and turns it as far as its friction can."""
        *_, offset, gap = self.observe(pose, np.zeros(3), grip).tolist()
        forwards, left = rotate(-pose[2], *(later - grip)).tolist()
        if abs(gap) > TIP / 2 or abs(offset) > self.side / 2:
            return None
        normal, sideways = self._pushed(offset, forwards - gap, left)
        return pose + np.array([*rotate(pose[2], normal, sideways), self._spin(offset, normal, sideways)])

    def reached(self, x: np.ndarray, mode: int) -> bool:
        """A push cannot be taken back, so it ends when the box draws level with the goal."""
        return (x[:2] - self.target[:2]) @ rotate(x[THETA], 1, 0) > -0.003

    def rest(self, x: np.ndarray, grip: np.ndarray) -> np.ndarray:
        return grip - rotate(x[THETA], 0.02, 0)

    def approach(self, origin: np.ndarray, node: np.ndarray, x: np.ndarray) -> list[Leg]:
        places = [(x[OFFSET], 0.012), (node[OFFSET], 0.012), (node[OFFSET], 0.002)]
        return [(self.grip(np.r_[x[:3], place], np.zeros(6), 0), 0.15) for place in places]

    @property
    def envelope(self) -> Envelope:
        return Envelope(error=(0.0005, 0.0005, 0.01, 0.0005), entry=(0.002, 0.002, 0.02, 0.002), touching=0.0007)

    @property
    def prices(self) -> Prices:
        return Prices(coordinates=(0.002, 0.002, 0.03, 0.01), leads=(0.01, 0.01), velocities=(0.02, 0.02))

    @property
    def lead_funnel(self) -> LeadFunnel:
        return LeadFunnel(0.25, touching=0.0007, settling=(0.0008, 0.0005, 0.01, 0.0007), weights=(300, 300, 3, 0))

    def reduce(self, pose: np.ndarray, grip: np.ndarray) -> np.ndarray:
        x, y, theta = pose
        tip_x, tip_y = grip
        return np.array([x, y, theta, (tip_y - y) * np.cos(theta) - (tip_x - x) * np.sin(theta)])

    def arrange(self, coordinates: np.ndarray, gaps: np.ndarray, corners: np.ndarray) -> np.ndarray:
        return np.r_[coordinates[:OFFSET], self.grip(np.r_[coordinates, gaps], np.zeros(0), 0.0)]

    def course(self, x: np.ndarray, u: np.ndarray) -> Course:
        steps, dt = self.horizon
        return Course(x[:, :GAP], rotate(x[:, THETA], LOAD, 0).T, steps * dt)

    def kept_limits(self, states: np.ndarray, rates: np.ndarray) -> list[Limit]:
        x, y, theta, offset = self.reduce(states[:3], states[3:])
        state = [x, y, theta, offset, 0]
        forwards, _ = rotate(-theta, rates[X], rates[Y])
        (speed,) = named(self.input_limits(state, [forwards, 0, 0, 0, 0, 0]), "pushing speed")
        fastest = Limit(speed.name, forwards, high=speed.high)  # The box may be at rest when the motion is joined.
        return [*named(self.state_limits(state), "finger near the middle"), fastest]

    def arrival(self, coordinates: np.ndarray) -> list[Limit]:
        return self.goal(coordinates)

    def _spin(self, offset: Array, normal: Array, sideways: Array) -> Array:
        """Return the box's rate of turn, under a force of the finger."""
        return (-self.side / 2 * sideways - offset * normal) / self.lever**2

    def _pushed(self, offset: float, forwards: float, left: float) -> tuple[float, float]:
        """Return how far the box goes forwards and left, when the finger goes this far.

        The point of contact keeps up with the finger, as far as the cone allows.
        """
        # That point moves by [[along, coupling], [coupling, across]] times the box's middle.
        along = 1 + (offset / self.lever) ** 2
        coupling = offset * self.side / 2 / self.lever**2
        across = 1 + (self.side / 2 / self.lever) ** 2 + CREEP
        slant = (along * left - coupling * forwards) / max(across * forwards - coupling * left, 1e-12)
        slant = min(max(slant, -self.friction_finger), self.friction_finger)
        normal = max(forwards, 0) / max(along + coupling * slant, 1e-12)
        return normal, normal * slant
