"""From the environment's state to its next action, by the scene's policy."""

from collections.abc import Iterator
from copy import deepcopy
from typing import NamedTuple

import numpy as np
import shapely

from ...contact.geometry import position
from ...contact.model import coordinates
from ...scenes.episode import Episode
from ...scenes.following import TICKS
from ...scenes.memory import Phase
from ...tracking.policy import Step
from .model import FINGER_RADIUS, METRES, SCENE, aim, sweep

MOST_IDLE = 20  # steps of the policy that move nothing, which take none of the environment's time
SLOWER = (7, 5, 3, 2, 1)  # periods of a stroke, for a step in which the pusher cannot do all ten
MOST_ROUTE = 25  # periods of a route in one step. The pusher may cut its corners, where that is clear.
STILL = 1e-5  # metres
NEAR_ENOUGH = 0.5  # pixels from the policy's target
LEAST_GAP = 1.0  # pixels from the block, on the way round it


class Trial(NamedTuple):
    """What would come of letting the policy go on for some time."""

    episode: Episode
    step: Step


def drive(episode: Episode, name: str, x: np.ndarray, velocity: complex) -> tuple[complex, Trial]:
    """Return the environment's next action, with the episode after it and the policy's step behind it.

    `x` is the scene's state, and `velocity` the pusher's in pixels. Near a wall the pusher is slow, since its action
    must stay inside, and in a turn it swings wide. So the policy goes on by only as much as the pusher can follow.
    """
    finger = position(x[3:]) / METRES
    episode = _skip_waiting(episode, name, x)
    is_on_route = episode.memory.phase is Phase.APPROACHING
    faults = []
    for trial in _along_route(episode, name, x) if is_on_route else _at_each_pace(episode, name, x):
        assert trial.step.u is not None
        target = position(trial.step.u) / METRES
        action = aim(finger, velocity, target)
        path = sweep(finger, velocity, action)
        fault = abs(path[-1] - target)
        if is_on_route:
            block = episode.policy(SCENE, name).space.outlines(x[:3])
            gap = shapely.distance(block, shapely.linestrings(coordinates(path * METRES))) / METRES - FINGER_RADIUS
            fault += max(LEAST_GAP - gap, 0)
        faults.append((fault, action, trial))
        if fault < NEAR_ENOUGH:
            break
    _, action, trial = min(faults, key=lambda each: each[0])
    return action, trial


def _skip_waiting(episode: Episode, name: str, x: np.ndarray) -> Episode:
    """Return the episode as it is when the policy next moves the pusher.

    The pose is exact and the block has no momentum, so there is no need to wait for it to be still.
    """
    for _ in range(MOST_IDLE):
        before = x[3:] if episode.memory.target is None else episode.memory.target
        trial = _advanced(episode, name, x, TICKS)
        if np.abs(trial.step.u - before).max() > STILL:
            break
        trial.episode.memory.news = trial.step.news
        episode = trial.episode
    return episode


def _at_each_pace(episode: Episode, name: str, x: np.ndarray) -> Iterator[Trial]:
    for ticks in (TICKS, *SLOWER):
        yield _advanced(episode, name, x, ticks)


def _along_route(episode: Episode, name: str, x: np.ndarray) -> list[Trial]:
    """Return places on the route, the furthest first."""
    trials = [_advanced(episode, name, x, 1)]
    while len(trials) < MOST_ROUTE and trials[-1].episode.memory.phase is Phase.APPROACHING:
        episode, step = trials[-1]
        trials.append(_advanced(episode, name, np.r_[x[:3], step.u], 1))
    return trials[::-1]


def _advanced(episode: Episode, name: str, x: np.ndarray, ticks: int) -> Trial:
    episode = deepcopy(episode)
    return Trial(episode, episode.policy(SCENE, name).step(x, ticks=ticks))
