"""Following one stroke: its law inside the funnel, and one small LP to steer back into it from outside."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..contact.geometry import as_points
from ..contact.scene import NODE, PERIOD
from ..funnel.servo_funnel import target_velocity
from ..funnel.steering import steer
from ..tracking.policy import Step
from .stroke import FEEDBACK_SHARE, Stroke, is_astray, near
from .workspace import Workspace

Name = Literal["funnel", "lqr", "tvlqr", "feedforward"]  # A stroke's `lqr` is time-varying, so `tvlqr` is the same.

TICKS = round(NODE / PERIOD)  # commands in one step of a stroke
LONGEST_HOLD = 2  # periods for which a certified command may stand. The rollouts hold theirs for two and a half.
STRIKES = 4  # periods in a row in which the object must be seen out of place, since one measurement may be wild
STEERING_STEPS = 6  # over which the LP looks ahead
STEERING_SHARE = 0.15  # of the speed in contact: the most that the LP adds to the law


@dataclass
class Following:
    """How far a stroke has come."""

    is_certified: bool = False  # whether it began in its entry, and has stayed in its funnel
    is_inside: bool = True  # whether the state was in its polytope at the last node
    ticks: int = 0
    reached: int = -1  # the last node at which the state was checked
    strikes: int = 0
    trim: float = 0.0
    at_last_node: np.ndarray | None = None  # the measured state
    steering: np.ndarray | None = None  # what the LP adds to the law, until the next node

    def step(
        self, space: Workspace, stroke: Stroke, name: str, x: np.ndarray, target: np.ndarray, ticks: int = 1
    ) -> Step:
        """Return the fingers' targets for the next `ticks` periods.

        There are none if the stroke is over, and then `news` says if it failed.
        """
        servo = space.scene.servo
        tree = stroke.tree
        index = self.ticks // TICKS
        if index >= stroke.steps:
            return Step("let_go", stroke.steps)

        planned = _planned_at(stroke, self.ticks)
        self.ticks += ticks
        self.is_certified = self.is_certified and ticks <= LONGEST_HOLD
        z = np.concatenate([near(x, planned), x[3:], target])
        is_held = index < stroke.lets_go
        if index > self.reached:
            at_node = z - planned + stroke.z[index]
            self._reach_node(space, stroke, index, at_node, may_steer=name == "funnel" and is_held)

        lead = np.abs(as_points(target - x[3:])).max()
        if lead > servo.force / servo.stiffness + (servo.lag + servo.delay) * space.speed:
            return Step("let_go", index, news=f"a finger would press with more than {servo.force:g} N")
        is_lost = is_held and not self.is_inside and is_astray(space, z[:3], planned[:3])
        self.strikes = self.strikes + ticks if is_lost else 0
        if self.strikes >= STRIKES:
            return Step("let_go", index, news="the object has left the stroke")

        node = stroke.node(index)
        feedback = np.zeros_like(target)
        if name != "feedforward":
            feedback += tree.K[node] @ (z - planned - self.trim * stroke.trim.sideways[index])
        if self.steering is not None:
            feedback += self.steering
        seconds = ticks * PERIOD
        velocity = (_planned_at(stroke, self.ticks) - planned)[-len(target) :] / seconds
        target = target + seconds * target_velocity(velocity, feedback, FEEDBACK_SHARE * space.speed, servo.speed)
        if name != "funnel":
            return Step(name, index, target)
        branch = "funnel" if self.steering is None else "lp"
        return Step(branch if is_held else "let_go", index, target, certified=self.is_certified)

    def _reach_node(self, space: Workspace, stroke: Stroke, index: int, z: np.ndarray, may_steer: bool) -> None:
        self.is_inside = stroke.tree.may_hold(stroke.node(index), z)
        self.is_certified = self.is_certified and self.is_inside and index < stroke.certified
        if self.at_last_node is not None and index == self.reached + 1:
            planned = stroke.z[index - 1 : index + 1]
            measured = np.array([self.at_last_node, z])
            self.trim = float(stroke.trim.updated(space, np.array(self.trim), index, planned, measured))
        self.reached = index
        self.at_last_node = z
        self.steering = None
        if may_steer and not self.is_inside:
            self.steering = _steering(space, stroke, index, z - self.trim * stroke.trim.sideways[index])


def _planned_at(stroke: Stroke, ticks: int) -> np.ndarray:
    index = min(ticks // TICKS, stroke.steps - 1)
    share = min(ticks / TICKS - index, 1)
    return stroke.z[index] + share * (stroke.z[index + 1] - stroke.z[index])


def _steering(space: Workspace, stroke: Stroke, index: int, z: np.ndarray) -> np.ndarray | None:
    """Return what the LP adds to the law. Its linear models know no friction limit, so it may add only a little."""
    tree = stroke.tree
    node = stroke.node(index)
    u = steer(tree, node, z, min(STEERING_STEPS, stroke.lets_go - index), tree.bounds)
    if u is None:
        return None
    change = u - tree.law(node, z)
    most = STEERING_SHARE * space.speed
    return change * most / max(np.linalg.norm(change), most)
