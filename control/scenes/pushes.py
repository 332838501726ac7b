"""Pushes of one finger that sticks, seen from above.

The table's limit surface is an ellipsoid, so the centre of mass moves along the force, and the object turns by the
force's moment arm over the square of the table's radius for each metre. A push is therefore fixed by its path.
"""

from math import pi
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import least_squares

from ..contact.geometry import cross, dot, position, rotation
from ..contact.model import table_radii
from .clearance import Clearance
from .rim import SAMPLES, SLIP, Rim
from .workspace import Workspace

HEADINGS = 120  # cells of the table of arcs, round the circle
ARMS = 61  # and from the most negative moment arm to the most positive
ROOM = 0.008  # metres to each side of the finger in which feedback should find the same face
STEPS = 24  # of a push's path
WAVES = 3  # sines that bend a push away from an arc
MOST_CONE = 0.95  # the share of the lowest friction cone that a push may use
EASY_CONE = 0.4  # up to this share, it costs nothing
ARRIVAL = 5e-4  # metres by which a push may miss its end

CONE_COST = 3.0  # seconds, for a push that uses its whole cone all the way
CORNER_COST = 3.0  # for one that has no room at all
TIP_COST = 10.0  # for each size that the object is pushed by the very tip of a corner, off which the finger slips
UNCERTAINTY_COST = 3.0  # for one that the finger cannot make at an end of the range of the table's radius


class Push(NamedTuple):
    place: float  # on the rim, at the start
    poses: np.ndarray
    strain: float  # in seconds
    radius_share: float


class Arcs(NamedTuple):
    """Motions with a constant twist. Each field is an array."""

    heading: np.ndarray  # of the centre of mass, in the object's frame
    length: np.ndarray
    turn: np.ndarray

    @classmethod
    def between(cls, starts: np.ndarray, ends: np.ndarray, turn: np.ndarray) -> "Arcs":
        chord = position(ends - starts) * rotation(-starts[..., 2] - turn / 2)
        return cls(np.angle(chord), np.abs(chord) / np.sinc(turn / (2 * pi)) + 1e-9, turn)

    def twists(self, starts: np.ndarray) -> np.ndarray:
        """Return the twists in the scene's axes."""
        motion = self.length * rotation(self.heading + starts[..., 2])
        return np.stack([motion.real, motion.imag, self.turn], axis=-1)


class Pusher:
    """One finger's pushes. A table gives the best place for each line of force."""

    def __init__(self, space: Workspace, rim: Rim, clearance: Clearance) -> None:
        self.rim = rim
        self._space = space
        self._clearance = clearance
        self._cone = np.arctan(rim.friction)
        self._radii = table_radii(space.scene)

        samples = rim.samples
        width = 2 * round(0.002 / rim.spacing) + 1
        self._normals = uniform_filter1d(samples.normal, width, mode="wrap")  # smooth enough to differentiate
        self._room = rim.room(np.arange(SAMPLES) * rim.spacing).min(axis=0)
        self._fill_table()

    def arc_costs(self, arcs: Arcs) -> np.ndarray:
        """Return the strain of pushing along each arc. It is infinite where no place on the rim gives the force."""
        cell = self._cell(arcs, self._radii.middle)
        lever = np.abs(self.rim.samples.point[self._best[cell]])
        rolling = self.rim.radius * np.abs(arcs.turn) / (4 * lever * self._cone)
        cost = self._costs[cell] + CONE_COST * rolling + self._tip_cost(self._room[self._best[cell]], arcs.length)
        for radius in (self._radii.low, self._radii.high):
            cost = cost + np.minimum(self._costs[self._cell(arcs, radius)] / 2, UNCERTAINTY_COST)
        return cost

    def arc_places(self, arcs: Arcs) -> np.ndarray:
        """Return the finger's place halfway along each arc."""
        return self._best[self._cell(arcs, self._radii.middle)] * self.rim.spacing

    def random_arcs(self, lengths: np.ndarray, rng: np.random.Generator) -> Arcs:
        """Return arcs that are easy to push along. A third of them are straight."""
        ease = np.exp(-self._costs)
        ease[:, ARMS // 2] *= ease.sum() / (2 * ease[:, ARMS // 2].sum() + 1e-9)
        heading, arm = np.divmod(rng.choice(ease.size, len(lengths), p=ease.ravel() / ease.sum()), ARMS)
        curvature = (arm / (ARMS // 2) - 1) * self._space.size / self._radii.middle**2
        lengths = np.minimum(lengths, 2 / (np.abs(curvature) + 1e-9))
        return Arcs(heading * 2 * pi / HEADINGS, lengths, curvature * lengths)

    def push(self, start: np.ndarray, end: np.ndarray, middle_place: float) -> Push | None:
        """Optimise a push from near a place. It keeps within the cone, on one face, and clear of the fixed bodies."""
        turn = end[2] - start[2]
        share = float(self.rim.radius_share(middle_place))
        radius = share * self._radii.middle
        length = float(Arcs.between(start, end, turn).length)
        guess = np.array([self.rim.rolled(middle_place, -turn / 2), length, *np.zeros(WAVES)])
        scales = np.array([0.01, 0.01, *np.full(WAVES, min(length / self._space.size, 1) / 4)])

        def residuals(change: np.ndarray) -> np.ndarray:
            poses, cone, room, fingers = self._path(start, turn, radius, guess + scales * change)
            miss = (poses[-1] - end)[:2] / (ARRIVAL / 5)
            strains = [cone, 4 * np.maximum(np.abs(cone) - 0.7, 0), 3 * np.maximum(1 - room / ROOM, 0)]
            nearness = self._clearance.nearness(poses[1:], fingers, self.rim.radius)
            return np.concatenate([miss, *strains, nearness, change[2:] / 2])

        found = least_squares(residuals, np.zeros(len(guess)), method="lm", diff_step=1e-3, max_nfev=90, ftol=1e-2)
        values = guess + scales * found.x
        poses, cone, room, fingers = self._path(start, turn, radius, values)
        touches = self.rim.touch(self.rim.rolled(values[0], poses[:, 2] - start[2])).at(poses)
        is_possible = (
            values[1] > 0
            and self._space.distance(poses[-1], end) < ARRIVAL
            and np.abs(cone).max() < MOST_CONE
            and self.rim.can_stand_off(touches)[[0, -1]].all()
            and self.rim.is_clear(fingers).all()
            and not self._space.overlaps(poses[1:]).any()
        )
        strain = CONE_COST * _cone_strain(np.abs(cone).max()) + CORNER_COST * max(1 - room.min() / ROOM, 0)
        strain += self._tip_cost(room.min(), length)
        return Push(float(values[0]), poses, float(strain), share) if is_possible else None

    def _tip_cost(self, room: np.ndarray, length: np.ndarray | float) -> np.ndarray:
        return TIP_COST * np.maximum(1 - room / (1.5 * SLIP), 0) * length / self._space.size

    def _path(self, start: np.ndarray, turn: float, radius: float, values: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the poses, the share of the cone and the room in each step, and the finger's centre at each pose."""
        place, length, *waves = values
        shares = np.linspace(0, 1, STEPS + 1)
        turned = turn * shares + np.sin(pi * np.outer(shares, np.arange(1, WAVES + 1))) @ waves
        halfway = (turned[1:] + turned[:-1]) / 2
        places = self.rim.rolled(place, halfway)
        points = self.rim.touch(places).point

        arms = radius**2 * np.diff(turned) * STEPS / length
        sines = arms / np.abs(points)
        normals = self._along_rim(self._normals, places)
        # Two directions have this moment. The one that is taken points inwards, unless the face looks at the centre.
        outward = points / np.abs(points)
        angles = np.arcsin(np.clip(sines, -0.999, 0.999))
        forces = outward * rotation(np.where(dot(outward, normals) < 0, pi - angles, angles))
        cone = np.angle(forces / normals) / self._cone
        cone = np.where(np.abs(sines) < 1, cone, 2 * np.abs(sines))

        centres = position(start) + np.r_[0, np.cumsum(forces * rotation(start[2] + halfway))] * length / STEPS
        poses = np.column_stack([centres.real, centres.imag, start[2] + turned])
        fingers = self.rim.touch(self.rim.rolled(place, turned)).at(poses).centre
        return poses, cone, self._along_rim(self._room, places), fingers

    def _along_rim(self, values: np.ndarray, places: np.ndarray) -> np.ndarray:
        whole, share = np.divmod(places / self.rim.spacing, 1)
        index = whole.astype(int)
        return (1 - share) * values[index % SAMPLES] + share * values[(index + 1) % SAMPLES]

    def _fill_table(self) -> None:
        cone = np.linspace(-1, 1, 41)[:, None] * MOST_CONE
        forces = self._normals / np.abs(self._normals) * rotation(cone * self._cone)
        costs = CONE_COST * _cone_strain(np.abs(cone)) + CORNER_COST * np.maximum(1 - self._room / ROOM, 0)
        costs = np.where(self._room > 0, costs, np.inf).ravel()
        shares = self.rim.radius_share(np.arange(SAMPLES) * self.rim.spacing)
        arms = cross(self.rim.samples.point, forces) / shares**2  # that would turn it as much, at the usual radius
        rows, columns = self._line_cell(np.angle(forces).ravel(), arms.ravel())
        worst_first = np.argsort(-costs, kind="stable")
        self._costs = np.full((HEADINGS, ARMS), np.inf)
        self._best = np.zeros((HEADINGS, ARMS), int)
        self._costs[rows[worst_first], columns[worst_first]] = costs[worst_first]
        self._best[rows[worst_first], columns[worst_first]] = worst_first % SAMPLES
        self._costs[:, [0, -1]] = np.inf  # Longer arms than the object has fall into these cells too.

    def _cell(self, arcs: Arcs, table_radius: float) -> tuple[np.ndarray, np.ndarray]:
        return self._line_cell(arcs.heading, table_radius**2 * arcs.turn / arcs.length)

    def _line_cell(self, heading: np.ndarray, arm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        row = np.rint(heading * HEADINGS / (2 * pi)).astype(int) % HEADINGS
        column = np.rint((np.clip(arm / self._space.size, -1, 1) + 1) * (ARMS // 2)).astype(int)
        return row, column


def _cone_strain(share: np.ndarray) -> np.ndarray:
    return np.square(np.maximum(share - EASY_CONE, 0) / (1 - EASY_CONE)) + share / 10
