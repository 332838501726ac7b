"""What every policy offers: a measured state goes in, and a step comes out."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np

Name = Literal["funnel", "open_loop", "nearest", "tvlqr", "mpc", "feedforward"]


@dataclass(frozen=True)
class Step:
    """A policy's answer to one measured state."""

    branch: str  # which part of the policy answered, such as `funnel`, `lp`, `approach`, `goal` or `gave_up`
    index: int  # the polytope that holds the state, or else the nearest node
    u: np.ndarray | None = None  # the input to apply. It is None if there is none, as after a failed solve.
    next_state: np.ndarray | None = None  # where the model says that `u` leads, if the policy works that out
    certified: bool = False  # whether the certificate promises the goal from here
    lead: np.ndarray | None = None  # in a certified funnel of position servos: each one's target less its position
    news: str | None = None  # what a person would want to be told, such as why it gave up


class Policy(ABC):
    """Steers a task through one episode. `Plan.policy` makes a new one."""

    @abstractmethod
    def step(self, x: Any) -> Step:
        """Answer the measured state `x`. Call this once in each of the plan's periods."""


def check_name(name: str, names: Collection[str] = get_args(Name)) -> None:
    """Raise ValueError unless `name` is one of the `names` of a plan's policies."""
    if name not in names:
        raise ValueError(f"no policy is called {name!r}. There are: {', '.join(names)}")
