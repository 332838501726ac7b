"""The small linear programs that are solved in the control loop."""

from dataclasses import dataclass

import daqp
import numpy as np

FAR = 1e30  # DAQP's infinity
COST_SCALE = 1000  # costs are multiplied by this, to keep them well above DAQP's tolerances


@dataclass(frozen=True)
class LinearProgram:
    """Minimise `cost @ z` subject to `low <= A @ z <= high`.

    If there are more bounds than rows, the first ones are on the unknowns themselves.
    """

    cost: np.ndarray
    A: np.ndarray
    low: np.ndarray
    high: np.ndarray


def solve(lp: LinearProgram) -> np.ndarray | None:
    """Return the optimum, or None. Every solve starts cold, so the answer depends on the LP alone."""
    z, _, status, _ = daqp.solve(None, lp.cost, lp.A, lp.high, lp.low)  # pyright: ignore
    return z if status > 0 and np.isfinite(z.sum()) else None
