"""The quickest one, two or three steady pushes that end at a goal, on a table with nothing in the way.

A steady push turns the object about a point that is fixed in it. So the first push's centre is known from the start,
the last one's from the goal, and the middle one's lies where two circles cross. That gives the lengths of every triple
of pushes in closed form, and all triples are tried. Their forces lie along the normal, so they need no friction.
"""

from math import pi
from typing import NamedTuple

import numpy as np

from ..contact.geometry import cross, position, rotation
from ..contact.model import coordinates
from ..contact.scene import wrap
from .modes import screw
from .moves import STROKE_COST
from .rim import SAMPLES, Rim
from .workspace import Workspace, placed

COUNT = 40  # the most pushes that are combined
ROOMS = (0.006, 0.003, 0.0015)  # metres of its face to each side of a push. They are tried in turn.
STRAIGHT = 1e-4  # the least turn in a travel of one size, so that every push has a centre of rotation
WEAK_TURN = 0.3  # in the same unit. An outline that turns no better than this is also pushed at a slant,
SLANT = 0.7  # by this share of the least friction.
UNLIKE = 0.02  # the least difference between the twists of two pushes
NEAR_ENOUGH = 0.55  # the share of the goal's tolerance within which one or two pushes may end
TURN_COSTS = np.array([0.3, 0.6, 1.2])  # seconds for each radian. No later push takes up the error of the last.
CORNER_COST = 0.3  # of the time of a push that has no room beside it
MOST_PLANS = 1024


class Plans(NamedTuple):
    """Each row is a series of three pushes. One that has fewer begins with pushes of no length."""

    pushes: np.ndarray
    lengths: np.ndarray  # that the centre of mass travels
    costs: np.ndarray


class SteadyPushes:
    """A set of pushes that are as unlike as can be. Each field is an array with an entry for each."""

    def __init__(self, space: Workspace, rim: Rim) -> None:
        self._space = space
        self._rim = rim
        self.places, self.headings, self.curvatures = _most_unlike(space, *_candidates(space, rim))
        touches = rim.touch(self.places)
        self.fingers = touches.centre
        self._centres = 1j * self.headings / self.curvatures
        cramp = np.maximum(1 - rim.room(self.places).min(axis=0) / (2 * ROOMS[0]), 0)
        finger_travel = np.abs(self.headings + 1j * self.curvatures * touches.point)
        seconds = finger_travel / space.speed * (1 + CORNER_COST * cramp)
        self._rates = seconds + TURN_COSTS[:, None] * np.abs(self.curvatures)

    def plans(self, start: np.ndarray, goal: np.ndarray, finger: complex) -> Plans:
        """Return the plans from a start to a goal, cheapest first. The `finger` must first go round to each."""
        kinds = self._singles(start, goal), self._pairs(start, goal), self._triples(start, goal)
        pushes, lengths, costs = (np.concatenate(parts) for parts in zip(*kinds, strict=True))
        first = pushes[np.arange(len(pushes)), (lengths > 0).argmax(axis=1)]
        in_body = (finger - position(start)) * rotation(-start[2])
        nearest = np.abs(self._rim.samples.centre - in_body).argmin() * self._rim.spacing
        costs += self._going_round(nearest, self.places)[first]
        kept = np.argpartition(costs, MOST_PLANS)[:MOST_PLANS] if len(costs) > MOST_PLANS else np.arange(len(costs))
        kept = kept[np.lexsort((kept, costs[kept]))]
        return Plans(pushes[kept], lengths[kept], costs[kept])

    def paths(self, start: np.ndarray, plans: Plans, steps: int) -> np.ndarray:
        """Return poses along the plans. The axes are the plan, the push, the step and the pose."""
        shares = np.linspace(0, 1, steps + 1)[:, None, None]
        poses = np.tile(start, (len(plans.costs), 1))
        paths = []
        for push, length in zip(plans.pushes.T, plans.lengths.T, strict=True):
            paths.append(self._after(poses, push, length, shares))
            poses = paths[-1][-1]
        return np.transpose(paths, (2, 0, 1, 3))

    def _after(
        self, poses: np.ndarray, pushes: np.ndarray, lengths: np.ndarray, shares: np.ndarray | float = 1.0
    ) -> np.ndarray:
        motion = lengths * self.headings[pushes] * rotation(poses[..., 2])
        return screw(poses, shares * np.stack([motion.real, motion.imag, lengths * self.curvatures[pushes]], axis=-1))

    def _singles(self, start: np.ndarray, goal: np.ndarray) -> Plans:
        """Return each push as far as it comes nearest to the goal, if that is near enough."""
        tolerance = self._space.scene.tolerance
        lever = tolerance.position / tolerance.angle
        every = np.arange(len(self.places))
        lengths = np.zeros(len(every))
        for _ in range(4):  # Gauss-Newton
            poses = self._after(start, every, lengths)
            along = (position(goal - poses) / (self.headings * rotation(poses[:, 2]))).real
            turn = wrap(goal[2] - poses[:, 2])
            change = (along + lever**2 * self.curvatures * turn) / (1 + (lever * self.curvatures) ** 2)
            lengths = np.maximum(lengths + change, 0)
        shares = self._space.goal_share(self._after(start, every, lengths))
        (near,) = np.nonzero((shares < NEAR_ENOUGH) & (lengths > 0))
        return self._priced([near], [lengths[near]], shares[near])

    def _pairs(self, start: np.ndarray, goal: np.ndarray) -> Plans:
        """Return those whose two centres are nearly as far apart on the table as in the object."""
        on_table, in_body = self._spans(start, goal)
        shares = np.abs(np.abs(on_table) - np.abs(in_body)) / self._space.scene.tolerance.position
        first, second = np.nonzero((shares < NEAR_ENOUGH) & (in_body != 0))
        between = np.angle(on_table[first, second] / in_body[first, second])
        lengths = [self._length(first, between - start[2]), self._length(second, goal[2] - between)]
        return self._priced([first, second], lengths, shares[first, second])

    def _triples(self, start: np.ndarray, goal: np.ndarray) -> Plans:
        """The three centres make a triangle, which may lie on either side of its base."""
        on_table, in_body = self._spans(start, goal)
        sides = np.abs(in_body)
        bases = np.abs(on_table)[:, None]
        is_triangle = (np.abs(sides[..., None] - sides) < bases) & (bases < sides[..., None] + sides)
        first, second, third = np.nonzero(is_triangle)

        base = np.abs(on_table)[first, third]
        foot = (sides[first, second] ** 2 - sides[second, third] ** 2 + base**2) / (2 * base)
        height = np.array([[1], [-1]]) * np.sqrt(np.maximum(sides[first, second] ** 2 - foot**2, 0))
        bearing = np.angle(on_table)[first, third]
        second_begins = bearing - np.angle(in_body)[first, second] + np.arctan2(height, foot)
        third_begins = bearing - np.angle(in_body)[second, third] - np.arctan2(height, base - foot)
        lengths = [
            self._length(first, second_begins - start[2]).ravel(),
            self._length(second, third_begins - second_begins).ravel(),
            self._length(third, goal[2] - third_begins).ravel(),
        ]
        return self._priced([np.tile(each, 2) for each in (first, second, third)], lengths, np.zeros(2 * len(first)))

    def _spans(self, start: np.ndarray, goal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the vectors between two centres of rotation: on the table, from start to goal, and in the object."""
        on_table = placed(self._centres, goal) - placed(self._centres, start)[:, None]
        return on_table, self._centres - self._centres[:, None]

    def _length(self, pushes: np.ndarray, turns: np.ndarray) -> np.ndarray:
        """Return how far each push goes until the object has turned by so much, give or take whole turns."""
        curvatures = self.curvatures[pushes]
        return (turns * np.sign(curvatures)) % (2 * pi) / np.abs(curvatures)

    def _priced(self, pushes: list[np.ndarray], lengths: list[np.ndarray], goal_shares: np.ndarray) -> Plans:
        unused = 3 - len(pushes)
        costs = STROKE_COST * (len(pushes) + goal_shares**2)
        for number, rates in enumerate(self._rates[unused:]):
            costs += rates[pushes[number]] * lengths[number]
            if number:
                costs += self._going_round(self.places[pushes[number - 1]], self.places[pushes[number]])
        padding = ((0, 0), (unused, 0))
        return Plans(np.pad(np.column_stack(pushes), padding), np.pad(np.column_stack(lengths), padding), costs)

    def _going_round(self, places: np.ndarray, others: np.ndarray) -> np.ndarray:
        apart = np.abs(places - others)
        return np.minimum(apart, self._rim.length - apart) / self._space.scene.pace.travel_speed


def _candidates(space: Workspace, rim: Rim) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the place, the heading and the curvature of each push that has room."""
    every = np.arange(0, SAMPLES, 2) * rim.spacing
    rooms = rim.room(every).min(axis=0)
    room = next((room for room in ROOMS if _surround(rim.touch(every[rooms >= room]).normal)), ROOMS[-1])
    places = every[rooms >= room]
    headings = rim.touch(places).normal

    def curvatures(places: np.ndarray, headings: np.ndarray) -> np.ndarray:
        radii = rim.radius_share(places) * space.nominal.table_radius
        found = cross(rim.touch(places).point, headings) / radii**2
        return np.copysign(np.maximum(np.abs(found), STRAIGHT / space.size), found)

    turns = space.size * curvatures(places, headings)
    if min(turns.max(initial=0), -turns.min(initial=0)) < WEAK_TURN:
        slants = rotation(np.arctan(SLANT * rim.friction) * np.array([[-1], [0], [1]]))
        places = np.tile(places, 3)
        headings = (slants * headings).ravel()
    return places, headings, curvatures(places, headings)


def _surround(headings: np.ndarray) -> bool:
    """Say whether every direction is less than a right angle from one of these."""
    angles = np.sort(np.angle(headings))
    return len(angles) > 0 and np.diff(angles, append=angles[0] + 2 * pi).max() < 0.9 * pi


def _most_unlike(
    space: Workspace, places: np.ndarray, headings: np.ndarray, curvatures: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sample the twists by farthest points, and favour the straight ones since they carry furthest."""
    turns = space.nominal.table_radius * curvatures
    twists = np.column_stack([coordinates(headings), 2 * turns]) / np.hypot(1, turns)[:, None]
    favour = 1 + np.exp(-np.abs(twists[:, 2]) / 0.1)
    distances = np.full(len(places), 10.0)
    chosen = []
    while len(chosen) < COUNT and distances.max(initial=0) > UNLIKE:
        chosen.append(int((distances * favour).argmax()))
        distances = np.minimum(distances, np.linalg.norm(twists - twists[chosen[-1]], axis=1))
    return places[chosen], headings[chosen], curvatures[chosen]
