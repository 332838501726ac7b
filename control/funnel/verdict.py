"""What `verify` finds, and the checks that it makes of every kind of plan."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ..limits import Limit
from ..plans.plan import Plan

DEFECT, ROUND_OFF = 1e-3, 1e-4  # in the task's scales, and in a limit's own unit or size


@dataclass(frozen=True)
class Verdict:
    rollouts: int
    escapes: int  # rollouts that left a polytope
    violations: int  # rollouts that broke a constraint, or ended outside the goal
    faults: list[str]  # in words

    @property
    def first(self) -> str | None:
        return self.faults[0] if self.faults else None

    def __add__(self, other: "Verdict") -> "Verdict":
        counts = self.rollouts + other.rollouts, self.escapes + other.escapes, self.violations + other.violations
        return Verdict(*counts, list(dict.fromkeys([*self.faults, *other.faults])))


def nominal_faults(plan: Plan, after: np.ndarray, inputs: Iterable[list[Limit]]) -> Iterator[str]:
    """How the trajectory fails the task as it is now. `after` is where each step leads, `inputs` its limits."""
    task = plan.task
    defects = np.abs(after - plan.x[1:]) / task.scales[0]
    for node, state in np.argwhere(~(defects <= DEFECT))[:1]:
        yield f"the plan does not follow the dynamics of {list(task.states)[state]!r} at node {node}"
    start = task.start(plan.x[0]) if len(plan.u) == task.horizon[0] else []  # a funnel may reach only part way back
    groups = [(0, start), *enumerate(inputs), *enumerate(map(task.state_limits, plan.x))]
    named = set()
    for node, limits in [*groups, (len(plan.u), task.goal(plan.x[-1]))]:
        for limit in limits:
            value, give = float(limit.value), limit.tolerance + ROUND_OFF * max(abs(float(limit.value)), 0.01)
            if limit.name not in named and not limit.low - give <= value <= limit.high + give:
                named.add(limit.name)
                allowed = f"{limit.low:g}" if limit.low == limit.high else f"{limit.low:g} to {limit.high:g}"
                yield f"the plan breaks {limit.name!r} at node {node}: it has {value:.3g}, where {allowed} is allowed"
