"""What `verify` finds, and the checks that it makes of every kind of plan."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ..limits import Limit
from ..task import Task

ROLLOUTS = 10_000  # that `verify` makes by default, and that a certificate must pass before it is stored
RISK = 0.025  # the share of a scene's worlds in which a certified motion may fail. 128 in a row show that at 96%.
DEFECT = 1e-3  # by which a trajectory may miss its own dynamics, in the task's scales
ROUND_OFF = 1e-4  # by which it may pass a limit, as a share of the limit's value,
SMALL_VALUE = 0.01  # or of this if that is less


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
        return Verdict(
            rollouts=self.rollouts + other.rollouts,
            escapes=self.escapes + other.escapes,
            violations=self.violations + other.violations,
            faults=list(dict.fromkeys([*self.faults, *other.faults])),
        )


def nominal_faults(task: Task, x: np.ndarray, after: np.ndarray, inputs: Iterable[list[Limit]]) -> Iterator[str]:
    """Yield each way in which the trajectory `x` fails the task as it is now.

    `after` is where each of its steps leads, and `inputs` are the limits on each step's input.
    """
    defects = np.argwhere(~(np.abs(after - x[1:]) / task.scales[0] <= DEFECT))
    if len(defects):
        node, state = defects[0]
        yield f"the plan does not follow the dynamics of {list(task.states)[state]!r} at node {node}"

    steps = len(after)
    groups = [
        (0, task.start(x[0])),
        *enumerate(inputs),
        *enumerate(map(task.state_limits, x)),
        (steps, task.goal(x[-1])),
    ]
    named = set()
    for node, limits in groups:
        for limit in limits:
            value = float(limit.value)
            give = limit.tolerance + ROUND_OFF * max(abs(value), SMALL_VALUE)
            if limit.name not in named and not limit.low - give <= value <= limit.high + give:
                named.add(limit.name)
                allowed = f"{limit.low:g}" if limit.low == limit.high else f"{limit.low:g} to {limit.high:g}"
                yield f"the plan breaks {limit.name!r} at node {node}: it has {value:.3g}, where {allowed} is allowed"
