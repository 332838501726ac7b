"""Outside a tree: LP (4) over several steps, which brings the state as near as it can to a later polytope."""

import numpy as np

from .linear_program import COST_SCALE, FAR, LinearProgram, solve
from .tree import Tree

DEPARTURE = 1e-3  # the price of departing from a node's law, against 1 for the distance that is left


def steer(tree: Tree, node: int, z: np.ndarray, steps: int, bounds: np.ndarray) -> np.ndarray | None:
    """Return the first of the commands that lead from z along the node's branch, or None if the solve fails.

    It looks up to `steps` ahead. `bounds` are the lowest and the highest commands.
    """
    steps = min(steps, tree.steps_left[node])
    commands, last_state, last_node = _predict(tree, node, z, steps)
    faces = tree.faces_of(last_node)
    sizes = np.linalg.norm(faces * tree.z_scale, axis=1)
    changes = steps * len(tree.u_scale)

    # There is a row for each command, in its own scale, and then one for the distance past each face.
    scaled_commands = (commands / tree.u_scale[:, None]).reshape(changes, -1)
    affine = np.vstack([scaled_commands, faces @ last_state / sizes[:, None]])
    slopes = affine[:, :-1]
    constants = affine[:, -1]
    lowest, highest = np.tile(np.clip(bounds / tree.u_scale, -FAR, FAR), steps)
    low = np.concatenate([lowest, np.full(len(faces), -FAR)]) - constants
    high = np.concatenate([highest, 1 / sizes]) - constants

    # The unknowns are what each step adds to its node's law, what it takes away, and the distance at the end.
    distance = np.concatenate([np.zeros(changes), -np.ones(len(faces))])
    unknowns = 2 * changes + 1
    lp = LinearProgram(
        cost=COST_SCALE * np.append(np.full(2 * changes, DEPARTURE), 1),
        A=np.column_stack([slopes, -slopes, distance]),
        low=np.concatenate([np.zeros(unknowns), low]),
        high=np.concatenate([np.full(unknowns, FAR), high]),
    )
    best = solve(lp)
    if best is None:
        return None
    change = best[:changes] - best[changes:-1]
    return np.clip(commands[0] @ np.append(change, 1), *bounds)


def _predict(tree: Tree, node: int, z: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray, int]:
    """Return each step's command, the last state's offset from its node, and that node.

    The first two are affine in the changes to the laws. Their last column is the constant.
    """
    m = len(tree.u_scale)
    state = np.column_stack([np.zeros((len(z), steps * m)), z])
    commands = np.empty((steps, m, steps * m + 1))
    for t, command in enumerate(commands):
        state[:, -1] -= tree.z[node]
        command[:] = tree.K[node] @ state
        command[:, t * m : (t + 1) * m] = np.diag(tree.u_scale)
        state = tree.A[node] @ state + tree.B[node] @ command
        state[:, -1] += tree.after[node]
        command[:, -1] += tree.u[node]
        node = tree.next[node]
    state[:, -1] -= tree.z[node]
    return commands, state, node
