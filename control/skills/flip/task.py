"""How a flip's state relates to the camera and the gripper.

A pose is that of the middle of the flat face. An object's oversize is how much thicker it is all round than the plan's.
"""

from math import cos, hypot, pi, radians, sin

import numpy as np

from ...task import Leg
from .gripper import ACROSS, ANGLE, FINGER_THICKNESS, HEIGHT, WIDEST, clear_height, open_and_rise, raised
from .model import GAP_TOLERANCE, GRASP_FROM, GRASP_WITHIN, PHI, THETA, THETA_DOT, FlipModel, W, X, Y

MOST_OVERSIZE = 0.3  # as a share of the half width
CARRIED_WITHIN = 1.5 * GAP_TOLERANCE  # a finger that seems this near to the object moves it
LEAST_LEVER = 0.1  # half widths. With less, the fingers' places say too little of the angle.
NUDGES = 1e-6 * np.eye(3, 2, -1)  # of x and θ, for finite differences
ROCKING = radians(10)  # an object that swings this far must be stilled first
ROCKING_RATE = 9.0  # rad/s: the half-cylinder's natural frequency, which turns a spin into the swing that it causes
ASTRAY = radians(20)  # of backward tilt

# In metres, for the approach
OPEN_BY = 0.004  # how much wider than the plan the gripper arrives
ABOVE_FACE = 0.002  # how far above the flat face the left fingertip arrives
HOVER = 0.02  # how far above that it comes in
NEARLY_CLEAR = 0.005  # how far short of the clear height a hand counts as being there
STILLING_GAP = 0.0005  # above the face, at which a fingertip stills a rocking object


class Flip(FlipModel):
    """A flip that can be tracked."""

    def observe(self, pose: np.ndarray, rates: np.ndarray, grip: np.ndarray) -> np.ndarray:
        x, y, theta = pose.tolist()
        x_dot, y_dot, spin = rates.tolist()
        _, _, phi, w = grip.tolist()
        across, up = self.section.to_centroid(theta)
        return np.array([x + across, y + up, theta, x_dot - spin * up, y_dot + spin * across, spin, phi, w])

    def grip(self, x: np.ndarray, u: np.ndarray, squeeze: float) -> np.ndarray:
        return np.array([*self.fingertip(x), x[PHI], x[W] - squeeze])

    def gaps(self, x: np.ndarray, grip: np.ndarray) -> np.ndarray:
        dx, dy = (grip[:2] - self.centre(x)).tolist()
        theta = float(x[THETA])
        phi = float(grip[ANGLE])
        oversize = self._oversize(x)
        above_face = dy * cos(theta) - dx * sin(theta)
        past_edge = abs(dx * cos(theta) + dy * sin(theta)) - self.section.half_width - oversize
        right = dx * sin(phi) - dy * cos(phi) + x[W] - self.section.extent(theta - phi) - oversize
        return np.array([right, max(above_face, past_edge)])

    def carry(self, pose: np.ndarray, grip: np.ndarray, later: np.ndarray) -> np.ndarray | None:
        """While both fingers touch, the object rolls as far as the left fingertip goes along its arc."""
        section = self.section
        x, y, theta = pose.tolist()
        tip_x, tip_y, phi, w = grip.tolist()
        dx, dy, turn, opening = (later - grip).tolist()
        oversize = y - section.extent(theta)
        reach = (x - tip_x) * cos(theta) + (y - tip_y) * sin(theta)
        longest_reach = section.reach + MOST_OVERSIZE * section.half_width + 0.8 * oversize  # short of the edge
        if not 0 < reach < longest_reach or theta > pi / 2:
            return None

        roll = 0.0
        height = y
        for _ in range(2):  # the midpoint rule
            midway = theta + roll / 2
            height = section.extent(midway) + oversize
            arc_x = reach * sin(midway) - height
            arc_y = section.slope(midway) - reach * cos(midway)
            roll = (dx * arc_x + dy * arc_y) / max(arc_x**2 + arc_y**2, 1e-6)

        left_gap = (tip_y - y) * cos(theta) - (tip_x - x) * sin(theta)
        to_right = (tip_x - x) * sin(phi) - (tip_y - y) * cos(phi) + w - oversize
        right_gap = to_right - section.extent(theta - phi)
        ahead = phi + turn - theta - roll
        later_right_gap = to_right - section.extent(-ahead) + opening - reach * (sin(ahead) - sin(phi - theta))
        if max(abs(left_gap), abs(right_gap), -later_right_gap) > CARRIED_WITHIN:
            return None
        # Only the right finger holds it up, so it goes back as far as that one is forced back.
        roll -= max(later_right_gap - GAP_TOLERANCE / 2, 0) / y
        if theta + roll < min(theta, section.rest):
            return None
        return np.array([x - height * roll, section.extent(theta + roll) + oversize, theta + roll])

    def pinch(self, pose: np.ndarray, grip: np.ndarray, later: np.ndarray) -> np.ndarray | None:
        """Return the pose at the `later` grip, if both fingers touch. Their places fix it, however they slide."""
        section = self.section
        x, y, theta = pose.tolist()
        oversize = y - section.extent(theta)
        gaps = self._finger_gaps(x, theta, oversize, grip)
        is_on_face = hypot(grip[ACROSS] - x, grip[HEIGHT] - y) < section.half_width + oversize
        if np.abs(gaps).max() > GAP_TOLERANCE or not is_on_face or theta > pi / 2:
            return None

        found = np.array([x, theta])
        for _ in range(3):  # Newton's method
            at, *nudged = (self._finger_gaps(near, turn, oversize, later) for near, turn in (found + NUDGES).tolist())
            slopes = (np.transpose(nudged) - at[:, None]) / NUDGES.max()
            if abs(np.linalg.det(slopes)) < LEAST_LEVER * section.half_width:
                return None
            found -= np.linalg.solve(slopes, at - gaps)
        later_x, later_theta = found.tolist()
        slide = later_x - x + y * (later_theta - theta)
        if abs(slide) > CARRIED_WITHIN or later_theta < min(theta, section.rest):
            return None
        return np.array([later_x, section.extent(later_theta) + oversize, later_theta])

    def offset(self, x: np.ndarray) -> np.ndarray:
        """The plan follows the object along the table, and a thicker object needs a wider grip."""
        offset = np.zeros(len(x))
        offset[X] = self.slip(x)
        offset[[Y, W]] = self._oversize(x)
        return offset

    def reached(self, x: np.ndarray, mode: int) -> bool:
        return mode == 0 and x[THETA] > GRASP_FROM and abs(x[PHI] - x[THETA]) < GRASP_WITHIN

    def approach(self, origin: np.ndarray, node: np.ndarray, x: np.ndarray) -> list[Leg]:
        section = self.section
        near = raised(self.grip(node, np.zeros(0), -OPEN_BY), ABOVE_FACE)
        tilt = x[THETA] - section.rest
        is_rocking = hypot(tilt, x[THETA_DOT] / ROCKING_RATE) > ROCKING
        is_clear = origin[HEIGHT] > clear_height(section) - NEARLY_CLEAR
        if is_clear and not is_rocking:  # as many legs as below, since it may start to rock midway
            return [(raised(near, HOVER), 0.0)] * 6 + [(near, 0.0)]

        # A dropped object rocks for a long time. Lowering a fingertip onto the place where its middle will
        # come to rest stills it. Its edge passes 0.7 half widths higher, so the finger is slowest there.
        oversize = self._oversize(x)
        radius = section.half_width + oversize
        face = section.height + oversize + FINGER_THICKNESS / 2 * abs(sin(section.rest))
        seconds = 0.9 if is_rocking else 0.0

        def over_middle(height: float) -> np.ndarray:
            return np.array([self.slip(x) + oversize * tilt + FINGER_THICKNESS / 2, height, pi / 2, WIDEST])

        opened, risen = open_and_rise(origin, section)
        near_x, near_y, near_phi, _ = near
        return [
            *([] if is_clear else [(opened, 0.15)]),
            (risen, 0),
            (over_middle(clear_height(section)), 0),
            (over_middle(face + 0.9 * radius), 0),
            (over_middle(face + 0.5 * radius), seconds),
            (over_middle(face + STILLING_GAP), seconds),
            (np.array([near_x, near_y + ABOVE_FACE, near_phi, WIDEST - HOVER]), 0),
            (near, 0),
        ]

    def astray(self, x: np.ndarray) -> bool:
        return x[THETA] < self.section.rest - ASTRAY

    def hopeless(self, x: np.ndarray) -> str | None:
        is_upside_down = np.cos(x[THETA]) < -0.9
        return "the object has fallen flat side down without a grasp" if is_upside_down else None

    def _finger_gaps(self, x: float, theta: float, oversize: float, grip: np.ndarray) -> np.ndarray:
        """Return the right and the left finger's gap, for an object that lies on the table."""
        tip_x, tip_y, phi, w = grip.tolist()
        dx = tip_x - x
        dy = tip_y - self.section.extent(theta) - oversize
        right = dx * sin(phi) - dy * cos(phi) + w - self.section.extent(theta - phi) - oversize
        return np.array([right, dy * cos(theta) - dx * sin(theta)])

    def _oversize(self, x: np.ndarray) -> float:
        """Judge it by the object's height."""
        most = MOST_OVERSIZE * self.section.half_width
        return min(max(self.lift(x), -most), most)
