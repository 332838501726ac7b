"""What the fingers do when the camera has lost the object: they go elsewhere, since the robot may be what hides it."""

from dataclasses import dataclass, field
from math import pi

import numpy as np

from ..contact.geometry import as_pairs, as_points, position, rotation
from ..contact.scene import wrap
from .routing import route, towards
from .workspace import Workspace

WAIT = 0.5  # seconds at each place, for a frame that shows the tag
DISTANCE = 0.04  # metres from the object's furthest corner to each place,
NEAREST = 0.13  # and at least from its centre, which takes a hand of 9 cm clear of the tag
TURNS = np.array([0, 1, -1, 2, -2, 3, -3, 4, -4, 5, -5, 6]) * pi / 6  # round the object, from where the fingers were
APART = 0.3 * pi  # the least turn between two places
SPEED = 0.2  # m/s at most


@dataclass
class Uncovering:
    """It visits places round the object to which the fingers have a way, the nearest first."""

    headings: np.ndarray  # from the object to each finger, at first
    tried: list[float] = field(default_factory=list)  # the turns of the places that it has gone to
    waypoints: list[np.ndarray] = field(default_factory=list)
    waited: float = WAIT

    @classmethod
    def begin(cls, x: np.ndarray) -> "Uncovering":
        return cls(np.angle(as_points(x[3:]) - position(x)))

    def step(self, space: Workspace, x: np.ndarray, target: np.ndarray, seconds: float) -> np.ndarray | None:
        """Return the fingers' targets for the next `seconds`, or None if there is nowhere left to try."""
        if self.waypoints:
            target = towards(target, self.waypoints[0], min(SPEED, 0.9 * space.scene.servo.speed) * seconds)
            if (target == self.waypoints[0]).all():
                self.waypoints = self.waypoints[1:]
            return target
        self.waited += seconds
        if self.waited < WAIT:
            return target
        for turn in TURNS:
            if (np.abs(wrap(turn - np.array(self.tried))) < APART).any():
                continue
            places = position(x) + max(space.size + DISTANCE, NEAREST) * rotation(self.headings + turn)
            waypoints = route(space, np.r_[x[:3], target], places)
            if waypoints is not None:
                self.tried = [*self.tried, float(turn)]
                self.waypoints = list(as_pairs(waypoints))
                self.waited = 0.0
                return target
        return None
