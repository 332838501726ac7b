"""A flip as a scene: the object, the table and the gripper, and the motion that is certified among them.

Its coordinates are θ, the left fingertip's reach along the flat face, and φ.
"""

from dataclasses import dataclass
from math import pi, radians
from typing import Annotated

import numpy as np
from annotated_types import Ge, Gt, Le

from ...contact.scene import Bound, Finger, Fixed, Goal, Gripper, Object, Point, Range, Scene, Servo, box
from ...errors import BadTask
from ...funnel.staged import Course, Envelope, LeadFunnel, Prices, StagedTask, named
from ...limits import Limit
from ...shapes.section import Section
from .gripper import FINGER_LENGTH, FINGER_THICKNESS, WIDEST, clear_height
from .model import FASTEST_TURN, GRASP_FROM, GRASP_WITHIN, PHI, THETA
from .task import Flip

FACETS = 36  # of the round face, in the contact step
TURNING_STIFFNESS = 0.01  # m²: that of the hand's angle, over that of a finger
ANGLE_ERROR = 0.04  # the most by which the calibrated θ is wrong,
REACH_ERROR = 0.0025  # and the reach
MOST_SLIDE = 0.35  # half-widths by which the object may slide along the table

# The certified motion. These and the prices were tuned on rollouts of the half-cylinder.
TURNING_SPEED = 1.52  # rad/s, at most
FIRST_REACH = 1.1  # times the task's own. Feeling for the object leaves the fingertip a little further out.
LAST_REACH = 0.735  # in depths of the object. Between the fingers, it locks if their friction is more than this.
LONGEST_REACH = 0.76  # in half-widths
SLIDES_FROM = radians(40)  # Until then, a fingertip that grips takes the object with it.
LAST_PHI = radians(88)
HAND_TURNS = radians(20), radians(80)  # between these angles of the object
HEEL_ROOM = 0.2  # half-widths between the right finger and the table, for which the hand turns sooner
LAST_STAGE = radians(24)  # The fingers then squeeze for as long as it takes to turn this far.
SQUEEZES = 0.00025, 0.00055  # the lead that closes the fingers: while they roll the object, and as it arrives
LAST_SQUEEZE = 0.25  # and at last, as a share of the force with which they may press
LONGEST_SQUEEZE = 0.005

# The task's own limits that are certified. The contact step keeps its friction cones, and may slide on their edges.
KEPT = ("right finger above the table", "finger angle", "fingers ahead of the face")
KEPT += ("turning speed", "finger turning speed", "finger closing speed")


@dataclass(frozen=True, kw_only=True)
class StagedFlip(Flip, StagedTask):
    """Its parameters say what the certificate is for. Each range is widened to hold the task's own value."""

    coordinates = {"theta": "rad", "reach": "m", "phi": "rad"}

    mass_range: tuple[float, float] = (0.005, 0.1)
    friction_table_range: tuple[float, float] = (0.2, 1.0)
    friction_finger_range: tuple[float, float] = (0.2, 0.5)
    size_error: Annotated[float, Ge(0), Le(0.3)] = 0.1  # as in an `Envelope`
    servo_stiffness: Annotated[float, Gt(0)] = 2000.0
    servo_lag: Annotated[float, Gt(0)] = 0.035
    servo_delay: Annotated[float, Ge(0)] = 0.0
    servo_speeds: tuple[float, float, float, float] = (0.25, 0.25, 3.5, 0.42)  # for each number of a grip
    servo_force: Annotated[float, Gt(0)] = 20.0  # the most with which a finger may press

    def __post_init__(self) -> None:
        for name in ("mass_range", "friction_table_range", "friction_finger_range"):
            ends = getattr(self, name)
            if len(ends) != 2 or not 0 < ends[0] <= ends[1] < np.inf:
                raise BadTask(f"{name} must be [low, high], and above 0, not {list(ends)}")
        if len(self.servo_speeds) != 4 or not all(0 < speed < np.inf for speed in self.servo_speeds):
            raise BadTask(f"servo_speeds must be four numbers above 0, not {list(self.servo_speeds)}")

    def stage(self) -> Scene:
        section = self.section
        across, up, turning, closing = self.servo_speeds
        friction = _holding(self.friction_finger_range, self.friction_finger)
        right, left = ((side * WIDEST / 2, clear_height(section)) for side in (1, -1))
        radius = FINGER_THICKNESS / 2
        return Scene(
            view="side",
            object=Object(_outline(section), _holding(self.mass_range, self.mass), centre_of_mass=section.centroid),
            fixed=(Fixed("table", box(2, 0.1, (0, -0.05)), _holding(self.friction_table_range, self.friction_table)),),
            fingers=(Finger("right", radius, right, friction), Finger("left", radius, left, friction)),
            gripper=Gripper(FINGER_LENGTH, TURNING_STIFFNESS * self.servo_stiffness, turning, closing),
            servo=Servo(self.servo_stiffness, self.servo_lag, self.servo_delay, min(across, up), self.servo_force),
            error=Bound(REACH_ERROR, ANGLE_ERROR),
            start=(0.0, section.height, section.rest),
            goal=Goal(theta=pi / 2),
            tolerance=Bound(section.diameter, pi / 2 - GRASP_FROM),
        )

    @property
    def envelope(self) -> Envelope:
        size = self.section.half_width
        return Envelope(
            error=(ANGLE_ERROR, REACH_ERROR, 0.0),
            entry=(0.03, 0.07 * size, 0.03),
            touching=0.001,
            parted=0.006,
            sliding=MOST_SLIDE * size,
            size=self.size_error,
        )

    @property
    def prices(self) -> Prices:
        size = self.section.half_width
        return Prices(
            coordinates=(0.06, 0.12 * size, 0.012),
            leads=(0.0006, 0.0006, 0.05, 0.0033),
            velocities=(0.26 * size, 0.26 * size, 0.2, 0.26 * size),
        )

    @property
    def lead_funnel(self) -> LeadFunnel:
        weights = (20, 10 / self.section.half_width, 10)
        return LeadFunnel(0.05, touching=0.0008, settling=(0.05, 0.0006, 0.006), weights=weights, sliding=0.003)

    def pose(self, x: np.ndarray) -> np.ndarray:
        return np.append(self.centre(x), x[THETA])

    def reduce(self, pose: np.ndarray, grip: np.ndarray) -> np.ndarray:
        x, y, theta = pose
        tip_x, tip_y, phi, _ = grip
        return np.array([theta, (x - tip_x) * np.cos(theta) + (y - tip_y) * np.sin(theta), phi])

    def arrange(self, coordinates: np.ndarray, gaps: np.ndarray, corners: np.ndarray) -> np.ndarray:
        theta, reach, phi = coordinates
        right_gap, left_gap = gaps
        theta = min(theta, phi)  # Any further, and the left finger would be inside the object.
        turned = corners * np.exp(1j * theta)
        tip = (1j * left_gap - reach) * np.exp(1j * theta)
        w = ((turned - tip) * 1j * np.exp(-1j * phi)).real.max() + right_gap
        x = -self.section.rolled(theta)
        y = -turned.imag.min()
        return np.array([x, y, theta, x + tip.real, y + tip.imag, phi, w])

    def course(self, x: np.ndarray, u: np.ndarray) -> Course:
        """It begins as the task's own trajectory does, and turns at an even speed.

        The task's trajectory is for one friction. This one slides the left fingertip outwards, for a longer lever
        against a right finger that grips, and turns the hand to keep that finger clear of the table.
        """
        section = self.section
        turned = np.linspace(section.rest, LAST_PHI + LAST_STAGE, 2 * len(x))
        longest = LONGEST_REACH * section.half_width
        first_reach = min(FIRST_REACH * self.reach(x[0]), longest)
        last_reach = np.clip(LAST_REACH * section.extent(0.0), first_reach, longest)
        reach = np.interp(turned, [SLIDES_FROM, LAST_PHI], [first_reach, last_reach])
        phi = np.interp(turned, HAND_TURNS, [x[0, PHI], LAST_PHI])
        theta = np.minimum(turned, phi)
        tip_height = section.extent(theta) - reach * np.sin(theta)
        to_heel = section.extent(theta - phi) + reach * np.sin(phi - theta) + FINGER_THICKNESS
        phi = np.clip(np.arccos((tip_height - HEEL_ROOM * section.half_width) / to_heel), phi, LAST_PHI)
        hardest = min(2 * LAST_SQUEEZE * self.servo_force / self.servo_stiffness, LONGEST_SQUEEZE)
        squeeze = np.interp(turned, [HAND_TURNS[1], LAST_PHI, turned[-1]], [*SQUEEZES, hardest])
        loads = np.outer(squeeze, [0.5, 0, 0, -1])  # The fingers close about the middle of the hand.
        return Course(np.column_stack([np.minimum(turned, phi), reach, phi]), loads, np.ptp(turned) / TURNING_SPEED)

    def kept_limits(self, states: np.ndarray, rates: np.ndarray) -> list[Limit]:
        section = self.section
        middle, height, theta, tip_x, tip_y, phi, w = states
        _, _, theta_dot, _, _, phi_dot, w_dot = rates
        zero = np.zeros_like(theta)

        # The task's limits take the fingertip to be at the planned reach, so this state has the object beside that.
        across, up = section.to_centroid(theta)
        x = tip_x + section.reach * np.cos(theta) + across
        y = tip_y + section.reach * np.sin(theta) + up
        state = np.array([x, y, theta, zero, zero, theta_dot, phi, w, zero + section.reach])
        inputs = np.array([{"phi_dot": phi_dot, "w_dot": w_dot}.get(name, zero) for name in self.inputs])
        own = named([*self.state_limits(state), *self.input_limits(state, inputs)], *KEPT)

        # Whatever its shape, a rolling body turns about a point on the table.
        slide = np.cumsum(np.diff(middle, axis=0) + height[1:] * np.diff(theta, axis=0), axis=0)
        slide = np.concatenate([zero[:1], slide])
        most = self.envelope.sliding
        # The task's "turning forwards" is not kept: an object that a fingertip has held settles back when that slips.
        backwards = Limit("turning speed", theta_dot, low=-FASTEST_TURN)
        return [*own, backwards, Limit("sliding along the table", slide, -most, most)]

    def arrival(self, coordinates: np.ndarray) -> list[Limit]:
        theta, _, phi = coordinates
        upright = Limit("object upright", theta, GRASP_FROM, pi - GRASP_FROM)
        return [upright, Limit("fingers along the face", phi - theta, -GRASP_WITHIN, GRASP_WITHIN)]


def _holding(ends: tuple[float, float], value: float) -> Range:
    return Range(min(*ends, value), max(*ends, value))


def _outline(section: Section) -> tuple[Point, ...]:
    """Return the flat face, and the points of the round one on which the object stands at even steps of θ."""
    from scipy.spatial import ConvexHull  # The control loop needs no scene, and this is slow to import.

    theta = np.linspace(-pi / 2, pi / 2, FACETS + 1)
    points = -(section.slope(theta) + 1j * section.extent(theta)) * np.exp(-1j * theta)
    below = points[points.imag < -0.02 * section.height]
    corners = np.r_[below, -section.half_width, section.half_width]
    pairs = np.column_stack([corners.real, corners.imag])
    return tuple((x, y) for x, y in pairs[ConvexHull(pairs).vertices].tolist())
