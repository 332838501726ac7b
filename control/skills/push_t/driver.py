"""From the environment's state to its next action."""

from copy import deepcopy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..pushing.funnel import Errors
from ..pushing.observer import Observer
from ..pushing.plan import Setup
from ..pushing.slider import Bounds
from ..pushing.tracker import Action, Memory, PushingTracker
from .model import CENTRE, FINGER_RADIUS, PERIOD, RADIUS, WALLS, aim, sweep

SETUP = Setup(
    table=Bounds((WALLS[0], WALLS[0]), (WALLS[1], WALLS[1])),
    overreach=0,
    finger_radius=FINGER_RADIUS,
    clearance=10,
    centre=CENTRE,
    radius=RADIUS,
    errors=Errors((0.95, 1.05), (0, 0), off_centre=0.01, drift=0.05, position=0.5, angle=0.004, placement=2.0),
    pushes=32,
    push_speed=200,
    travel_speed=700,
    acceleration=5000,
    period=PERIOD,
    change=0.4,
    tolerance=(1.4, 0.022),  # every such pose covers more than 95% of the goal, so it never rests short of success
    widest=25,
)
PACES = (1.0, 0.7, 0.5, 0.35, 0.2, 0.1)  # the shares of its own speed at which the tracker may run
NEAR_ENOUGH = 0.5  # to the tracker's target
LEAST_GAP = 1.0  # from the block, on the way round it


class Trial(NamedTuple):
    """What would come of one pace."""

    fault: float  # by how much the pusher would miss the target, and come too near the block
    action: complex
    step: Action
    memory: Memory


def drive(tracker: PushingTracker, pose: np.ndarray, finger: complex, velocity: complex) -> tuple[complex, Action]:
    """Return the environment's next action, and the tracker's step behind it.

    Near a wall the pusher is slow, since its action must stay inside, and in a turn it swings wide. So the tracker's
    clock moves on by only as much of a period as the pusher can follow.
    """
    now = tracker.memory.time
    # The pose is exact, and the block has no momentum, so there is no need to wait for it to be still.
    tracker.observer = Observer(seen=now, pose=pose, still_since=-np.inf)
    tracker.memory.stopped = -np.inf
    decided = tracker.step(now, finger)  # with no time passed, it only chooses

    trials = []
    for pace in PACES:
        trials.append(_try(tracker, now + pace * PERIOD, pose, finger, velocity))
        if trials[-1].fault < NEAR_ENOUGH:
            break
    best = min(trials, key=lambda trial: trial.fault)
    tracker.memory = best.memory
    step = best.step
    return best.action, replace(step, choice=step.choice or decided.choice, news=step.news or decided.news)


def _try(tracker: PushingTracker, time: float, pose: np.ndarray, finger: complex, velocity: complex) -> Trial:
    copy = replace(tracker, memory=deepcopy(tracker.memory), observer=replace(tracker.observer, seen=time))
    step = copy.step(time, finger)
    action = aim(finger, velocity, step.target)
    path = sweep(finger, velocity, action)
    fault = abs(path[-1] - step.target)
    if tracker.memory.phase == "route":
        gaps = [tracker.slider.locate(point)[1] for point in tracker.slider.to_body(pose, path)]
        fault += max(LEAST_GAP - min(gaps), 0)
    return Trial(fault, action, step, copy.memory)
