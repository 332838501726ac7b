"""Getting a task's plan: from the cache, or else from the offline half."""

import fcntl
import hashlib
import inspect
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from .errors import BadPlan
from .plan import Plan
from .task import Task


def get_plan(task: Task, progress: Callable[[str], None]) -> Plan:
    """Raises Infeasible. A cache that is damaged or cannot be written only costs time."""
    path = cache_path(task)
    with _alone(path.with_suffix(".lock")):
        with suppress(OSError, BadPlan):
            plan = Plan.from_bytes(path.read_bytes())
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
    """Named by the task's parameters, its code and the planner's code."""
    here = Path(__file__).parent
    code = [Path(inspect.getfile(type(task))), *sorted(here.glob("*.py")), *sorted(here.glob("offline/*.py"))]
    digest = hashlib.sha256(b"".join([repr(task).encode(), *(file.read_bytes() for file in code)]))
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return cache / "funnelflow" / "plans" / f"{task.name}-{digest.hexdigest()[:20]}.npz"


def _compute(task: Task, progress: Callable[[str], None]) -> Plan:
    # Imported here, so that a cached plan needs neither JAX nor IPOPT.
    from .offline.funnel import build_funnel
    from .offline.linearise import linearise
    from .offline.trajectory import optimise

    progress("optimising the trajectory (IPOPT)")
    trajectory = optimise(task)
    progress(f"cost {trajectory.cost:.2f}; linearising {2 ** len(task.contacts)} contact modes (JAX)")
    model = linearise(task, trajectory.x, trajectory.u)
    progress("building the funnel (ECOS)")
    G, theta = build_funnel(task, trajectory.x, model)
    return Plan(task, trajectory.x, trajectory.u, G, theta, model, trajectory.cost)
