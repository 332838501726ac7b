"""A push's gain and funnel: a chain of polytopes of errors, each of which the feedback law takes into the next.

The error's dynamics do not depend on where a push starts or how long it is, so one chain serves every use of it. It is
built forwards, from the errors with which a push may begin. The general `Cutter` works backwards from a goal, which a
push does not have, and knows no ranges of friction.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product, repeat

import numpy as np

from ...funnel.polytope import along_chords, corners
from ...funnel.tree import possibly_inside, surely_inside
from .track import Flaws, Track, steer

STEPS = 4  # held commands from one polytope to the next
MOST_NODES = 32
BETWEEN = 48  # points between a polytope's corners that are tried too
MARGIN = 1.01  # by which each polytope is larger than what was seen to reach it
ROLLOUTS = 2000  # that a funnel must pass before it is stored
ENCLOSED_ROLLOUTS = 8000  # round which one that fails is built again,
ROLLOUT_MARGIN = 0.1  # with this share to spare
MOST_BEND = 0.7  # radians from the push's normal to any that the finger may meet
TRIAL_STEPS = 28  # over which gains are compared
POSE_GAINS = (-2, -0.7, 0, 0.7, 2)  # those that are tried for each error of the pose, for each radius of the object,
SLIP_GAINS = (0, -0.7, -2)  # and for the finger's slip
ERROR_WEIGHTS = (1, 1, 2)  # by which they are compared

# The normals of a polytope's faces: short vectors of whole numbers, which are spread evenly enough.
NORMALS = np.array(
    [each for each in product(range(-2, 3), repeat=3) if np.gcd.reduce(each) == 1 and np.abs(each).sum() < 5], float
)


@dataclass(frozen=True)
class Errors:
    """What a funnel allows for."""

    radius: tuple[float, float] = (0.75, 1.25)  # of the limit surface, as shares of the model's
    friction: tuple[float, float] = (0.2, 0.6)  # of the finger
    off_centre: float = 0.05  # of the centre of friction, across the push, in radii
    drift: float = 0.03  # of the finger along the outline, for each unit of its travel
    position: float = 0.0007  # of a measured pose
    angle: float = 0.012
    placement: float = 0.001  # of the finger along the outline, as measured when a push begins

    def __post_init__(self) -> None:
        if not (0 < self.radius[0] <= self.radius[1] and 0 <= self.friction[0] <= self.friction[1]):
            raise ValueError("radius and friction are each [least, most], and neither may be negative")
        if not (min(self.position, self.angle, self.placement) > 0 and min(self.off_centre, self.drift) >= 0):
            raise ValueError("position, angle and placement must be above zero, and no error may be below it")

    def cases(self, drawn: int = 0, seed: int = 0) -> tuple[Flaws, np.ndarray]:
        """Return flaws as columns, each with its error of measurement as a share of the bound.

        They are the combinations of the bounds, and then so many random ones.
        """
        combinations = np.array([*product(self.radius, self.friction, (-1, 1), (-1, 1))])
        extremes = np.column_stack([combinations, combinations[:, -1]])  # a drift and a misreading that add up
        low = np.array([self.radius[0], self.friction[0], -1, -1, -1])
        high = np.array([self.radius[1], self.friction[1], 1, 1, 1])
        rows = np.vstack([extremes, _draw(low, high, drawn, np.random.default_rng(seed))])
        radius, friction, side, drift, misread = rows.T[..., None]
        return Flaws(radius, friction, side * self.off_centre, drift * self.drift), misread

    def of_measurement(self, track: Track) -> np.ndarray:
        """Return how wrong each number of this push's measured error may be."""
        return track.error_bound(self.position, self.angle)

    def at_start(self, track: Track) -> np.ndarray:
        """Return how large each error may be when the push begins.

        The arc starts at the measured pose, so only the measurement and the finger's place can be wrong.
        """
        return self.of_measurement(track) + np.array([0, 0, self.placement])


@dataclass(frozen=True)
class Funnel:
    """Polytope k is `faces[k] @ (error - centres[k]) <= 1`. It holds after the finger has gone k × STEPS steps."""

    gain: np.ndarray
    centres: np.ndarray
    faces: np.ndarray
    widths: np.ndarray  # the largest error of the pose in each

    @property
    def steps(self) -> int:
        """From its first polytope to its last. With none, it certifies nothing."""
        return len(self.widths) - 1

    def holds(self, node: int, error: np.ndarray, bound: np.ndarray) -> bool:
        """Return whether the true error is in the polytope, if the measured one is wrong by no more than `bound`."""
        return surely_inside(self.faces[node], error - self.centres[node], bound)

    def may_hold(self, node: int, error: np.ndarray, bound: np.ndarray) -> bool:
        """Return whether such a measured error agrees with the true one being in the polytope."""
        return possibly_inside(self.faces[node], error - self.centres[node], bound)

    def shortened(self, steps: int) -> "Funnel":
        nodes = steps + 1
        return Funnel(self.gain, self.centres[:nodes], self.faces[:nodes], self.widths[:nodes])


def build_funnel(track: Track, errors: Errors, step: float, widest: float, longest: float) -> Funnel:
    """Return a funnel that passes fresh rollouts.

    It ends before the pose could be wrong by `widest`, or the finger could slip to a corner, or past `longest`.
    """
    gain = best_gain(track, errors, step)
    funnel = _chain(track, gain, errors, step, widest, longest, also=repeat(np.zeros((0, 3))))
    if steps_that_hold(funnel, track, errors, step, ROLLOUTS, seed=1) == funnel.steps:
        return funnel
    # Where the outline bends near the finger, the worst errors do not come from the extremes.
    rollouts = _roll_out(track, gain, errors, step, ENCLOSED_ROLLOUTS, seed=0)
    widened = (each + ROLLOUT_MARGIN * (each - each.mean(axis=0)) for each in rollouts)
    funnel = _chain(track, gain, errors, step, widest, longest, also=widened)
    return funnel.shortened(steps_that_hold(funnel, track, errors, step, ROLLOUTS, seed=2))


def _chain(
    track: Track,
    gain: np.ndarray,
    errors: Errors,
    step: float,
    widest: float,
    longest: float,
    also: Iterator[np.ndarray],
) -> Funnel:
    """Each polytope holds where the extremes of the errors take the one before, and the next points of `also`."""
    rng = np.random.default_rng(0)
    flaws, signs = errors.cases()
    misread = signs * (abs(gain) @ errors.of_measurement(track))
    reached = np.array([*product((-1, 1), repeat=3)]) * errors.at_start(track)
    nodes = []
    while len(nodes) <= min(MOST_NODES, longest / (STEPS * step) + 1):
        centre, faces = _enclose(reached)
        points = corners(faces, rng)[0] + centre
        sideways, heading, slips = points.T
        width = float(np.hypot(sideways, heading).max())
        if nodes and (width > widest or not _is_even(track, slips)):
            break
        nodes.append((centre, faces, width))

        tried = np.vstack([points, along_chords(points, BETWEEN, rng)])
        reached = np.tile(tried, (len(signs), 1, 1))
        for _ in range(STEPS):
            reached = track.advance(reached, steer(gain, reached, misread), step, flaws)
        reached = np.vstack([reached.reshape(-1, 3), next(also)])
    centres, faces, widths = map(np.array, zip(*nodes, strict=True))
    return Funnel(gain, centres, faces, widths)


def best_gain(track: Track, errors: Errors, step: float) -> np.ndarray:
    """Return the gain, of a grid, that keeps the errors least.

    The finger sticks and slides by turns, which no LQR foresees.
    """
    gains = np.array([*product(POSE_GAINS, POSE_GAINS, SLIP_GAINS)]) / track.slider.radius
    flaws, signs = errors.cases()
    misread = signs * (abs(gains) @ errors.of_measurement(track))
    starts = np.random.default_rng(0).choice([-1, 1], (len(signs), 1, 3)) * errors.at_start(track)
    error = np.repeat(starts, len(gains), axis=1)
    cost = np.zeros(len(gains))
    for _ in range(TRIAL_STEPS):
        error = track.advance(error, steer(gains, error, misread), step, flaws)
        cost += (error**2 @ ERROR_WEIGHTS).max(axis=0)
    return gains[cost.argmin()]


def steps_that_hold(funnel: Funnel, track: Track, errors: Errors, step: float, rollouts: int, seed: int) -> int:
    """Return for how many steps of the funnel every rollout stays inside."""
    reached = _roll_out(track, funnel.gain, errors, step, rollouts, seed)
    for node in range(1, funnel.steps + 1):
        if ((next(reached) - funnel.centres[node]) @ funnel.faces[node].T > 1).any():
            return node - 1
    return funnel.steps


def _roll_out(
    track: Track, gain: np.ndarray, errors: Errors, step: float, count: int, seed: int
) -> Iterator[np.ndarray]:
    """Yield the errors of so many pushes at each node after the first. Each draws its own flaws and start."""
    flaws, shares = errors.cases(count, seed)
    misread = shares * (abs(gain) @ errors.of_measurement(track))
    start = errors.at_start(track)
    error = _draw(-start, start, len(shares), np.random.default_rng([seed, 1]))[:, None]
    while True:
        for _ in range(STEPS):
            error = track.advance(error, steer(gain, error, misread), step, flaws)
        yield error[:, 0]


def _draw(low: np.ndarray, high: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return rows between the bounds. Half of their numbers lie on a bound."""
    return low + (high - low) * np.clip(rng.uniform(-0.5, 1.5, (count, len(low))), 0, 1)


def _is_even(track: Track, slips: np.ndarray) -> bool:
    """Return whether the outline has no corner over this range of the finger's slip."""
    _, normals = track.slider.contact(track.push.place + np.linspace(slips.min(), slips.max(), 64))
    return bool(abs(np.angle(normals / track.push.normal)).max() < MOST_BEND)


def _enclose(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the centre and faces of a polytope round the points. Its faces are spread evenly for the cloud's shape."""
    centre = points.mean(axis=0)
    sizes, axes = np.linalg.eigh(np.cov(points.T))
    normals = NORMALS / np.sqrt(sizes) @ axes.T
    reaches = (normals @ (points - centre).T).max(axis=1, keepdims=True)
    return centre, normals / (MARGIN * reaches)
