"""Choosing pushes: the quickest one, two or three that end at the goal.

A push turns the object about a point that is fixed in it. So the first push's centre is known in the world from the
start, the last one's from the goal, and the middle one's lies where two circles cross. That gives the lengths of every
triple of pushes in closed form, and all triples are tried.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import pi, remainder

import numpy as np

from ...limits import Array
from .routing import Router
from .slider import Bounds, Push, arc

BATCH = 128  # plans, cheapest first, that are checked against the bounds at once
MOST_PLANS = 24 * BATCH
SAMPLES = np.linspace(0, 1, 7)  # along each push, for that check
LATENESS = np.array([0.5, 1.0, 2.0])  # an error in the last push costs most, since no later push takes it up
TRESPASS = 50.0  # the cost of leaving the bounds by one tolerance, in changes of contact

Excess = Callable[[Array], Array]  # how far each point is outside a region
Plans = tuple[np.ndarray, np.ndarray, np.ndarray]  # pushes (n × 3, filled with -1 from the left), lengths and costs


@dataclass(frozen=True)
class Costs:
    """A plan costs the time that it takes."""

    push_speed: float
    travel_speed: float
    change: float  # the time to leave one contact and make another, apart from the travel between them
    tolerance: tuple[float, float]  # how near to the goal a plan must end: a distance and an angle


@dataclass(frozen=True)
class Choice:
    """The pushes, by their index and length, and the finger's route to the first."""

    steps: list[tuple[int, float]]
    route: np.ndarray
    cost: float


class Search:
    """The object stays on `table`. `risks` is the further time that a unit length of each push costs, by its errors."""

    def __init__(self, router: Router, pushes: list[Push], table: Bounds, costs: Costs, risks: Array = 0.0) -> None:
        self.slider = router.slider
        self.router = router
        self.pushes = pushes
        self.table = table
        self.costs = costs
        self._velocities = np.array([p.velocity for p in pushes])
        self._spins = np.array([p.spin for p in pushes])
        self._centres = 1j * self._velocities / self._spins
        self._standoffs = np.array([router.standoff(push) for push in pushes])
        self._changes = costs.change + router.distances(self._standoffs, self._standoffs) / costs.travel_speed
        self._rates = 1 / costs.push_speed + LATENESS[:, None] * risks * np.ones(len(pushes))

    def miss(self, pose: Array, goal: Array) -> float:
        """Return how far a pose is from the goal, in tolerances.

        Both the centre of friction and the pose's origin count.
        """
        position, angle = self.slider.body(pose)
        wanted, _ = self.slider.body(goal)
        distance = max(abs(position - wanted), abs(complex(pose[0] - goal[0], pose[1] - goal[1])))
        return max(
            distance / self.costs.tolerance[0], abs(remainder(angle - goal[2], 2 * pi)) / self.costs.tolerance[1]
        )

    def choose(
        self, pose: Array, goal: Array, finger: complex, touching: int | None = None, out_of_view: Excess | None = None
    ) -> Choice | None:
        """Return the best plan, or one to a pose on the way if none stays in bounds.

        None if no push can be reached. `touching` is the push that the finger is at already. `out_of_view` bounds the
        centre of friction.
        """
        start, angle = self.slider.body(pose)
        end, _ = self.slider.body(goal)
        turn = remainder(goal[2] - angle, 2 * pi)
        middle = complex(*np.add(self.table.low, self.table.high) / 2)
        halfway = self.slider.pose((start + end + middle) / 3, angle + turn / 2)
        inwards = self.slider.pose(start + (middle - start) / 4, angle + turn / 8)
        way_out = np.array([self.router.way_out(self.slider.to_body(pose, finger))])
        first = self.router.distances(way_out, self._standoffs)[0] / self.costs.travel_speed
        first[self.router.reach.excess(self.slider.to_world(pose, self._standoffs)) > 0] = np.inf
        if touching is not None:
            first[touching] -= self.costs.change / 2
        found = []
        for aim in (goal, halfway, inwards):
            choice, trespass = self._best(pose, aim, finger, first, out_of_view)
            if choice and trespass < 1:
                return choice
            if choice:
                found.append((trespass, choice))
        return min(found, key=lambda each: each[0])[1] if found else None

    def _best(
        self, pose: Array, goal: Array, finger: complex, first: np.ndarray, out_of_view: Excess | None
    ) -> tuple[Choice | None, float]:
        """Return the cheapest plan, and by how many tolerances it leaves the bounds.

        `first` is the cost of starting each.
        """
        kinds = self._singles(pose, goal), self._pairs(pose, goal), self._triples(pose, goal)
        pushes, lengths, costs = (np.concatenate(parts) for parts in zip(*kinds, strict=True))
        leading = pushes[np.arange(len(pushes)), (pushes >= 0).argmax(axis=1)]
        costs += first[leading]
        if not len(costs):
            return None, np.inf
        kept = np.argpartition(costs, min(MOST_PLANS, len(costs) - 1))[:MOST_PLANS]
        kept = kept[np.lexsort((kept, costs[kept]))]
        pushes = pushes[kept]
        lengths = lengths[kept]
        costs = costs[kept]
        leading = leading[kept]

        already = max(self.table.excess(self.slider.to_world(end, self.slider.hull)).max() for end in (pose, goal))
        trespasses = np.zeros(len(costs))
        checked = np.zeros(len(costs), bool)
        while np.isfinite(costs.min()):
            best = int(costs.argmin())
            if not checked[best]:
                batch = np.flatnonzero(~checked)[:BATCH]
                trespasses[batch] = self._trespass(pose, pushes[batch], lengths[batch], max(already, 0), out_of_view)
                costs[batch] += TRESPASS * self.costs.change * trespasses[batch]
                checked[batch] = True
            elif (route := self.router.route(pose, finger, self.pushes[leading[best]])) is None:
                costs[leading == leading[best]] = np.inf
            else:
                steps = [(int(k), float(t)) for k, t in zip(pushes[best], lengths[best], strict=True) if k >= 0]
                return Choice(steps, route, float(costs[best])), float(trespasses[best])
        return None, np.inf

    def _singles(self, pose: Array, goal: Array) -> Plans:
        """Return each push as far as it comes nearest to the goal."""
        distance, angle = self.costs.tolerance
        wanted = self.slider.to_body(pose, self.slider.body(goal)[0])
        turn = remainder(goal[2] - pose[2], 2 * pi)
        lengths = np.zeros(len(self.pushes))
        lever = distance / angle
        for _ in range(4):
            moved, turned = arc(self._velocities, self._spins, lengths)
            heading = self._velocities * np.exp(1j * turned)
            slope = ((wanted - moved) * heading.conjugate()).real + lever**2 * self._spins * (turn - turned)
            lengths = np.maximum(lengths + slope / (abs(heading) ** 2 + (lever * self._spins) ** 2), 0)
        ends = [self.slider.after(pose, push, length) for push, length in zip(self.pushes, lengths, strict=True)]
        misses = np.array([self.miss(end, goal) for end in ends])
        k = np.flatnonzero((misses < 1) & (lengths > 0))
        return self._priced([k], [lengths[k]], misses[k])

    def _pairs(self, pose: Array, goal: Array) -> Plans:
        """Return those whose two centres are as far apart in the world as in the object, to within the tolerance."""
        in_world, in_body = self._spans(pose, goal)
        misses = abs(abs(in_world) - abs(in_body)) / self.costs.tolerance[0]
        i, k = np.nonzero((misses < 1) & (in_body != 0))
        between = np.angle(in_world[i, k] / in_body[i, k])
        return self._priced(
            [i, k], [self._length(i, between - pose[2]), self._length(k, goal[2] - between)], misses[i, k]
        )

    def _triples(self, pose: Array, goal: Array) -> Plans:
        in_world, in_body = self._spans(pose, goal)
        sides = abs(in_body)
        bearings = np.angle(in_body)
        a = sides[:, :, None]
        b = sides[None]
        base = abs(in_world)[:, None]
        i, j, k = np.nonzero((abs(a - b) < base) & (base < a + b))
        a = sides[i, j]
        b = sides[j, k]
        base = abs(in_world)[i, k]
        bearing = np.angle(in_world)[i, k]
        foot = (a**2 - b**2 + base**2) / (2 * base)
        height = np.sqrt(np.maximum(a**2 - foot**2, 0))
        either = np.array([[1], [-1]])
        second = bearing - bearings[i, j] + either * np.arctan2(height, foot)  # the angle at which the second begins
        third = bearing - bearings[j, k] - either * np.arctan2(height, base - foot)
        lengths = [self._length(i, second - pose[2]), self._length(j, third - second), self._length(k, goal[2] - third)]
        side, n = np.nonzero(sum(lengths) < 2 * np.subtract(self.table.high, self.table.low).sum())
        return self._priced([i[n], j[n], k[n]], [length[side, n] for length in lengths], 0.0)

    def _spans(self, pose: Array, goal: Array) -> tuple[np.ndarray, np.ndarray]:
        """Return the vectors between centres of rotation: in the world, from start to goal, and in the body."""
        starts = self.slider.to_world(pose, self._centres)
        ends = self.slider.to_world(goal, self._centres)
        return ends - starts[:, None], self._centres - self._centres[:, None]

    def _length(self, push: np.ndarray, turn: np.ndarray) -> np.ndarray:
        turns = turn * (np.sign(self._spins) / (2 * pi))[push]
        return (turns - np.floor(turns)) * (2 * pi / abs(self._spins))[push]

    def _priced(self, pushes: list[np.ndarray], lengths: list[np.ndarray], misses: Array) -> Plans:
        costs = self.costs.change * (1 + misses**2) + np.zeros(len(pushes[0]))
        for n, rates in enumerate(self._rates[3 - len(pushes) :]):
            costs += rates[pushes[n]] * lengths[n] + (self._changes[pushes[n - 1], pushes[n]] if n else 0)
        unused = [np.full(len(costs), -1)] * (3 - len(pushes))
        return np.column_stack(unused + pushes), np.column_stack([0 * each for each in unused] + lengths), costs

    def _trespass(
        self, pose: Array, pushes: np.ndarray, lengths: np.ndarray, allowed: float, out_of_view: Excess | None
    ) -> np.ndarray:
        """Return by how many tolerances each plan takes the object off the table, or the finger out of its reach."""
        position, angle = (np.full((len(pushes), 1), part) for part in self.slider.body(pose))
        worst = np.zeros(len(pushes))
        for push, length in zip(pushes.T[:, :, None], lengths.T[:, :, None], strict=True):
            moves, turns = arc(self._velocities[push], self._spins[push], length * SAMPLES)
            position = position[:, -1:] + moves * np.exp(1j * angle[:, -1:])
            angle = angle[:, -1:] + turns
            facing = np.exp(1j * angle)
            off_table = self.table.excess(position[..., None] + facing[..., None] * self.slider.hull).max(axis=2)
            out_of_reach = np.where(push < 0, 0, self.router.reach.excess(position + facing * self._standoffs[push]))
            worst = np.maximum(worst, np.maximum(off_table - allowed, out_of_reach).max(axis=1))
            if out_of_view:
                worst = np.maximum(worst, out_of_view(position).max(axis=1))
        return worst / self.costs.tolerance[0]
