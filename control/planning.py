"""Getting a task's plan: from the cache, or else from the offline half."""

import fcntl
import inspect
import os
import re
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from .errors import BadPlan, BadTask
from .fingerprint import fingerprint
from .inspection import inspect_task
from .plan import Plan
from .task import Task


def get_plan(task: Task, progress: Callable[[str], None]) -> Plan:
    """Raises BadTask or Infeasible. A cache that is damaged or cannot be written only costs time."""
    inspect_task(task)
    path = cache_path(task)
    with _alone(path.with_suffix(".lock")):
        with suppress(OSError, BadPlan):
            plan = Plan.from_bytes(path.read_bytes(), lambda *_: task)
            progress("using the cached plan")
            return plan
        plan = _compute(task, progress)
        try:
            plan.save(path)
        except OSError as error:
            progress(f"cannot cache the plan in {path.parent}: {error.strerror}")
        return plan


@contextmanager
def _alone(lock: Path) -> Iterator[None]:
    """Of several processes that want one plan, the first makes it and the others wait."""
    with ExitStack() as stack:
        with suppress(OSError):
            lock.parent.mkdir(parents=True, exist_ok=True)
            fcntl.flock(stack.enter_context(lock.open("w")), fcntl.LOCK_EX)
            stack.callback(lock.unlink, missing_ok=True)
        yield


def cache_path(task: Task) -> Path:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111, with no home too
    name = re.sub("[^A-Za-z0-9-]", "_", task.name)[:100]
    return cache / "funnelflow" / "plans" / f"{name}-{fingerprint(task)[:20]}.npz"


def _compute(task: Task, progress: Callable[[str], None]) -> Plan:
    # Imported here, so that a cached plan needs neither JAX nor IPOPT.
    from jax.errors import JAXTypeError

    from .offline.certificate import find_scales
    from .offline.funnel import build_funnel
    from .offline.linearise import linearise
    from .offline.sequences import find_sequences
    from .offline.trajectory import optimise

    try:
        progress("optimising the trajectory (IPOPT)")
        trajectory = optimise(task)
        x, u = trajectory.x, trajectory.u
        progress(f"cost {trajectory.cost:.2f}; linearising {2 ** len(task.contacts)} contact modes (JAX)")
        model = linearise(task, x, u)
        progress("building the funnel (ECOS)")
        G, theta = build_funnel(task, x, u, model)
    except JAXTypeError as error:
        own = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == inspect.getfile(type(task))]
        raise BadTask(
            f"JAX cannot differentiate {f'line {own[-1].lineno}' if own else 'it'}. Take functions from "
            "`x.__array_namespace__()`, not from NumPy or math, and do not branch on a state."
        ) from None
    progress("sizing it for the nonlinear dynamics (jaxopt)")
    a = find_scales(task, x, u, G, theta, model)
    progress("finding mode sequences (HiGHS)")
    return Plan(task, x, u, G, theta, a, model, find_sequences(task, x, u, model), trajectory.cost)
