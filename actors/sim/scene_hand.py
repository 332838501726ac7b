"""Someone shoves the object of a scene, while a finger is at work on it."""

from dataclasses import dataclass
from functools import partial
from math import inf, pi, radians

import numpy as np
import shapely
from funnelflow.actors.messages import Disturbed
from funnelflow.actors.sim.disturbances import BANDWIDTH, SHOVING_SPEED, TURNING_SPEED, Episode, hand
from funnelflow.actors.sim.scene_physics import ScenePhysics
from funnelflow.control.contact.scene import placed

DISTANCES = (0.015, 0.03)
TURNS = (radians(15), radians(25))  # either way, in a `top` scene
# How much of the way to the goal the object has come by then. From the side, the rest of the way is often a fall.
PROGRESS = {"top": (0.05, 0.7), "side": (0.05, 0.4)}
AT_WORK_FOR = 0.3  # seconds after its last touch for which a finger counts as at work
# Moves that are drawn, of which the hand makes the first that has room. The later half have no turn, for a narrow lane.
CANDIDATES = 48
LOOKS_EVERY = 0.1  # seconds, while none has room
OVERLAP = 0.0005  # Bodies that rest on each other are this far inside each other at most.
SUPPORT = 0.01  # how far to each side of the centre of mass there must be something to land on


@dataclass
class Hand:
    """One shove. It waits until the object has made some `progress`, and one of its `moves` has room."""

    progress: float
    moves: np.ndarray  # each is a change in x, y and θ
    touched_at: float = -inf
    looked_at: float = -inf
    move: np.ndarray | None = None
    episode: Episode | None = None
    done: Disturbed | None = None

    @classmethod
    def drawn(cls, view: str, rng: np.random.Generator) -> "Hand":
        distances = rng.uniform(*DISTANCES, CANDIDATES)
        sides = rng.choice([-1.0, 1.0], CANDIDATES)
        if view == "top":
            headings = rng.uniform(0, 2 * pi, CANDIDATES)
            turns = sides * rng.uniform(*TURNS, CANDIDATES)
            turns[CANDIDATES // 2 :] = 0
            moves = np.column_stack([distances * np.cos(headings), distances * np.sin(headings), turns])
        else:
            moves = np.outer(sides * distances, [1, 0, 0])
        return cls(rng.uniform(*PROGRESS[view]), moves)

    @property
    def is_shoving(self) -> bool:
        return self.episode is not None and self.done is None

    def advance(self, physics: ScenePhysics, steps: int) -> None:
        """Let the physics take that many steps, and shove the object during them if this is the moment."""
        if not self.episode:
            self._watch(physics)
        physics.advance(steps, partial(self._act, physics) if self.is_shoving else None)

    def _watch(self, physics: ScenePhysics) -> None:
        if any(physics.truth(disturbed=False).touching):
            self.touched_at = physics.time
        is_at_work = physics.time <= self.touched_at + AT_WORK_FOR
        if not is_at_work or physics.time < self.looked_at + LOOKS_EVERY:
            return
        if _progress(physics) < self.progress:
            return
        self.looked_at = physics.time
        self.move = next((move for move in self.moves if _has_room(physics, move)), None)
        if self.move is not None:
            self.episode = Episode(0, physics.time, physics.pose, physics.grip)

    def _act(self, physics: ScenePhysics) -> None:
        """Set the hand's forces for one step of the physics."""
        if self.episode is None or self.move is None or self.done:
            return
        seconds = max(np.hypot(*self.move[:2]) / SHOVING_SPEED, abs(self.move[2]) / TURNING_SPEED)
        if hand(physics, self.episode, self.move, seconds):
            moved = physics.pose - self.episode.pose
            self.done = Disturbed("shove", self.episode.began, float(np.hypot(*moved[:2])))
            physics.push(np.zeros(2), 0)
        elif not physics.upright:
            physics.hold_flat(BANDWIDTH)


def _progress(physics: ScenePhysics) -> float:
    """Return the share of the way to the goal that the object has come. A turn counts by how far its rim moves."""
    scene = physics.described
    radius = np.linalg.norm(physics.solid.shape.outline, axis=1).max()
    misses = scene.goal.miss(np.array([scene.start, physics.x[:3]]))
    at_first, now = np.linalg.norm(misses * (1, 1, radius), axis=1)
    return 1 - now / at_first if at_first else 1.0


def _has_room(physics: ScenePhysics, move: np.ndarray) -> bool:
    """Say whether the move keeps the object, and each finger that it sweeps along, out of the fixed bodies."""
    scene = physics.described
    fixed = shapely.union_all([shapely.Polygon(body.outline) for body in scene.fixed])
    poses = physics.pose + np.outer(np.linspace(0, 1, 9), move)
    swept = shapely.union_all([shapely.Polygon(placed(physics.solid.shape.outline, pose)) for pose in poses])
    if fixed.intersects(swept.buffer(-OVERLAP)):
        return False
    last = shapely.Polygon(placed(physics.solid.shape.outline, poses[-1]))
    for finger, at in zip(scene.fingers, physics.grip.reshape(-1, 2), strict=True):
        if last.distance(shapely.Point(at)) < finger.radius - OVERLAP:
            path = shapely.LineString([at, at + move[:2]])
            if fixed.distance(path) < finger.radius - OVERLAP:
                return False
    if not physics.upright:
        return True
    lowest = _ground(fixed, *poses[0, :2]) - abs(move[0]) / 2  # It may go down a slope, but not over an edge.
    return all(_ground(fixed, poses[-1, 0] + side, poses[-1, 1]) > lowest for side in (-SUPPORT, SUPPORT))


def _ground(fixed: shapely.Geometry, x: float, y: float) -> float:
    """Return the height of what lies under a point."""
    below = shapely.intersection(fixed, shapely.LineString([(x, y), (x, y - 100)]))
    return -inf if below.is_empty else below.bounds[3]
