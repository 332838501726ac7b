"""Getting a task's plan: from the cache, or else from the offline half."""

import sys
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ..errors import BadTask, Infeasible
from ..funnel.staged import StagedTask
from ..funnel.tree import Tree
from ..loop import Loop, Starts
from ..paper.path import Sequences
from ..task import Task
from .cache import cached
from .fingerprint import cache_path
from .inspection import inspect_task
from .plan import PathPlan, Plan, TreePlan


def get_plan(task: Task, progress: Callable[[str], None]) -> Plan:
    """Return the task's plan. Any certificate in it has passed `verify`. Raises BadTask or Infeasible."""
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
    from ..funnel.staging import certify
    from ..optimise.trajectory import optimise
    from ..paper.funnel import build_funnel
    from ..paper.linearise import linearise

    progress("optimising the trajectory (IPOPT)")
    trajectory = optimise(task)
    x = trajectory.x
    u = trajectory.u
    progress(f"cost {trajectory.cost:.2f}; linearising {2 ** len(task.contacts)} contact modes (JAX)")
    model = linearise(task, x, u)
    staged = task if isinstance(task, StagedTask) and task.is_staged else None
    progress("building the funnel (ECOS)" + (", and certifying it for position servos (JAX)" if staged else ""))
    remarks = []
    with ThreadPoolExecutor(1) as pool:  # ECOS lets other threads run
        certifying = pool.submit(certify, staged, x, u, remarks.append) if staged else None
        G, theta = build_funnel(task, x, u, model)
        funnel = certifying.result() if certifying else None
    for remark in remarks:
        progress(remark)
    sequences = Sequences.none(len(task.states))
    return PathPlan(task, x, u, trajectory.cost, G, theta, np.ones(len(x)), model, sequences, funnel=funnel)


def _plan_tree(task: Task, progress: Callable[[str], None]) -> Plan:
    from ..funnel.certifying import build_verified
    from ..funnel.cutting import Cutter, NoRoom
    from ..funnel.growth import FINER, Grower
    from ..funnel.plant import Plant
    from ..funnel.trunk import plan_trunk

    progress("optimising the trajectory (IPOPT)")
    plant = Plant(task)
    trunk = plan_trunk(plant)
    progress(f"cost {trunk.cost:.2f}; certifying its funnel on the closed loop (jaxopt)")
    cutter = Cutter(Plant(task, FINER))

    def build(reserves: np.ndarray) -> Tree:
        grower = Grower(plant, cutter)
        try:
            grower.build_trunk(trunk.x, trunk.u, reserves)
        except NoRoom as error:
            raise Infeasible(f"a funnel: none found. At node {len(trunk.u) - len(grower.nodes)}, {error}") from None
        starts = task.starts
        if isinstance(starts, Starts) and starts.samples:
            _show("growing the tree", grower.cover(starts), starts.samples, progress)
        progress("verifying the certificate")
        return grower.tree()

    tree = build_verified(task, build, progress)
    return TreePlan(task, trunk.x[:, : plant.n], trunk.u, trunk.cost, tree)


def _show(what: str, counts: Iterator[int], total: int, progress: Callable[[str], None]) -> None:
    """Show a bar on a terminal, and elsewhere a line for each tenth."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    tenths = 0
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
