"""From the environment's state to its next action."""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from ..pushing.controller import Action, Controller
from ..pushing.funnel import Errors
from ..pushing.plan import Setup
from ..pushing.slider import Bounds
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
PACES = (1.0, 0.7, 0.5, 0.35, 0.2, 0.1)  # the shares of its own speed at which the controller may run
NEAR_ENOUGH, LEAST_GAP = 0.5, 1.0  # to the controller's target, and from the block on the way round it


def drive(controller: Controller, pose: np.ndarray, finger: complex, velocity: complex) -> tuple[complex, Action]:
    """The environment's next action, and the controller's step behind it.

    Near a wall the pusher is slow, since its action must stay inside, and in a turn it swings wide. So the controller's
    clock moves on by only as much of a period as the pusher can follow.
    """
    now, observer, slider = controller.memory.time, controller.observer, controller.plan.slider
    observer.pose, observer.seen, observer.readings = pose, now, []
    observer.still_since = controller.memory.stopped = -np.inf  # the pose is exact, and the block has no momentum
    decided, options = controller.step(now, finger), []  # with no time passed, it only chooses
    for pace in PACES:
        then = now + pace * PERIOD
        trial = replace(controller, memory=deepcopy(controller.memory), observer=replace(observer, seen=then))
        step = trial.step(then, finger)
        path = sweep(finger, velocity, action := aim(finger, velocity, step.target))
        fault = abs(path[-1] - step.target)
        if controller.memory.phase == "route":
            fault += max(LEAST_GAP - min(slider.locate(point)[1] for point in slider.to_body(pose, path)), 0)
        options.append((fault, action, step, trial.memory))
        if fault < NEAR_ENOUGH:
            break
    _, action, step, controller.memory = min(options, key=lambda option: option[0])
    return action, replace(step, choice=step.choice or decided.choice, news=step.news or decided.news)
