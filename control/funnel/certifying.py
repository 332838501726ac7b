"""Building a certificate that `verify` passes."""

from collections.abc import Callable

import numpy as np

from ..errors import Infeasible
from ..task import Task
from .tree import Tree
from .tree_check import Refuted, Verifier

FIRST_RESERVE = 0.02  # the share of its room that a polytope leaves unused, once it has failed
GROWTH = 2  # of that share, each time that it fails again
MOST_ATTEMPTS = 5


def build_verified(task: Task, build: Callable[[np.ndarray], Tree], progress: Callable[[str], None]) -> Tree:
    """Return a tree that passes `verify`. `build` makes one, given the reserve of each node of the trunk.

    Polytopes are cut by sampled points, so a rollout may yet find one that fails. A branch that fails is left out. A
    polytope of the trunk is cut again, with room in reserve. Raises Infeasible.
    """
    verifier = Verifier(task)
    steps, _ = task.horizon
    reserves = np.zeros(steps + 1)
    attempt = 1
    while True:
        try:
            return verifier.passing_part(build(reserves), len(reserves), progress)
        except Refuted as error:
            failed = [node for node in error.nodes if node < len(reserves)]
            if not failed or attempt == MOST_ATTEMPTS:
                advice = "Try a shorter step, a softer contact, or larger margins."
                raise Infeasible(f"the funnel that was found fails `verify`: {error}. {advice}") from None
            progress(f"cutting it again with more room, since {error}")
            reserves[failed] = np.maximum(GROWTH * reserves[failed], FIRST_RESERVE)
            attempt += 1
