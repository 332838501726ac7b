"""Certifying a task's motion in its scene: its pace, its gains, its funnel, and the test of that in fresh worlds."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from math import ceil

import numpy as np
from scipy.special import bdtr

from ..contact.model import Physical
from ..contact.scene import NODE, PERIOD
from .enclosing import chain, commonest, judge
from .joining import Rollouts, Stage, is_kept
from .lqr import time_varying_lqr
from .servo_funnel import SAMPLE, SAMPLES, ServoFunnel, state_units
from .staged import Course, StagedTask
from .tree import Tree
from .verdict import RISK, Verdict

WORLDS = 256  # round whose rollouts the funnel is drawn
FRESH_WORLDS = 640  # that then test it
CONFIDENCE = 0.96  # with which those must show that it fails in less than its stated share of worlds
SLOWDOWNS = (1.0, 1.1, 1.25, 1.5)  # that are tried in turn
SPEED_SHARE = 0.8  # of each servo's top speed that the motion may use. The rest is for feedback.
NUDGE = 0.2  # of each price: the step of a finite difference. It is long, to see past the corners of an outline.
LAST_STEPS = 5.0  # The coordinates at the end cost as much as in so many steps.


def certify(task: StagedTask, x: np.ndarray, u: np.ndarray, progress: Callable[[str], None]) -> ServoFunnel | None:
    """Return the funnel of the quickest motion that passes. `x` and `u` are the task's own trajectory.

    The tracker can do without one, so to find none is no error.
    """
    stage = Stage(task)
    course = task.course(x, u)
    rng = np.random.default_rng(0)
    fault = ""
    for steps in _paces(stage, course):
        funnel, fault = _try(stage, course, steps, rng)
        if funnel:
            return funnel
        progress(f"in {steps * NODE:.1f} s, {fault}")
    progress(f"nothing is certified, since {fault}")
    return None


def verify_funnel(task: StagedTask, funnel: ServoFunnel, count: int, seed: int, inflate: float) -> Verdict:
    """Roll the funnel's law out in about `count` fresh worlds of the task as it is now."""
    rng = np.random.default_rng([seed, 1])  # The planner's own worlds come from the seed 0.
    rollouts = Stage(task).roll_out(funnel, count, rng, inflate)
    return judge("its certified motion", rollouts.faults, rollouts.escapes(funnel))


def _paces(stage: Stage, course: Course) -> Iterator[int]:
    """Yield numbers of steps for the motion, from the least that the task and the servos allow."""
    least = ceil(course.seconds / NODE - 1e-6)
    _, u = _reference(stage, course, least)
    least *= max(np.abs(u / stage.scene.top_speeds).max() / SPEED_SHARE, 1)
    yield from sorted({round(least * slowdown) for slowdown in SLOWDOWNS})


def _try(stage: Stage, course: Course, steps: int, rng: np.random.Generator) -> tuple[ServoFunnel | None, str]:
    """Return the funnel of the motion in so many steps, or else why there is none."""
    z, u = _reference(stage, course, steps)
    linear = _linearise(stage, z, u)
    law = (z, u, _gains(stage.task, *linear[:2]))
    envelope = stage.task.envelope
    funnel = ServoFunnel(_tree(stage, law, linear, [0 * z] * len(z)), np.array(envelope.entry), entries=0)
    funnel = replace(funnel, entries=_samples_to_goal(stage, funnel))

    drawn = [stage.roll_out(funnel, WORLDS, rng)]
    has_failed = drawn[-1].faults != ""
    # A funnel that fresh worlds leave, though they keep their limits, is drawn once more, round those too.
    while len(drawn) < 3 and np.mean(drawn[-1].faults != "") < RISK:
        funnel = replace(funnel, tree=_tree(stage, law, linear, [_reached(drawn, step) for step in range(steps + 1)]))
        drawn.append(stage.roll_out(funnel, FRESH_WORLDS, rng))
        has_failed = (drawn[-1].faults != "") | drawn[-1].escapes(funnel)
        if bdtr(has_failed.sum(), len(has_failed), RISK) < 1 - CONFIDENCE:
            return funnel, ""
    fault = commonest(drawn[-1].faults[has_failed])
    return None, f"it fails in {has_failed.sum()} of {len(has_failed)} worlds: {fault}"


def _reached(drawn: list[Rollouts], step: int) -> np.ndarray:
    """Return the deviations, while one step's polytope holds, of the rollouts that had no fault."""
    deviations = np.concatenate([each.at_node(step)[each.faults == ""] for each in drawn])
    return np.nan_to_num(deviations.reshape(-1, deviations.shape[-1]))


def _reference(stage: Stage, course: Course, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """Return z at each node, and the targets' velocity in each step. A moving servo trails its target."""
    servo = stage.scene.servo
    rows = np.hstack([course.coordinates, course.loads])
    shares = np.linspace(0, 1, len(rows))
    z = np.column_stack([np.interp(np.linspace(0, 1, steps + 1), shares, column) for column in rows.T])
    grips, targets = np.hsplit(np.array([stage.state(each)[3:] for each in z]), 2)
    trailing = (servo.lag + servo.delay - PERIOD / 2) * np.gradient(grips, NODE, axis=0)
    z[:, -stage.servos :] += trailing
    return z, np.diff(targets + trailing, axis=0) / NODE


def _linearise(stage: Stage, z: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each step's A, B and next state, in the world that is in the middle of every range."""
    prices = stage.task.prices
    size = z.shape[1]
    lengths = NUDGE * np.concatenate([prices.coordinates, prices.leads, prices.velocities])
    nudges = np.vstack([0 * lengths, np.diag(lengths), -np.diag(lengths)])
    points = (np.hstack([z[:-1], u])[:, None] + nudges).reshape(-1, len(lengths))
    found = stage.after(Physical.nominal(stage.scene), points[:, :size], points[:, size:]).reshape(len(u), -1, size)
    after, forwards, backwards = np.split(found, [1, 1 + len(lengths)], axis=1)
    slopes = np.swapaxes(forwards - backwards, 1, 2) / (2 * lengths)
    return slopes[..., :size], slopes[..., size:], after[:, 0]


def _gains(task: StagedTask, A: np.ndarray, B: np.ndarray) -> np.ndarray:
    prices = task.prices
    on_state = np.diag(np.concatenate([prices.coordinates, prices.leads]) ** -2)
    on_input = np.diag(np.array(prices.velocities) ** -2)
    gains, _ = time_varying_lqr(A, B, on_state, on_input, LAST_STEPS * on_state)
    return gains


def _tree(
    stage: Stage,
    law: tuple[np.ndarray, np.ndarray, np.ndarray],
    linear: tuple[np.ndarray, ...],
    deviations: list[np.ndarray],
) -> Tree:
    task = stage.task
    prices = task.prices
    size = np.abs(stage.model.outline.start).max()
    units = state_units(task.coordinates, stage.servos).values()
    return chain(
        law,
        linear,
        deviations,
        scale=np.array([1 / size if unit == "rad" else 1 for unit in units]),
        own_axes=len(units),
        top_speeds=stage.scene.top_speeds,
        error=np.pad(task.envelope.error, (0, stage.servos)),
        z_scale=np.concatenate([prices.coordinates, prices.leads]),
        u_scale=np.array(prices.velocities),
    )


def _samples_to_goal(stage: Stage, funnel: ServoFunnel) -> int:
    """Return for how many samples the planned motion is short of the goal by more than a node."""
    centres = funnel.centre(np.arange(0, funnel.seconds + SAMPLE / 2, SAMPLE))
    has_arrived = np.all([is_kept(limit) for limit in stage.task.arrival(centres[:, : -stage.servos].T)], axis=0)
    return max(int(has_arrived.argmax()) - SAMPLES, 1)
