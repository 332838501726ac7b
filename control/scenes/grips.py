"""Which grips can hold the object all along a path, seen from the side. Thousands are tested at once.

A grip holds if forces within the friction cones of its fingers and of the supports can balance the object's weight. In
the plane, three edges of those cones are always enough, so every three are tried.
"""

from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..contact.geometry import as_points, position, wrench
from ..contact.scene import GRAVITY
from .moves import Supports
from .rim import Rim, Touch
from .workspace import Workspace

PLACES = {1: 120, 2: 48}  # round the object, for a grip of one finger and for each finger of a pinch
FORCE_SHARE = 0.8  # of the most that a plan may press with. The rest is for margins and feedback.
BETWEEN_FINGERS = 0.003  # metres
MOST_SUPPORTS = 4

# What a grip costs, in seconds.
PER_FINGER = 0.5
PER_METRE_AWAY = 3.0
FOR_FORCE = 0.15  # for each weight of the object with which the fingers must press, on average
FOR_TIGHTNESS = 4.0  # if it holds all the way only without a margin


class Margin(NamedTuple):
    cone: float  # the share of each sticking contact's lowest friction that may be used
    bend: float  # the share of a place's bend that is taken off the finger's cone
    shift: float  # how far to either side the centre of mass may be, as a share of the object's size


NEEDED = Margin(cone=0.95, bend=0.0, shift=0.0)
WANTED = Margin(cone=0.7, bend=0.7, shift=0.06)


@dataclass(frozen=True)
class Grips:
    """Grips by the same fingers, that have held so far."""

    space: Workspace
    fingers: tuple[int, ...]
    rims: tuple[Rim, ...]
    angle: float  # of the object, at the start
    places: np.ndarray  # a row for each grip, and a column for each finger
    first_cost: np.ndarray
    strain: np.ndarray  # the cost of force and of tightness, summed over the steps
    steps: int = 0

    @classmethod
    def every(cls, space: Workspace, rims: list[Rim], x: np.ndarray) -> list["Grips"]:
        """Return all grips of one or two fingers that have room to take hold in the state `x`."""
        found = []
        for count, samples in PLACES.items():
            for fingers in combinations(range(len(rims)), count):
                own = tuple(rims[finger] for finger in fingers)
                axes = [np.linspace(0, rim.length, samples, endpoint=False) for rim in own]
                places = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, count)
                grips = cls(space, fingers, own, x[2], places, np.zeros(len(places)), np.zeros(len(places)))
                centres = np.column_stack([touch.centre for touch in grips._touches(x[:3])])
                away = np.abs(centres - as_points(x[3:])[list(fingers)]).sum(axis=1)
                grips = replace(grips, first_cost=PER_FINGER * count + PER_METRE_AWAY * away)
                found.append(grips.able_to_let_go(x[:3]))
        return found

    def __len__(self) -> int:
        return len(self.places)

    @property
    def costs(self) -> np.ndarray:
        return self.first_cost + self.strain / max(self.steps, 1)

    def able_to_let_go(self, pose: np.ndarray) -> "Grips":
        touches = self._touches(pose)
        has_room = [rim.can_stand_off(touch) for rim, touch in zip(self.rims, touches, strict=True)]
        return self._keep(np.all(has_room, axis=0))

    def through(self, pose: np.ndarray, supports: Supports, end: np.ndarray) -> "Grips":
        """Return those that hold the object in one more step, from `pose` to `end`."""
        grips = self._with_room(end)
        force = grips._least_force(pose, supports, NEEDED)
        most = FORCE_SHARE * self.space.scene.servo.force / (self.space.scene.object.mass.high * GRAVITY)
        holds = force <= most * len(self.fingers)
        grips = grips._keep(holds)
        easy_force = grips._least_force(pose, supports, WANTED)
        is_easy = easy_force <= most * len(self.fingers)
        strain = np.where(is_easy, FOR_FORCE * easy_force, FOR_TIGHTNESS + FOR_FORCE * force[holds])
        return replace(grips, strain=grips.strain + np.minimum(strain, 2 * FOR_TIGHTNESS), steps=self.steps + 1)

    def best(self, count: int) -> list[tuple[dict[int, float], float]]:
        """Return the places and the cost of the cheapest grips that differ clearly from each other."""
        costs = self.costs.copy()
        chosen = []
        while len(chosen) < count and np.isfinite(costs).any():
            index = int(costs.argmin())
            # Of grips that cost about the same, the middle one is furthest from those that do not hold.
            apart = np.abs(self.places - self.places[index]).max(axis=1)
            alike = np.flatnonzero((apart < self.space.size / 2) & (costs < costs[index] + 0.1))
            index = alike[np.abs(self.places[alike] - self.places[alike].mean(axis=0)).sum(axis=1).argmin()]
            chosen.append((dict(zip(self.fingers, self.places[index].tolist(), strict=True)), float(costs[index])))
            costs[np.abs(self.places - self.places[index]).max(axis=1) < self.space.size / 6] = np.inf
        return chosen

    def _keep(self, kept: np.ndarray) -> "Grips":
        return replace(self, places=self.places[kept], first_cost=self.first_cost[kept], strain=self.strain[kept])

    def _touches(self, pose: np.ndarray) -> list[Touch]:
        turn = pose[2] - self.angle
        return [
            rim.touch(rim.rolled(places, turn)).at(pose) for rim, places in zip(self.rims, self.places.T, strict=True)
        ]

    def _with_room(self, pose: np.ndarray) -> "Grips":
        touches = self._touches(pose)
        has_room = [touch.is_open & rim.is_clear(touch.centre) for rim, touch in zip(self.rims, touches, strict=True)]
        if len(touches) == 2:
            least = self.rims[0].radius + self.rims[1].radius + BETWEEN_FINGERS
            has_room.append(np.abs(touches[0].centre - touches[1].centre) > least)
        return self._keep(np.all(has_room, axis=0))

    def _least_force(self, pose: np.ndarray, supports: Supports, margin: Margin) -> np.ndarray:
        """Return the fingers' least total force in the worst of the ranges, in weights, or else infinity."""
        scene = self.space.scene
        of_fingers = []
        for rim, touch in zip(self.rims, self._touches(pose), strict=True):
            half_angle = np.maximum(np.arctan(margin.cone * rim.friction) - margin.bend * touch.bend, 0)
            for side in (-1, 1):
                of_fingers.append(wrench(touch.normal * np.exp(1j * side * half_angle), touch.point - position(pose)))

        shift = scene.object.centre_within + margin.shift * self.space.size
        shifts = (-shift, shift) if shift else (0.0,)
        worst = np.zeros(len(self))
        for of_supports in _support_edges(self.space, supports, margin):
            edges = np.stack([*of_fingers, *(np.broadcast_to(edge, (len(self), 3)) for edge in of_supports)])
            for moment in shifts:
                worst = np.maximum(worst, _least_of_triples(edges, len(of_fingers), moment))
        return worst


def _support_edges(space: Workspace, supports: Supports, margin: Margin) -> list[np.ndarray]:
    """Return the wrenches that the supports can give: at their lowest friction, and if any slides, at their highest."""
    ranges = [space.scene.fixed[body].friction for body in supports.body]
    cases = []
    for end in ("low", "high") if supports.slip.any() else ("low",):
        edges = []
        for arm, normal, slip, friction in zip(supports.arm, supports.normal, supports.slip, ranges, strict=True):
            ratios = (
                [-slip * getattr(friction, end)] if slip else [-margin.cone * friction.low, margin.cone * friction.low]
            )
            edges += [wrench(normal * (1 + 1j * ratio), arm) for ratio in ratios]
        cases.append(np.reshape(edges[: 2 * MOST_SUPPORTS], (-1, 3)))
    return cases


def _least_of_triples(edges: np.ndarray, finger_edges: int, moment: float) -> np.ndarray:
    """Return the least sum over the first `finger_edges` with which some three edges give the wrench (0, 1, moment).

    The axes of `edges` are the edge, the grip and the wrench. Each triple is solved by Cramer's rule.
    """
    triples = _triples(len(edges))
    sideways, upward, turning = np.moveaxis(edges, -1, 0)
    turning = turning - moment * upward
    crossed = sideways[:, None] * turning - turning[:, None] * sideways
    minors = crossed[triples[[1, 2, 0]], triples[[2, 0, 1]]]
    with np.errstate(divide="ignore", invalid="ignore"):
        amounts = minors / (minors * upward[triples]).sum(axis=0)
        force = (amounts * (triples < finger_edges)[..., None]).sum(axis=0)
    return np.where((amounts.min(axis=0) > -1e-9) & (force >= 0), force, np.inf).min(axis=0, initial=np.inf)


@cache
def _triples(count: int) -> np.ndarray:
    return np.array(list(combinations(range(count), 3)), int).reshape(-1, 3).T
