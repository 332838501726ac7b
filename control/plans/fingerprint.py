"""What a task's plan is made from, which names its entry in the cache."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..loop import Loop
from ..task import Task
from .cache import cache_entry

PROBED_NODES = 6
SPREADS = (0.01, 1.0)  # how far from the guess a probe lies, in the task's scales


def cache_path(task: Task) -> Path:
    """Return the task's entry. It depends on the parameters, the code, and the values of the task's functions.

    The last covers a number that no code shows, such as one from a data file or from the environment.
    """
    code = [Path(__file__).with_name("planning.py")]
    for base in type(task).__mro__[:-2]:  # the last two are ABC and object
        if file := getattr(sys.modules.get(base.__module__), "__file__", None):
            code.append(Path(file))
    with np.errstate(all="ignore"):
        inputs = [type(task).__qualname__, task, *_probe(task)]
    return cache_entry(task.name, inputs, code)


def _probe(task: Task) -> Iterator[Any]:
    xs, us = task.guess()
    x_scale, u_scale = task.scales
    rng = np.random.default_rng(0)
    yield from (task.name, task.states, task.inputs, task.contacts, task.positions, task.effort)
    yield from (task.horizon, task.scales, task.weights, xs, us)
    if isinstance(task.loop, Loop):
        yield from (task.loop, task.starts, task.idle(xs[0]))
    for turn, node in enumerate(np.linspace(0, len(us) - 1, PROBED_NODES).astype(int)):
        for spread in SPREADS:
            x = xs[node] + spread * np.asarray(x_scale) * rng.standard_normal(len(x_scale))
            u = us[node] + spread * np.asarray(u_scale) * rng.standard_normal(len(u_scale))
            calls: list[tuple[Any, ...]] = [(task.complements, x, u), (task.funnel_coordinates, x)]
            calls += [(task.cost, x), (task.start, x), (task.goal, x)]
            for mode in range(2 ** len(task.contacts)) if turn == 0 else [0]:
                calls += [(task.step, x, u, mode), (task.state_limits, x, mode), (task.input_limits, x, u, mode)]
            for method, *arguments in calls:
                try:
                    yield method(*arguments)
                except Exception as error:  # off its guess, a task need not be defined
                    yield type(error).__name__
