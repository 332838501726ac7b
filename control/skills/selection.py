"""Which skill tracks a task. This is the one place outside a skill that knows what skills there are for tasks."""

from ..errors import BadTask
from ..paper.policies import PathPolicy
from .adapter import Settings, TaskTracker
from .flip.fit import Fit
from .flip.task import Flip
from .flip.tracker import FlipTracker, Memory
from .flip.tuning import FlipTuning


def tracker_for(
    policy: PathPolicy, settings: Settings, memory: Memory, fit: Fit | None, tuning: FlipTuning, give: float
) -> TaskTracker:
    """Return the tracker for one estimate, whose `fit` this is. Raises BadTask if the task has no use for a fit."""
    task = policy.plan.task
    if fit is None:
        if memory.phase == "probe":
            memory.lose("the estimator no longer calibrates")
        return TaskTracker(policy, settings, memory)
    if not isinstance(task, Flip):
        raise BadTask(
            f"an estimate has a `fit`, which is the calibration of a flip, but the plan is for the task {task.name}. "
            "Have the estimator leave `fit` as None, and give it the same plan as the tracker."
        )
    return FlipTracker(policy, settings, memory, fit, tuning, give)
