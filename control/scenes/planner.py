"""From a scene and a state to strokes. The search proposes moves, and rollouts over the ranges judge each of them."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..contact.geometry import as_points
from ..contact.scene import NODE, Scene
from ..errors import Infeasible
from .funnels import enclose
from .gains import gains
from .moves import Move, Search
from .reference import reference
from .rests import seated
from .rim import rims_of
from .rollouts import Law, Rollouts, linearise, roll_out
from .routing import route
from .side_search import SideSearch
from .stroke import Stroke, near
from .top_search import TopSearch
from .trim import Trim
from .workspace import Workspace, workspace_of

WORLDS = 128  # in which a chosen stroke is rolled out, for its funnel
MOST_TRIALS = 40  # moves that are rolled out before the planner gives up
ENOUGH_TRIALS = 3  # for each stroke, after which it settles for a plan that fails in a few worlds
SQUEEZES = (1.0, 2.0)  # the margins of force that are tried, from the gentlest
FAILURE_COST = 40.0  # seconds, for a move that fails in every world
OPEN_FAILURE_COST = 8.0  # the same on an open table, where nothing can fall or be hit
UNCERTIFIED_COST = 2.0  # for one that fails in any
FUTILE_COST = 10.0  # for each time that it has left the object where it was
ALIKE = 1 / 6  # of the object's size: how near the fingers start, if it counts as the same move
MOST_FAILURES = 0.5  # the share of worlds above which a move is of no use
LOOK_AHEAD = 0.2  # the share of a plan's way that is always rolled out, or a nudge could put off a bad push for ever
MISS_COST = 3.0  # for a last move that ends outside the goal in every world

Progress = Callable[[str], None]


@dataclass
class _Trial:
    """A move that has been timed, given its gains and rolled out."""

    move: Move
    law: Law
    linear: tuple[np.ndarray, ...]
    lets_go: int
    rollouts: Rollouts

    @property
    def failure_share(self) -> float:
        return float(np.mean(self.rollouts.faults != ""))


def plan_strokes(
    scene: Scene,
    x: np.ndarray,
    progress: Progress = lambda _: None,
    most: int | None = None,
    futile: Sequence[np.ndarray] = (),
) -> list[Stroke]:
    """Return strokes from the measured state `x` to the goal. Raises Infeasible. The same arguments give the same plan.

    With `most`, only so many of the first strokes are rolled out and returned, which is quicker. `futile` has the
    first states of strokes that came to nothing. Others like them are taken only as a last resort.
    """
    return _Planner(workspace_of(scene), x, progress, most, futile).plan()


def warm_up(scene: Scene) -> None:
    """Compile what planning this scene needs, which takes a few seconds once in each process."""
    space = Workspace(scene)
    x = space.centred(scene.first_state)
    z = np.tile(np.r_[x, x[3:]], (2, 1))
    u = np.zeros((1, len(x) - 3))
    linearise(space, z, u)
    law = Law(z, u, np.zeros((*u.shape, z.shape[1])), Trim(0 * z, np.zeros((2, 2))))
    roll_out(space, law, 1, x[:3], np.random.default_rng(0))


class _Planner:
    def __init__(
        self, space: Workspace, x: np.ndarray, progress: Progress, most: int | None, futile: Sequence[np.ndarray]
    ) -> None:
        self._futile = futile
        self._space = space
        self._progress = progress
        self._most = most
        self._x = space.centred(x)
        self._x[:3] = seated(space, self._x[:3])
        self._rims = rims_of(space)
        self._rng = np.random.default_rng(0)
        self._trials: dict[Move, _Trial] = {}
        self._faults: Counter[str] = Counter()
        self._count = 0

    def plan(self) -> list[Stroke]:
        self._progress("searching for contacts")
        kind = TopSearch if self._space.scene.view == "top" else SideSearch
        search: Search = kind(self._space, self._rims, self._x)
        usable: list[list[Move]] = []
        while self._count < MOST_TRIALS and (moves := search.best()):
            expected = _cost(moves)
            if self._try(moves):
                usable.append(moves)
            is_as_expected = _cost(moves) <= expected + UNCERTIFIED_COST / 2
            has_tried_enough = self._count >= ENOUGH_TRIALS * len(self._to_roll_out(moves)) + len(self._futile)
            if usable and (is_as_expected or has_tried_enough):
                break
        if not usable:
            refusals = [f"In {count} that it rolled out, {fault}." for fault, count in self._faults.most_common(3)]
            raise Infeasible(" ".join([f"a plan: none found. It tried {search.tried}.", *refusals]))
        self._progress("enclosing the funnels")
        return [self._stroke(self._trials[move]) for move in min(usable, key=_cost)[: self._most]]

    def _stroke(self, trial: _Trial) -> Stroke:
        return enclose(self._space, trial.law, trial.linear, trial.rollouts, trial.lets_go, trial.move.end)

    def _try(self, moves: list[Move]) -> bool:
        """Roll out the moves that are new, and raise their costs by what that shows. Say whether all are of use."""
        fingers = self._x[3:]
        space = self._space
        failure_cost = OPEN_FAILURE_COST if space.fixed.is_empty else FAILURE_COST
        for index, move in enumerate(self._to_roll_out(moves)):
            if move not in self._trials:
                self._count += 1
                self._progress(f"rolling out stroke {index + 1} of {len(moves)}")
                trial = self._best_trial(move, fingers)
                if trial is None:
                    move.cost = np.inf
                    return False
                self._trials[move] = trial
                move.cost += failure_cost * trial.failure_share + UNCERTIFIED_COST * (trial.failure_share > 0)
                move.cost += FUTILE_COST * self._times_futile(trial.law.z[0])
                if move is moves[-1]:
                    move.cost += MISS_COST * float(np.mean(space.goal_share(trial.rollouts.ends) > 1))
            fingers = self._trials[move].law.z[-1, 3 : len(self._x)]
        return True

    def _to_roll_out(self, moves: list[Move]) -> list[Move]:
        ways = np.cumsum([self._space.distance(move.start, move.end) for move in moves])
        needed = 1 + int(np.searchsorted(ways, LOOK_AHEAD * ways[-1]))
        return moves[: max(self._most or len(moves), needed)]

    def _times_futile(self, start: np.ndarray) -> int:
        space = self._space
        from_here = [each for each in self._futile if space.distance(near(each, start), start[:3]) < space.standoff]
        return sum(1 for each in from_here if np.abs(each[3:] - start[3:]).max() < ALIKE * space.size)

    def _best_trial(self, move: Move, fingers: np.ndarray) -> _Trial | None:
        trials = []
        for squeeze in SQUEEZES if self._space.scene.view == "side" else SQUEEZES[:1]:
            trial = self._trial(move, fingers, squeeze)
            if trial is None:
                self._faults["a finger has no room or no way there"] += 1
                return None
            trials.append(trial)
            if not trial.failure_share:
                break
        best = min(trials, key=lambda trial: trial.failure_share)
        if best.failure_share <= MOST_FAILURES:
            return best
        self._faults[Counter(filter(None, best.rollouts.faults.tolist())).most_common(1)[0][0]] += 1
        return None

    def _trial(self, move: Move, fingers: np.ndarray, squeeze: float) -> _Trial | None:
        space = self._space.with_table_radius(move.radius_share)
        planned = reference(space, self._rims, move, fingers, squeeze)
        if (
            planned is None
            or route(space, np.r_[move.start, fingers], as_points(planned.z[0, 3 : len(self._x)])) is None
        ):
            return None
        u = np.diff(planned.z[:, len(self._x) :], axis=0) / NODE
        linear = linearise(space, planned.z, u)
        law = Law(planned.z, u, gains(space, planned, *linear[:2]), Trim.along(space, self._rims, move, planned.z))
        lets_go = planned.touching.stop
        rollouts = roll_out(self._space, law, lets_go, move.end, self._rng)
        while len(rollouts.z) < WORLDS and not np.any(rollouts.faults != ""):
            rollouts |= roll_out(self._space, law, lets_go, move.end, self._rng)
        return _Trial(move, law, linear, lets_go, rollouts)


def _cost(moves: list[Move]) -> float:
    return sum(move.cost for move in moves)
