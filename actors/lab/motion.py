"""From a grip that may jump to joint commands that do not."""

from math import atan2, cos, hypot, pi, remainder, sin

import numpy as np

from .cell import Cell
from .kinematics import Posture
from .limits import Fault, Limits, check_joints

PERIOD = 0.005  # of the arm's driver
SMOOTHING = 0.04  # seconds. A first-order lag bounds the acceleration, and cannot overshoot into the table.
WORST_MISS = 0.001  # metres or radians between the flange and where it should be
WARY_PACE, WARY_FOR = 0.05, 2.0  # the share of its speed after giving way, and the seconds until it has it all again
LET_GO, RETREAT_FOR = 0.03, 0.15  # to let go: metres by which the fingers open, and seconds for which the hand retreats
ELBOW_UP = np.array([0, 0.6, 0, -1.5, 0, 1.0, 0])


def start_posture(cell: Cell, grip: np.ndarray) -> Posture:
    """The same on every run, so that what a dry run finds holds for the real one."""
    goal, guess = cell.flange(grip), ELBOW_UP.copy()
    guess[0] = atan2(goal.position[1], goal.position[0])
    guess[6] = remainder(guess[0] - np.radians(cell.heading_degrees + cell.mount_degrees), 2 * pi)
    posture = cell.arm.reach(goal, guess)
    if posture is None:
        raise Fault(f"the start is out of the arm's reach: its flange would be at {goal.position.round(2)} m")
    check_joints(posture)
    return posture


class Motion:
    """Each step is one period long, however late it comes: the driver would make a jump of a longer one."""

    def __init__(self, cell: Cell, limits: Limits, posture: Posture, grip: np.ndarray) -> None:
        self._cell, self._limits = cell, limits
        self.posture, self.grip = posture, grip  # as commanded
        self._goal = self._lead = grip  # the lead heads for the goal at a limited speed, and the grip trails it
        self._pace = 1.0  # the share of the speed limits that it may use
        self._retreat, self._retreat_left = np.zeros(4), 0  # its direction, and the periods that are left of it

    def aim(self, grip: np.ndarray) -> None:
        self._goal = self._limits.confine(self._cell, grip)

    def halt(self) -> None:
        self._goal = self._lead

    def let_go(self, width: float, push: float) -> None:
        """Open from the measured `width` about the hand's centre, and retreat from a `push` along x, whatever the goal.

        An object that someone holds wedges between the fingers faster than a stiff arm can back away, and then
        climbs one and is flung. The fingers are several times quicker, and opening takes both of them off it.
        """
        phi, w = self.grip[2:]
        about_centre = np.array([-sin(phi) / 2, cos(phi) / 2, 0, 1])
        for more in np.linspace(max(width - w, 0) + LET_GO, 0, 16):  # as far as the table and the stroke allow
            opened = self.grip + more * about_centre
            if np.allclose(self._limits.confine(self._cell, opened), opened):
                self.grip = opened
                break
        # Opening has taken the left fingertip near the object's edge. Further left, it could come back under it.
        self._retreat = np.array([1, 0.5, 0, 0] if push > 0 else [0, 1, 0, 0])
        self._lead, self._retreat_left = self.grip, round(RETREAT_FOR / PERIOD)

    @property
    def is_retreating(self) -> bool:
        return self._retreat_left > 0

    @property
    def is_near_goal(self) -> bool:
        return bool(np.abs(self._goal - self._lead).max() < 1e-6)

    def step(self, force: tuple[float, float] = (0.0, 0.0)) -> None:
        """`force` is on the hand, along x and y. Raises Fault, and then changes nothing."""
        cell, limits = self._cell, self._limits
        # All axes slow down together, here and below, so that the fingers keep to the commanded path.
        move, largest = self._goal - self._lead, np.multiply(limits.speeds, PERIOD)
        move = move * _share(move, self._pace * largest)
        if self.is_retreating:
            move = self._retreat * largest
        # The arm is stiff, and someone may hold the object. So with rising force it stops, then backs away.
        if (excess := (strength := hypot(*force)) / limits.give_way - 1) > 0:
            away = np.array([*force, 0, 0]) / strength * largest
            move = max(1 - excess, 0) * move + min(excess, 1) * away
        lead = limits.confine(cell, self._lead + move)
        smoothing = SMOOTHING / 2 if self.is_retreating else SMOOTHING
        grip = limits.confine(cell, self.grip + (lead - self.grip) * (PERIOD / smoothing))
        turn = self.posture.step_towards(cell.flange(grip))
        share = _share(turn, cell.arm.speeds * (limits.joint_speed * PERIOD))
        lead, grip = self.grip + share * (lead - self.grip), self.grip + share * (grip - self.grip)

        posture = cell.arm.posture(self.posture.joints + share * turn)
        check_joints(posture)
        if not np.abs(posture.error(cell.flange(grip))).max() < WORST_MISS:
            raise Fault(f"the grip {grip.round(3)} is out of the arm's reach")
        if cell.height(posture, grip[3]) < limits.clearance - WORST_MISS:
            raise Fault(f"at the grip {grip.round(3)} the arm would touch the table")
        self.posture, self.grip, self._lead = posture, grip, lead
        # Having given way, it comes back slowly, or it would hammer on whatever it met.
        self._pace = WARY_PACE if excess > 0 or self.is_retreating else min(self._pace + PERIOD / WARY_FOR, 1)
        self._retreat_left = max(self._retreat_left - 1, 0)


def _share(move: np.ndarray, largest: np.ndarray) -> float:
    return 1 / max(float(np.abs(move / largest).max()), 1)
