"""What the fingers do when the camera has lost the object: they go elsewhere, since the robot may be what hides it."""

from dataclasses import dataclass, field
from math import pi

import numpy as np

from ..contact.geometry import as_pairs, as_points, position, rotation
from .routing import route
from .workspace import Workspace

WAIT = 0.5  # seconds at each place, for a frame that shows the tag
DISTANCE = 0.04  # metres from the object's furthest corner to each place
TURNS = (0, pi / 2, pi, -pi / 2)  # round the object, from the side on which the fingers were
SPEED = 0.1  # m/s at most


@dataclass
class Uncovering:
    """It visits each of four sides of the object to which the fingers have a way."""

    headings: np.ndarray  # from the object to each finger, at first
    places_tried: int = 0
    waypoints: list[np.ndarray] = field(default_factory=list)
    waited: float = 0.0

    @classmethod
    def begin(cls, x: np.ndarray) -> "Uncovering":
        return cls(np.angle(as_points(x[3:]) - position(x)))

    def step(self, space: Workspace, x: np.ndarray, target: np.ndarray, seconds: float) -> np.ndarray | None:
        """Return the fingers' targets for the next `seconds`, or None if there is nowhere left to try."""
        if self.waypoints:
            way = self.waypoints[0] - target
            ticks = np.abs(way).max() / (min(SPEED, space.scene.servo.speed) * seconds)
            if ticks <= 1:
                self.waypoints = self.waypoints[1:]
            return target + way / max(ticks, 1)
        self.waited += seconds
        if self.waited < WAIT:
            return target
        if self.places_tried == len(TURNS):
            return None
        state = np.r_[x[:3], target]
        places = position(state) + (space.size + DISTANCE) * rotation(self.headings + TURNS[self.places_tried])
        self.places_tried += 1
        waypoints = route(space, state, places)
        if waypoints is not None:
            self.waypoints = list(as_pairs(waypoints))
            self.waited = 0.0
        return target
