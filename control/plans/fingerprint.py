"""What a plan is made from, as one digest. The cache is named by it."""

import hashlib
import sys
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..loop import Loop
from ..task import Task
from .sources import digest_code

PROBED_NODES, SPREADS = 6, (0.01, 1.0)  # how far from the guess, in the task's scales


def fingerprint(task: Task) -> str:
    """Of the task's parameters, its code, the planner's code, and what its functions give.

    The last covers a number that no code shows, such as one from a data file or from the environment.
    """
    modules = (sys.modules.get(base.__module__) for base in type(task).__mro__[:-2])
    files = [Path(file) for module in modules if (file := getattr(module, "__file__", None))]
    digest = hashlib.sha256(digest_code([*files, Path(__file__).with_name("planning.py")]))
    with np.errstate(all="ignore"):
        for value in (type(task).__qualname__, task, *_probe(task)):
            digest.update(repr(_exact(value)).encode())
    return digest.hexdigest()


def _probe(task: Task) -> Iterator[Any]:
    (xs, us), (x_scale, u_scale), rng = task.guess(), task.scales, np.random.default_rng(0)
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


def _exact(value: Any) -> Any:
    """With a repr that leaves nothing out. An array's own rounds its numbers, and skips most of a long one."""
    if is_dataclass(value) and not isinstance(value, type):
        return [_exact(getattr(value, field.name, None)) for field in fields(value)]
    if isinstance(value, dict):
        return [(key, _exact(item)) for key, item in value.items()]
    if isinstance(value, list | tuple):
        return [_exact(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
