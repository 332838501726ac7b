"""Building a certificate that `verify` passes."""

from collections.abc import Callable

from ..errors import Infeasible
from .cutting import Cutter
from .tree import Tree
from .tree_check import Refuted, Verifier

RESERVES = (0.0, 0.02, 0.08)  # the cutter's, in turn


def build_verified(cutter: Cutter, build: Callable[[], Tree], progress: Callable[[str], None]) -> Tree:
    """Return the tree that `build` makes with this cutter, once it passes `verify`. Raises Infeasible.

    Polytopes are cut by sampled points, so a rollout may yet find one that fails. A branch that fails is left out. If
    the trunk fails, all is cut again, with more room in reserve.
    """
    task = cutter.plant.task
    verifier = Verifier(task)
    fault = ""
    for reserve in RESERVES:
        if fault:
            progress(f"cutting it again with {reserve:.0%} in reserve, since {fault}")
        cutter.reserve = reserve
        tree = build()
        try:
            return verifier.passing_part(tree, task.horizon[0] + 1, progress)
        except Refuted as error:
            fault = str(error)
    raise Infeasible(
        f"the funnel that was found fails `verify`: {fault}. Try a shorter step, a softer contact, or larger margins."
    )
