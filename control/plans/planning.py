"""Getting a task's plan: from the cache, or else from the offline half."""

import logging
import sys
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import BadTask, Infeasible
from ..loop import Loop, Starts
from ..task import Task
from .cache import cached
from .fingerprint import cache_path
from .inspection import inspect_task
from .loading import find_task, source_of
from .plan import PathPlan, Plan, Sequences, TreePlan


def make_plan(task: str | Task | type[Task], /, **params: Any) -> Plan:
    """The plan of a shipped task by its name, of "FILE.py:Class", or of a Task. It is cached as the command's are.

    Raises BadTask, which is a ValueError, or Infeasible if no plan was found.
    """
    chosen = find_task(task, params)
    return replace(get_plan(chosen, logging.getLogger("funnelflow").info), source=source_of(type(chosen)))


def get_plan(task: Task, progress: Callable[[str], None]) -> Plan:
    """Raises BadTask or Infeasible. A cache that is damaged or cannot be written only costs time."""
    inspect_task(task)
    return cached(
        cache_path(task),
        make=lambda: _compute(task, progress).to_bytes(),
        read=lambda data: Plan.from_bytes(data, lambda *_: task),
        progress=progress,
    )


def _compute(task: Task, progress: Callable[[str], None]) -> Plan:
    # Imported here, so that a cached plan needs neither JAX nor IPOPT.
    from jax.errors import JAXTypeError

    try:
        return (_plan_tree if isinstance(task.loop, Loop) else _plan_path)(task, progress)
    except JAXTypeError as error:
        file = getattr(sys.modules.get(type(task).__module__), "__file__", None)
        own = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
        raise BadTask(
            f"JAX cannot differentiate {f'line {own[-1].lineno}' if own else 'it'}. Take functions from "
            "`x.__array_namespace__()`, not from NumPy or math, and do not branch on a state."
        ) from None


def _plan_path(task: Task, progress: Callable[[str], None]) -> Plan:
    from ..funnel.servo_funnel import certify
    from ..optimise.trajectory import optimise
    from ..paper.funnel import build_funnel
    from ..paper.linearise import linearise

    progress("optimising the trajectory (IPOPT)")
    trajectory = optimise(task)
    x, u = trajectory.x, trajectory.u
    progress(f"cost {trajectory.cost:.2f}; linearising {2 ** len(task.contacts)} contact modes (JAX)")
    model = linearise(task, x, u)
    servoed, remarks = task.servoed, []
    progress("building the funnel (ECOS)" + (", and certifying it for position servos (jaxopt)" if servoed else ""))
    with ThreadPoolExecutor(1) as pool:  # ECOS lets other threads run
        certified = pool.submit(certify, servoed, x, u, remarks.append) if servoed else None
        G, theta = build_funnel(task, x, u, model)
        tree = certified.result() if certified else None
    for remark in remarks:
        progress(remark)
    return PathPlan(task, x, u, trajectory.cost, G, theta, np.ones(len(x)), model, Sequences.none(x.shape[1]), tree)


def _plan_tree(task: Task, progress: Callable[[str], None]) -> Plan:
    from ..funnel.cutting import Cutter, NoRoom
    from ..funnel.growth import FINER, Grower
    from ..funnel.plant import Plant
    from ..optimise.trunk import plan_trunk

    progress("optimising the trajectory (IPOPT)")
    trunk = plan_trunk(plant := Plant(task))
    progress(f"cost {trunk.cost:.2f}; certifying its funnel on the closed loop (jaxopt)")
    grower = Grower(plant, Cutter(Plant(task, FINER)))
    try:
        grower.build_trunk(trunk.x, trunk.u)
    except NoRoom as error:
        raise Infeasible(f"a funnel: none found. At node {len(trunk.u) - len(grower.nodes)}, {error}") from None
    if isinstance(starts := task.starts, Starts) and starts.samples:
        _show("growing the tree", grower.cover(starts), starts.samples, progress)
    return TreePlan(task, trunk.x[:, : plant.n], trunk.u, trunk.cost, grower.tree())


def _show(what: str, counts: Iterator[int], total: int, progress: Callable[[str], None]) -> None:
    """A bar on a terminal, and elsewhere a line for each tenth."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console, tenths = Console(stderr=True), 0
    if console.is_terminal:
        with Progress(*Progress.get_default_columns(), MofNCompleteColumn(), console=console) as bar:
            row = bar.add_task(what, total=total)
            for count in counts:
                bar.update(row, completed=count)
        return
    for count in counts:
        if 10 * count // total > tenths:
            tenths = 10 * count // total
            progress(f"{what}: {count} of {total} starts")
