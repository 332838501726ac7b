"""What a task says of its robot and of its starts. The certificate is for exactly this."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, inf


@dataclass(frozen=True)
class Loop:
    """The closed loop: at each step the state is measured, and the `commands` are set and held.

    A command may be a force or a servo's target. The task's other inputs follow from its complements.
    """

    commands: Sequence[str]  # which of the task's inputs the robot sets
    lag: float = 0.0  # seconds: the time constant with which an input follows its command
    delay: float = 0.0  # seconds from a measurement until its command takes effect
    error: Sequence[float] | float = 0.0  # the most by which a measurement of each state is wrong
    disturbance: Sequence[float] | float = 0.0  # the most that is added to each state's rate, for a step at a time

    def pending(self, dt: float) -> int:
        """Return how many earlier commands have yet to take their full effect."""
        return ceil(self.delay / dt - 1e-9)


@dataclass(frozen=True)
class Starts:
    """A box of states, which a tree of funnels is grown to cover."""

    low: Sequence[float]
    high: Sequence[float]
    samples: int = 200  # how many are drawn. Each that is not yet covered may add a funnel.
    within: float = inf  # seconds: no funnel may take longer to the goal
