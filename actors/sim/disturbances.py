"""Someone interferes. Each disturbance acts through forces, or through the gripper's own motors."""

from dataclasses import dataclass, field
from math import degrees, radians
from typing import Annotated, Literal

import numpy as np
from annotated_types import Ge, Gt
from funnelflow.actors.sim.physics import TIMESTEP, Physics

TURNING_SPEED, SHOVING_SPEED = radians(90), 0.1
STRONGEST = np.array([60.0, 60.0, 2.0])  # the hand's forces and torque
CLOSE = np.array([0.001, 0.001, radians(0.5)])
PERSISTENCE = 3.0  # seconds for which the hand keeps trying, if it is resisted
BANDWIDTH = 0.25 / TIMESTEP  # as stiff as an explicit force can safely be


@dataclass
class Episode:
    """A disturbance under way."""

    index: int
    began: float
    pose: np.ndarray  # of the object at that time
    grip: np.ndarray
    arrived: float | None = None
    achieved: float = 0.0  # on arrival, in the disturbance's own unit
    effort: np.ndarray = field(default_factory=lambda: np.zeros(3))  # the integral term of the hand


@dataclass(frozen=True)
class Push:
    """A hand turns the object back, though no further than where it began, and holds it there."""

    at_degrees: float
    degrees: Annotated[float, Gt(0)]
    hold: Annotated[float, Ge(0)] = 0.0
    kind: Literal["push"] = "push"

    def act(self, physics: Physics, episode: Episode, target: np.ndarray) -> None:
        angle = min(radians(self.degrees), max(episode.pose[2] - physics.solid.theta, 0))
        move = physics.turned_back(episode.pose, angle) - episode.pose
        if hand(physics, episode, move, angle / TURNING_SPEED):
            episode.achieved = degrees(episode.pose[2] - physics.theta)


@dataclass(frozen=True)
class Shove:
    """A hand slides the object along the table: along x, or at `heading_degrees` from it."""

    at_degrees: float
    metres: float
    heading_degrees: float = 0.0
    hold: Annotated[float, Ge(0)] = 0.0
    kind: Literal["shove"] = "shove"

    def act(self, physics: Physics, episode: Episode, target: np.ndarray) -> None:
        heading = np.array([np.cos(radians(self.heading_degrees)), np.sin(radians(self.heading_degrees)), 0])
        if hand(physics, episode, self.metres * heading, abs(self.metres) / SHOVING_SPEED):
            episode.achieved = float((physics.pose - episode.pose) @ heading)


@dataclass(frozen=True)
class Open:
    """The gripper opens, whatever it is told, and stays open."""

    at_degrees: float
    metres: Annotated[float, Gt(0)]
    hold: Annotated[float, Ge(0)] = 0.0
    kind: Literal["open"] = "open"

    def act(self, physics: Physics, episode: Episode, target: np.ndarray) -> None:
        physics.command(target, forced_width=episode.grip[3] + self.metres)
        if episode.arrived is None:
            episode.achieved = float(physics.grip[3] - episode.grip[3])
            if episode.achieved > self.metres - 0.0002 or physics.time > episode.began + 0.3:
                episode.arrived = physics.time


Disturbance = Push | Open | Shove


def hand(physics: Physics, episode: Episode, move: np.ndarray, seconds: float) -> bool:
    """One step of a PID servo on the object, that overpowers the robot. Returns true on arrival."""
    inertia = np.array([physics.solid.mass, physics.solid.mass, physics.inertia])
    if physics.upright:
        inertia[1] = 0  # the table bears the object
    progress = min((physics.time - episode.began) / max(seconds, TIMESTEP), 1)
    error = episode.pose + progress * move - physics.pose
    spring = inertia * BANDWIDTH**2 * error
    episode.effort = np.clip(episode.effort + spring * BANDWIDTH / 4 * TIMESTEP, -STRONGEST, STRONGEST)
    wrench = np.clip(spring + episode.effort - 2 * inertia * BANDWIDTH * physics.rates, -STRONGEST, STRONGEST)
    physics.push(wrench[:2], wrench[2])

    is_there = (abs(error) < CLOSE)[inertia > 0].all() or physics.time > episode.began + seconds + PERSISTENCE
    if episode.arrived is None and progress == 1 and is_there:
        episode.arrived = physics.time
        return True
    return False
