"""The search of a side view: A* over rests. From each, the object is slid, rolled, tipped or carried to the next."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, islice, pairwise, product
from math import pi

import numpy as np
import shapely

from ..contact.scene import wrap
from .grips import Grips
from .modes import Mode, follow, likeness, modes
from .moves import STROKE_COST, UNSUPPORTED, Leg, Move, Supports
from .rests import fall, goal_rests, is_rest
from .rim import Rim
from .workspace import Workspace

MOST_RESTS = 80  # from which moves are looked for
MOST_LEGS = 3
GRIPS_OFFERED = 3  # for each path, in case the rollouts refuse the first
GREED = 1.5  # the weight on the estimate of what is left. Above 1, it finds a good plan far sooner than the best.
CELL = 0.004  # metres within which two rests count as one
WELL_INSIDE = 0.4  # the share of the goal's tolerance at which a plan aims
LEG_COST = 0.5
FALL_COST = 1.0
DROP_COST = 8.0  # for a fall by the object's size
HIGHEST_DROP = 1.5  # in the object's sizes
OVERHANG = 0.08  # of its size: how far its centre of mass must be past the edge before it is let fall
LIFTS = (0.15, 0.4, 0.7, 1.1, 1.6, 2.4, 3.5)  # in its sizes: the heights at which carrying is tried
SIDESTEPS = (0.0, -2.5, 2.5)  # in its sizes too
PATHS_OFFERED = 3
CARRYING_CLEARANCE = 0.003  # metres


@dataclass(frozen=True)
class Trail:
    """A move that is not finished yet, with the grips that have held all along it."""

    legs: list[Leg]
    grips: list[Grips]
    cost: float

    @property
    def pose(self) -> np.ndarray:
        return self.legs[-1].poses[-1]

    def moves(self, fall: np.ndarray | None = None, extra_cost: float = 0.0) -> list[Move]:
        grips = self.grips if fall is not None else [each.able_to_let_go(self.pose) for each in self.grips]
        offers = [offer for each in grips for offer in each.best(GRIPS_OFFERED)]
        return [Move(self.legs, places, self.cost + cost + extra_cost, fall) for places, cost in offers]


class SideSearch:
    def __init__(self, space: Workspace, rims: list[Rim], x: np.ndarray) -> None:
        self._space = space
        self._rims = rims
        self._x = x
        self._goals = goal_rests(space)
        self._aim = max(WELL_INSIDE, space.goal_share(self._goals).min(initial=0.9) + 0.05)
        self._moves: dict[tuple[int, ...], list[Move]] = {}

    @property
    def tried(self) -> str:
        ways = "slides, rolls and tips" + (", and carrying in a pinch," if len(self._rims) > 1 else "")
        moves = sum(map(len, self._moves.values()))
        return f"{ways} from {len(self._moves)} rests, which gave {moves} moves that the fingers can hold"

    def best(self) -> list[Move] | None:
        order = count()
        waiting: list[tuple[float, int, float, list[Move]]] = [(0.0, next(order), 0.0, [])]
        done = set()
        while waiting:
            _, _, cost, moves = heapq.heappop(waiting)
            pose = moves[-1].end if moves else self._x[:3]
            if moves and self._space.goal_share(pose) <= self._aim:
                return moves
            cell = self._cell(pose)
            if cell in done or (cell not in self._moves and len(self._moves) >= MOST_RESTS):
                continue
            done.add(cell)
            if cell not in self._moves:
                self._moves[cell] = list(self._moves_from(pose))
            usable = [move for move in self._moves[cell] if np.isfinite(move.cost)]
            for move, estimate in zip(usable, self._estimates([move.end for move in usable]), strict=True):
                total = cost + move.cost
                heapq.heappush(waiting, (total + GREED * estimate, next(order), total, [*moves, move]))
        return None

    def _cell(self, pose: np.ndarray) -> tuple[int, ...]:
        """Resting against a wall differs from resting just short of it."""
        bodies = self._space.contacts(pose)
        touched = np.unique(bodies.body[bodies.gap < CELL / 20])
        turned = np.array([*pose[:2], wrap(pose[2] + 0.1)])
        return (*np.floor(turned * self._space.pose_scale / CELL + 0.37).astype(int).tolist(), *touched.tolist())

    def _estimates(self, ends: list[np.ndarray]) -> np.ndarray:
        """Guess the cost from each pose to the goal. A quarter turn takes about one stroke."""
        space = self._space
        poses = np.reshape(ends, (-1, 3))
        miss = space.goal_miss(poses)
        distance = np.hypot(miss[:, 0], miss[:, 1])
        turn = np.abs(miss[:, 2])
        strokes = np.maximum(turn / (pi / 2) + (distance > space.scene.tolerance.position), 1)
        estimate = STROKE_COST * strokes + (distance + turn * space.size) / space.speed
        return np.where(space.goal_share(poses) <= self._aim, 0, estimate)

    def _moves_from(self, pose: np.ndarray) -> Iterator[Move]:
        grips = Grips.every(self._space, self._rims, np.concatenate([pose, self._x[3:]]))
        yield from self._branch(Trail([], grips, STROKE_COST), pose, None)
        pinches = [each for each in grips if len(each.fingers) == 2]
        for corners in self._carrying_paths(pose) if pinches else []:
            yield from self._carry(Trail([], pinches, STROKE_COST), corners)

    def _branch(self, trail: Trail, pose: np.ndarray, last: Mode | None) -> Iterator[Move]:
        """Add a leg in each mode that does not turn back."""
        for mode in modes(self._space, pose, self._space.contacts(pose)):
            if last is None or likeness(self._space, mode, last) > -0.5:
                yield from self._extend(self._with_new_leg(trail, pose), mode)

    def _extend(self, trail: Trail, mode: Mode) -> Iterator[Move]:
        """Follow a mode as far as some grip holds. Each rest on the way ends a move, and so does a fall."""
        space = self._space
        start = trail.pose
        farthest = space.distance(space.goal_miss(start), 0 * start) + 4 * space.size
        overbalanced = []
        is_blocked = True
        for stride in follow(space, start, mode):
            trail = self._with_step(trail, stride.supports, stride.end)
            mode = stride.mode
            if not trail.grips or space.distance(stride.end, start) > farthest:
                is_blocked = False
                break
            if is_rest(space, stride.end):
                overbalanced = []
                yield from trail.moves()
            elif mode.is_straight or mode.twist[1] < -OVERHANG * space.size * abs(mode.twist[2]):
                overbalanced.append(trail)
        yield from self._falls(overbalanced)
        if is_blocked and trail.legs[-1].supports and len(trail.legs) < MOST_LEGS:
            yield from self._branch(trail, trail.pose, mode)

    def _falls(self, trails: list[Trail]) -> list[Move]:
        """Return the best moves that let go at the end of one of these trails, which all lead to the same rest."""
        size = self._space.size
        poses = fall(self._space, trails[-1].pose) if trails else None
        if poses is None or poses[0, 1] - poses[-1, 1] > HIGHEST_DROP * size:
            return []
        moves = []
        for index, trail in enumerate(trails):
            falling = np.vstack([*(later.pose for later in trails[index:]), poses[1:]])
            drop = max(falling[0, 1] - falling[-1, 1], 0)
            moves += trail.moves(falling, FALL_COST + DROP_COST * drop / size)
        return sorted(moves, key=lambda move: move.cost)[: 4 * GRIPS_OFFERED]

    def _carrying_paths(self, pose: np.ndarray) -> list[np.ndarray]:
        """Return the corners of the shortest ways to the goal through the air. They may start or end sideways."""
        space = self._space
        goals = self._goals.copy()
        goals[:, 2] = pose[2] + wrap(goals[:, 2] - pose[2])
        ranks = space.distance(goals, pose) + space.size * space.goal_share(goals)
        paths = []
        for goal, out, back, lift in product(goals[np.argsort(ranks)[:2]], SIDESTEPS, SIDESTEPS, LIFTS):
            height = max(pose[1], goal[1]) + lift * space.size
            paths.append(np.array([*self._way_up(pose, out, height), *self._way_up(goal, back, height)[::-1]]))

        def seconds(corners: np.ndarray) -> float:
            return space.distance(corners[1:], corners[:-1]).sum() / space.speed + LEG_COST * len(corners)

        return list(islice(filter(self._is_free, sorted(paths, key=seconds)), PATHS_OFFERED))

    def _way_up(self, rest: np.ndarray, sidestep: float, height: float) -> list[np.ndarray]:
        """Return the corners of a path from a rest to a height. A sidestep first takes it out from under a shelf."""
        corners = [rest]
        if sidestep:
            corners.append(rest + np.array([0, CARRYING_CLEARANCE + self._space.scene.error.position, 0]))
            corners.append(corners[-1] + np.array([sidestep * self._space.size, 0, 0]))
        return [*corners, np.array([corners[-1][0], height, rest[2]])]

    def _is_free(self, corners: np.ndarray) -> bool:
        space = self._space
        lines = [self._line(start, end) for start, end in pairwise(corners)]
        if space.overlaps(np.vstack([lines[0], lines[-1]])).any():
            return False
        in_the_air = space.outlines(np.vstack([line[1:-1] for line in lines[1:-1]]))
        return not shapely.dwithin(space.fixed, in_the_air, CARRYING_CLEARANCE).any()

    def _carry(self, trail: Trail, corners: np.ndarray) -> list[Move]:
        for start, end in pairwise(corners):
            trail = self._with_new_leg(trail, start)
            for pose in self._line(start, end)[1:]:
                trail = self._with_step(trail, UNSUPPORTED, pose)
                if not trail.grips:
                    return []
        return trail.moves()

    def _line(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        steps = int(self._space.distance(start, end) / (self._space.size / 5)) + 1
        return np.linspace(start, end, steps + 1)

    def _with_new_leg(self, trail: Trail, pose: np.ndarray) -> Trail:
        return Trail([*trail.legs, Leg(pose[None], [])], trail.grips, trail.cost + LEG_COST)

    def _with_step(self, trail: Trail, supports: Supports, end: np.ndarray) -> Trail:
        *earlier, leg = trail.legs
        leg = Leg(np.vstack([leg.poses, end]), [*leg.supports, supports])
        grips = [each.through(trail.pose, supports, end) for each in trail.grips]
        seconds = self._space.distance(trail.pose, end) / self._space.speed
        return Trail([*earlier, leg], [each for each in grips if len(each)], trail.cost + float(seconds))
