"""The search of a top view: the shortest path on a roadmap of poses, each two of which one arc joins.

An arc's cost is first guessed from tables. Only those on the best path are optimised into true pushes.
"""

from itertools import pairwise
from math import pi

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from ..contact.geometry import Edges, as_points, dot, position, rotation
from ..contact.scene import wrap
from .clearance import TIGHT, WANTED, Clearance
from .modes import screw
from .moves import STROKE_COST, UNSUPPORTED, Leg, Move
from .pushes import Arcs, Pusher
from .rim import Rim
from .steady import SteadyPushes
from .workspace import Workspace, placed

ROUNDS = 5  # in each of which the roadmap grows
GOALS = 8  # poses within the goal
GROWN = 150  # poses that are tried in each round: from the start, from the goal, and anywhere
KEPT = 100  # of each of those three kinds
MOST_PUSHES = 50  # that are optimised in each round
WELL_INSIDE = 0.25  # the share of the goal's tolerance over which its poses are spread
INSIDE = 0.6  # the share within which any other pose will do
NUDGES = 4000  # pushes from the start that are tried for that
CHECKS = 7  # poses of an arc at which its clearance is guessed
BENDABLE = 0.004  # metres by which an arc may enter a fixed body, since a push can bend round that much
SEEDS = 3  # plans of steady pushes with which the roadmap of an open table begins
SHORTEST = 0.002  # metres

NEARNESS_COST = 3.0  # seconds, for an arc that touches a fixed body all the way
ENTERING_COST = 4.0  # for one that enters by BENDABLE
EXACT_TURN = 0.15  # radians of steering that double that cost
LAST_TURN_COST = 2.0  # for each radian of the last push, which is the less exact the more it turns
OFF_CENTRE_COST = 8.0  # for the whole of the tolerance, beyond WELL_INSIDE
TURN_COST = 0.5  # for each radian of any push


class TopSearch:
    def __init__(self, space: Workspace, rims: list[Rim], x: np.ndarray) -> None:
        self._space = space
        self._finger = int(np.argmax([rim.friction for rim in rims]))
        self._clearance = Clearance(space)
        self._pusher = Pusher(space, rims[self._finger], self._clearance)
        self._rng = np.random.default_rng(0)
        self._area = Edges.of([np.array(space.scene.area) @ [1, 1j]] if space.scene.area else [])

        self._at = as_points(x[3:])[self._finger]
        self._poses = x[None, :3]
        self._ending_costs = np.array([np.inf])
        self._add(self._goals(), most_share=1.0)
        self._allowed = max(self._outside(self._poses).max(), 0.0)  # The start and the goal may lie outside the area.
        self._add(self._nudged())
        self._guesses = np.zeros((0, 0))
        self._moves: dict[tuple[int, int], Move | None] = {}
        self._steady: dict[tuple[int, int], float] = {}  # the place of each edge that is a steady push
        self._rounds = 0
        self._pushes_left = 0

    @property
    def tried(self) -> str:
        arcs = np.isfinite(self._guesses).sum()
        return f"{arcs} pushes of one finger among {len(self._poses)} poses, of which it optimised {len(self._moves)}"

    def best(self) -> list[Move] | None:
        while True:
            path = self._shortest_path()
            unknown = [edge for edge in pairwise(path) if edge not in self._moves]
            if path and not unknown:
                return self._joined(path)
            if path and self._pushes_left > 0:
                self._optimise_until_one_fails(unknown)
            elif known := self._shortest_path(known_only=True):
                return self._joined(known)
            elif not self._guesses.size and self._space.fixed.is_empty and len(self._poses) > 1:
                self._seed()
            elif self._rounds < ROUNDS and len(self._poses) > 1:
                self._grow()
            else:
                return None

    def _outside(self, poses: np.ndarray) -> np.ndarray:
        """Return how far outside the scene's area each pose is."""
        area = self._area
        return dot(position(poses)[..., None] - area.start, area.outward).max(axis=-1, initial=-np.inf)

    def _strays(self, paths: np.ndarray) -> np.ndarray:
        """Say of each path whether it leaves the area. Its poses run along the first axis."""
        return self._outside(paths).max(axis=0) > self._allowed + BENDABLE

    def _goals(self) -> np.ndarray:
        """Return poses well inside the goal. A free coordinate stays near the start's, or varies if that is blocked."""
        space = self._space
        scene = space.scene
        count = 40 * GOALS
        wanted = np.array([scene.goal.x, scene.goal.y, scene.goal.theta], float)
        spread = np.linspace(0, 1, count)[:, None] * self._rng.uniform(-1, 1, (count, 3))
        tolerance = np.array(
            [0.6 * scene.tolerance.position, 0.6 * scene.tolerance.position, 0.9 * scene.tolerance.angle]
        )
        reach = np.array([4 * space.size, 4 * space.size, pi])
        free = space.own(self._poses[0]) + np.sign(spread) * np.sqrt(np.abs(spread)) * reach
        poses = space.centred(np.where(np.isnan(wanted), free, wanted + spread * tolerance))
        poses = poses[~space.overlaps(poses)]
        ranks = np.maximum(space.goal_share(poses), WELL_INSIDE) + 2 * _nearness(self._clearance.of_poses(poses))
        return poses[np.argsort(ranks, kind="stable")[: GOALS * (1 + 2 * np.isnan(wanted).any())]]

    def _nudged(self) -> np.ndarray:
        """Return poses in the goal that one push reaches from the start. Beside a wall, there may be no other way."""
        start = self._poses[0]
        distance = self._space.distance(self._space.goal_miss(start), np.zeros(3))
        arcs = self._pusher.random_arcs(distance * self._rng.uniform(0.2, 2.5, NUDGES), self._rng)
        poses = screw(start, arcs.twists(start))
        poses = poses[np.argsort(self._space.goal_share(poses))[: 10 * GOALS]]
        return poses[(self._space.goal_share(poses) < INSIDE) & ~self._space.overlaps(poses)][:GOALS]

    def _seed(self) -> None:
        """Add the best plans of steady pushes. On an open table, the roadmap seldom needs more than those."""
        space = self._space
        start = self._poses[0]
        steady = SteadyPushes(space, self._pusher.rim)
        plans = steady.plans(start, self._poses[1], self._at)
        paths = steady.paths(start, plans, CHECKS - 1)
        fingers = placed(steady.fingers[plans.pushes][:, :, None, None], paths)
        is_in_reach = self._pusher.rim.is_clear(fingers[..., 0]) | (plans.lengths == 0)[..., None]
        has_no_loop = (np.abs(paths[:, :, -1, 2] - paths[:, :, 0, 2]) < pi).all(axis=1)
        stays = ~self._strays(paths.reshape(len(paths), 3 * CHECKS, 3).swapaxes(0, 1))
        (usable,) = np.nonzero(is_in_reach.all(axis=(1, 2)) & has_no_loop & stays)

        for plan in usable[:SEEDS]:
            last = 0
            for push, length, path in zip(plans.pushes[plan], plans.lengths[plan], paths[plan], strict=True):
                if length > 0:
                    edge = last, len(self._poses)
                    last = len(self._poses)
                    self._add(path[-1:])
                    self._steady[edge] = float(steady.places[push])
        self._guess_new_arcs(0)
        for edge in self._steady:
            self._guesses[edge] = self._plain_costs(self._arc(*edge), edge[1])
        self._pushes_left = MOST_PUSHES

    def _grow(self) -> None:
        """Add poses that one push joins to what the start or the goal has reached, and some anywhere."""
        space = self._space
        from_start = np.array([0])
        to_goal = np.flatnonzero(np.isfinite(self._ending_costs))
        if self._guesses.size:
            graph = self._graph(self._costs())
            from_start = np.flatnonzero(np.isfinite(dijkstra(graph, indices=0)))
            to_goal = np.flatnonzero(np.isfinite(dijkstra(graph.T, indices=to_goal, min_only=True)))
        to_go = float(space.distance(space.goal_miss(self._poses[0]), np.zeros(3)))
        span = to_go + 2 * space.size * (1 + self._rounds)

        added = [self._pushed(from_start, span, 1), self._pushed(to_goal, span, -1), self._anywhere(span)]
        self._add(np.vstack([poses[~(space.overlaps(poses) | self._strays(poses[None]))][:KEPT] for poses in added]))
        self._guess_new_arcs(len(self._guesses))
        self._rounds += 1
        self._pushes_left = MOST_PUSHES

    def _add(self, poses: np.ndarray, most_share: float = INSIDE) -> None:
        """A path may end at those that use no more than `most_share` of the goal's tolerance."""
        shares = self._space.goal_share(poses)
        costs = np.where(shares <= most_share, OFF_CENTRE_COST * np.maximum(shares - WELL_INSIDE, 0), np.inf)
        self._poses = np.vstack([self._poses, poses])
        self._ending_costs = np.r_[self._ending_costs, costs]

    def _pushed(self, among: np.ndarray, span: float, sense: int) -> np.ndarray:
        """Return where easy pushes lead from these poses, or with a `sense` of −1, where they come from."""
        starts = self._poses[self._rng.choice(among, 8 * GROWN)]
        arcs = self._pusher.random_arcs(span * self._rng.uniform(0.1, 1, len(starts)) ** 2, self._rng)
        path = screw(starts, sense * np.linspace(0, 1, CHECKS)[1:, None, None] * arcs.twists(starts))
        return path[-1, self._clearance.of_poses(path).min(axis=0) > -BENDABLE / 4]

    def _anywhere(self, span: float) -> np.ndarray:
        """Half of them lie square to the start or to the goal, as a passage often needs."""
        ends = self._poses[: 1 + GOALS]
        margin = min(span / 2, 3 * self._space.size * (1 + self._rounds))
        places = self._rng.uniform(ends[:, :2].min(axis=0) - margin, ends[:, :2].max(axis=0) + margin, (GROWN, 2))
        square = ends[self._rng.integers(2, size=GROWN), 2] + self._rng.integers(4, size=GROWN) * pi / 2
        return np.column_stack([places, np.where(np.arange(GROWN) % 2, square, self._rng.uniform(-pi, pi, GROWN))])

    def _guess_new_arcs(self, old: int) -> None:
        total = len(self._poses)
        guesses = np.full((total, total), np.inf)
        guesses[:old, :old] = self._guesses
        first, second = np.divmod(np.arange(total * total), total)
        is_new = ((first >= old) | (second >= old)) & (second > 0) & np.isinf(self._ending_costs[first])
        first, second = first[is_new], second[is_new]

        starts = self._poses[first]
        arcs = Arcs.between(starts, self._poses[second], wrap(self._poses[second, 2] - starts[:, 2]))
        costs = self._plain_costs(arcs, second) + self._pusher.arc_costs(arcs)
        possible = np.flatnonzero(np.isfinite(costs) & (arcs.length > SHORTEST))
        arcs = Arcs(*(field[possible] for field in arcs))
        guesses[first[possible], second[possible]] = costs[possible] + self._obstacle_costs(starts[possible], arcs)
        self._guesses = guesses

    def _plain_costs(self, arcs: Arcs, ends: np.ndarray | int) -> np.ndarray:
        per_radian = TURN_COST + LAST_TURN_COST * np.isfinite(self._ending_costs[ends])
        return STROKE_COST + arcs.length / self._space.speed + per_radian * np.abs(arcs.turn)

    def _obstacle_costs(self, starts: np.ndarray, arcs: Arcs) -> np.ndarray:
        """Arcs drop out as soon as one pose is blocked, and the middle one is tried first."""
        twists = arcs.twists(starts)
        costs = np.zeros(len(starts))
        if self._space.scene.area:
            costs[self._strays(screw(starts, np.array([0.25, 0.5, 0.75])[:, None, None] * twists))] = np.inf
        if self._space.fixed.is_empty:
            return costs
        rim = self._pusher.rim
        touches = rim.touch(self._pusher.arc_places(arcs))
        waiting = touches.centre - self._space.standoff * touches.normal
        deepest = np.zeros(len(starts))
        alive = np.flatnonzero(rim.is_clear(position(starts) + rotation(starts[:, 2]) * waiting))
        for share in sorted((np.arange(CHECKS) + 0.5) / CHECKS, key=lambda share: abs(share - 0.5)):
            poses = screw(starts[alive], share * twists[alive])
            fingers = position(poses) + rotation(poses[:, 2]) * touches.centre[alive]
            clearance = self._clearance.of_poses(poses, every=3)
            clearance = np.minimum(clearance, self._clearance.of_points(fingers) - rim.radius + WANTED / 3)
            costs[alive] += _nearness_cost(_nearness(clearance) / CHECKS, np.abs(arcs.turn[alive]))
            deepest[alive] = np.maximum(deepest[alive], -clearance)
            alive = alive[clearance > -BENDABLE]
        is_alive = np.isin(np.arange(len(starts)), alive)
        return np.where(is_alive, costs + ENTERING_COST * deepest / BENDABLE, np.inf)

    def _costs(self, known_only: bool = False) -> np.ndarray:
        costs = np.full_like(self._guesses, np.inf) if known_only else self._guesses.copy()
        for edge, move in self._moves.items():
            costs[edge] = move.cost if move else np.inf
        return costs

    def _graph(self, costs: np.ndarray) -> csr_array:
        edges = np.nonzero(np.isfinite(costs))
        return csr_array((costs[edges], edges), shape=costs.shape)

    def _shortest_path(self, known_only: bool = False) -> list[int]:
        if not self._guesses.size:
            return []
        totals, previous = dijkstra(self._graph(self._costs(known_only)), indices=0, return_predecessors=True)
        path = [int(np.argmin(totals + self._ending_costs))]
        if not np.isfinite(totals[path[0]] + self._ending_costs[path[0]]):
            return []
        while path[-1]:
            path.append(int(previous[path[-1]]))
        return path[::-1]

    def _optimise_until_one_fails(self, edges: list[tuple[int, int]]) -> None:
        for edge in edges:
            self._pushes_left -= 1
            self._moves[edge] = self._move(*edge, self._arc_place(*edge))
            if not self._moves[edge]:
                return

    def _joined(self, path: list[int]) -> list[Move]:
        """Return a path's moves. Two that push on the same face become one, if that is cheaper."""
        for first, middle, last in zip(path, path[1:], path[2:], strict=False):
            earlier, later = self._moves[first, middle], self._moves[middle, last]
            assert earlier and later
            rim = self._pusher.rim
            normals = rim.touch(np.array([earlier.places[self._finger], later.places[self._finger]])).normal
            if (first, last) not in self._moves and abs(normals[0] - normals[1]) < 0.5:
                self._moves[first, last] = self._move(first, last, later.places[self._finger])
                return self._joined(self._shortest_path(known_only=True))
        return [move for edge in pairwise(path) if (move := self._moves[edge])]

    def _arc(self, first: int, second: int) -> Arcs:
        start, end = self._poses[[first, second]]
        return Arcs.between(start, end, wrap(end[2] - start[2]))

    def _arc_place(self, first: int, second: int) -> float:
        if (first, second) in self._steady:
            return self._steady[first, second]
        return float(self._pusher.arc_places(self._arc(first, second)))

    def _move(self, first: int, second: int, place: float) -> Move | None:
        start, end = self._poses[[first, second]]
        arc = self._arc(first, second)
        push = self._pusher.push(start, np.array([*end[:2], start[2] + arc.turn]), place)
        if push is None or self._strays(push.poses):
            return None
        clearances = self._clearance.of_poses(push.poses)
        squeezing = max(min(TIGHT, *clearances[[0, -1]]) - clearances.min(), 0) / BENDABLE
        steering = np.abs(np.diff(push.poses[:, 2])).sum()
        obstacles = _nearness_cost(_nearness(clearances).mean(), steering) + ENTERING_COST * squeezing
        cost = float(self._plain_costs(arc, second) + push.strain + obstacles)
        if np.isfinite(guess := self._guesses[first, second]):
            cost = max(cost, guess - self._obstacle_costs(start[None], Arcs(*np.atleast_1d(*arc)))[0] / 2)
        leg = Leg(push.poses, [UNSUPPORTED] * (len(push.poses) - 1))
        return Move([leg], {self._finger: push.place}, cost, radius_share=push.radius_share)


def _nearness_cost(nearness: np.ndarray, steering: np.ndarray) -> np.ndarray:
    """A push is the less exact the more it steers, which matters only near a fixed body."""
    return NEARNESS_COST * nearness * (1 + np.minimum(steering, 1) / EXACT_TURN)


def _nearness(clearance: np.ndarray) -> np.ndarray:
    return np.square(np.clip(1 - clearance / WANTED, 0, 1))
