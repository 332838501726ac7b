"""From a grip that may jump to joint commands that do not."""

from math import hypot

import numpy as np
from funnelflow.actors.lab.kinematics import Posture
from funnelflow.actors.lab.limits import Fault, Limits, check_joints
from funnelflow.actors.lab.tool import Tool

PERIOD = 0.005  # seconds between two commands of the joints
WORST_MISS = 0.001  # metres or radians between the flange and where it should be
WARY_PACE = 0.05  # the share of its speed that it has after giving way
WARY_FOR = 2.0  # seconds until it has all of it again
RETREAT_FOR = 0.15  # seconds


class Motion:
    """Each step is one period long, however late it comes: a driver would make a jump of a longer one.

    A lead heads for the goal at a limited speed. The commanded grip trails it with a first-order lag, which bounds
    the acceleration, and cannot overshoot into the table.
    """

    def __init__(self, tool: Tool, limits: Limits, posture: Posture, grip: np.ndarray) -> None:
        self._tool = tool
        self._limits = limits
        self.posture = posture  # as commanded
        self.grip = grip  # likewise
        self._goal = grip
        self._lead = grip
        self._pace = 1.0  # the share of the speed limits that it may use
        self._retreat = np.zeros(len(grip))  # its direction
        self._retreat_left = 0  # periods

    def aim(self, grip: np.ndarray) -> None:
        self._goal = self._tool.confine(self._limits, grip)

    def halt(self) -> None:
        self._goal = self._lead

    def retreat(self, grip: np.ndarray, direction: np.ndarray) -> None:
        """Go to `grip` at once, and from there along `direction` for a moment, whatever the goal."""
        self.grip = grip
        self._lead = grip
        self._retreat = direction
        self._retreat_left = round(RETREAT_FOR / PERIOD)

    @property
    def is_retreating(self) -> bool:
        return self._retreat_left > 0

    @property
    def is_near_goal(self) -> bool:
        return bool(np.abs(self._goal - self._lead).max() < 1e-6)

    def step(self, force: tuple[float, float] = (0.0, 0.0)) -> None:
        """`force` is on the tool, along x and y. Raises Fault, and then changes nothing."""
        tool = self._tool
        limits = self._limits
        lead = tool.confine(limits, self._lead + self._move(force))
        smoothing = limits.smoothing / 2 if self.is_retreating else limits.smoothing
        grip = tool.confine(limits, self.grip + (lead - self.grip) * (PERIOD / smoothing))

        turn = tool.arm.step_towards(self.posture, tool.flange(grip))
        share = _share(turn, tool.arm.model.speeds * (limits.joint_speed * PERIOD))
        lead = self.grip + share * (lead - self.grip)
        grip = self.grip + share * (grip - self.grip)
        posture = tool.arm.posture(self.posture.joints + share * turn)
        self._check(posture, grip)

        self.posture = posture
        self.grip = grip
        self._lead = lead
        # Having given way, it comes back slowly, or it would hammer on whatever it met.
        has_given_way = hypot(*force) > limits.give_way or self.is_retreating
        self._pace = WARY_PACE if has_given_way else min(self._pace + PERIOD / WARY_FOR, 1)
        self._retreat_left = max(self._retreat_left - 1, 0)

    def _move(self, force: tuple[float, float]) -> np.ndarray:
        """The lead's move in this period."""
        largest = np.multiply(self._limits.speeds, PERIOD)
        move = self._goal - self._lead
        move = self._retreat * largest if self.is_retreating else move * _share(move, self._pace * largest)
        # The arm is stiff, and someone may hold the object. So with rising force it stops, and then backs away.
        strength = hypot(*force)
        excess = strength / self._limits.give_way - 1
        if excess <= 0:
            return move
        away = np.zeros(len(move))
        away[:2] = np.divide(force, strength) * largest[:2]
        return max(1 - excess, 0) * move + min(excess, 1) * away

    def _check(self, posture: Posture, grip: np.ndarray) -> None:
        tool = self._tool
        check_joints(tool.arm.model, posture.joints)
        if not tool.arm.miss(posture, tool.flange(grip)) < WORST_MISS:
            raise Fault(f"the grip {grip.round(3)} is out of the arm's reach")
        if tool.height(posture, grip) < self._limits.clearance - WORST_MISS:
            raise Fault(f"at the grip {grip.round(3)} the arm would touch the table")


def _share(move: np.ndarray, largest: np.ndarray) -> float:
    """The share of a move that keeps each axis within its limit. All slow down together, to keep to the path."""
    return 1 / max(float(np.abs(move / largest).max()), 1)
