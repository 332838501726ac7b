"""Which starts of the cart-pole can be saved at all, by a mixed-integer program on its small-angle model.

It shares nothing with the planner. The wall's force is that at the middle of each step.
"""

from typing import Any, Literal

import numpy as np
from scipy import linalg, optimize, sparse

from ...actors.sim.cart_pole import BOUNDS, GOAL, GRAVITY, PERIOD, STRONGEST, WALL
from ...control.paper.sequences import silence

WITH_WALLS = 30  # the steps in which a wall may be touched,
STEPS = 90  # and the steps in all
MOST_NODES = 2000  # of the search, after which a start is unknown
DEEPEST = 0.32  # how far the tip can be past a wall,
FURTHEST = 1.32  # and short of it


def small_angle_step(stiffness: float) -> np.ndarray:
    """The next state, from the state, the force, and the tip's depth in the left wall and in the right."""
    rates = np.zeros((7, 7))
    rates[:2, 2:4] = np.eye(2)
    rates[2] = 0, GRAVITY, 0, 0, 1, 0, 0
    rates[3] = 0, 2 * GRAVITY, 0, 0, 1, -stiffness, stiffness
    return linalg.expm(rates * PERIOD)[:4]


def is_savable(start: np.ndarray, stiffness: float, walls: bool) -> bool | Literal["unknown"]:
    """The unknowns are the states, then for each step the force, each wall's depth, and whether each is touched."""
    step = small_angle_step(stiffness)
    now = sparse.eye_array(STEPS, STEPS + 1)
    later = sparse.eye_array(STEPS, STEPS + 1, k=1)
    each = sparse.eye_array(STEPS)

    def rows(on_now: Any, on_later: Any, on_step: Any) -> Any:
        states = sparse.kron(now, np.array(on_now)) + sparse.kron(later, np.array(on_later))
        return sparse.hstack([states, sparse.kron(each, np.array(on_step))])

    half_tip = np.outer([1, -1], [0.5, -0.5, 0, 0])  # for the left wall and the right
    depth = np.eye(5)[1:3]
    touched = np.eye(5)[3:]
    nothing = np.zeros((2, 4))
    constraints = [
        (rows(step[:, :4], -np.eye(4), np.pad(step[:, 4:], ((0, 0), (0, 2)))), 0, 0),
        (rows(half_tip, half_tip, depth), -WALL, np.inf),
        (rows(half_tip, half_tip, depth + FURTHEST * touched), -np.inf, FURTHEST - WALL),
        (rows(nothing, nothing, depth - DEEPEST * touched), -np.inf, 0),
    ]
    high = np.tile([*BOUNDS, np.inf, np.inf], (STEPS + 1, 1))
    high[-1] = GOAL
    low = -high
    low[0] = high[0] = start
    most = np.tile([STRONGEST, DEEPEST, DEEPEST, 1, 1], (STEPS, 1))
    most[WITH_WALLS if walls else 0 :, 1:] = 0
    bounds: Any = np.r_[low.ravel(), np.tile([-STRONGEST, 0, 0, 0, 0], STEPS)], np.r_[high.ravel(), most.ravel()]
    is_whole = np.r_[np.zeros(high.size), np.tile([0, 0, 0, 1, 1], STEPS)]
    with silence():
        result = optimize.milp(
            0 * is_whole,
            integrality=is_whole,
            bounds=bounds,
            constraints=constraints,
            options={"node_limit": MOST_NODES},
        )
    return True if result.x is not None else False if result.status == 2 else "unknown"
