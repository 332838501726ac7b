"""Outside a tree: LP (4) over several steps, which brings the state as near as it can to a later polytope."""

import numpy as np

from ..paper.lp import FAR, LinearProgram, solve
from .tree import Tree

DEPARTURE = 1e-3  # the price of departing from a node's law, against 1 for the distance that is left


def steer(tree: Tree, node: int, z: np.ndarray, steps: int, bounds: np.ndarray) -> np.ndarray | None:
    """The first of the commands that lead from z along the node's branch, within bounds. None if the solve fails.

    The unknowns are what each step adds to its node's law, then what it takes away, then the distance at the end.
    """
    steps, m = min(steps, tree.steps_left[node]), len(tree.u_scale)
    # The state and the commands are affine in the changes. The last column is the constant.
    state, commands = np.c_[np.zeros((len(z), steps * m)), z], np.empty((steps, m, steps * m + 1))
    for t, command in enumerate(commands):
        state[:, -1] -= tree.z[node]
        command[:] = tree.K[node] @ state
        command[:, t * m : (t + 1) * m] = np.diag(tree.u_scale)
        state = tree.A[node] @ state + tree.B[node] @ command
        state[:, -1] += tree.after[node]
        command[:, -1] += tree.u[node]
        node = tree.next[node]
    state[:, -1] -= tree.z[node]
    faces = tree.faces_of(node)
    sizes = np.linalg.norm(faces * tree.z_scale, axis=1)

    values = np.vstack([(commands / tree.u_scale[:, None]).reshape(steps * m, -1), faces @ state / sizes[:, None]])
    lowest, highest = np.tile(np.clip(bounds / tree.u_scale, -FAR, FAR), steps)
    low, high = np.r_[lowest, np.full(len(faces), -FAR)] - values[:, -1], np.r_[highest, 1 / sizes] - values[:, -1]
    rows = np.c_[values[:, :-1], -values[:, :-1], np.r_[np.zeros(steps * m), -np.ones(len(faces))]]
    count = rows.shape[1]
    cost = 1000 * np.r_[np.full(count - 1, DEPARTURE), 1]
    low, high = np.r_[np.zeros(count), low], np.r_[np.full(count, FAR), high]  # DAQP takes the unknowns' bounds first
    best = solve(LinearProgram(cost, rows, low, high))
    if best is None:
        return None
    return np.clip(commands[0] @ np.r_[best[: steps * m] - best[steps * m : -1], 1], *bounds)
