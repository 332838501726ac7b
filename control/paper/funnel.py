"""The funnel LP (section V-B of the paper): polytopes Y_i = x̄_i + G_i [−1, 1]ⁿ, and their laws θ_i.

Volume is not linear, and the trace of G_i rewards flat polytopes. So the LP writes G_i = T_i D_i for
fixed frames T_i, and maximises by how much each D_i is diagonally dominant. That is linear, and any
dominance above zero proves that G_i has full rank.
"""

from typing import Any

import ecos
import numpy as np
from scipy import sparse

from ..errors import Infeasible
from ..optimise import inside
from ..task import Task
from .linearise import step_limits, tangents
from .pwa import PiecewiseAffine, Rows

LEAST_DOMINANCE = 1e-4
NO_ROOM = 1e-6
NARROWEST_WEIGHT = 0.2  # the reward for the narrowest width anywhere, against 1 for the mean width
ABSURD = 20.0  # a width, in `funnel_coordinates`, that calls for a cap,
CAP = 2.0  # and that cap
SAFETY = 1e-3  # the share of each limit's room that is kept back for the solver's round-off


def build_funnel(task: Task, x: np.ndarray, u: np.ndarray, model: PiecewiseAffine) -> tuple[np.ndarray, np.ndarray]:
    """Return G (N+1 × n × n) and θ (N × m × n), with G_{i+1} = A_i G_i + B_i θ_i in the nominal mode."""
    _check_room(task, x, u, model)
    A = model.A[0]
    B = model.B[0]
    u_scale = task.scales[1]
    frames = _frames(tangents(task.funnel_coordinates, x)[1], A, B * u_scale)
    D, theta = _solve(model, frames, u_scale * 0.01, is_capped=False)
    if np.abs(D).sum(axis=2).max() > ABSURD:  # where no limit bounds a direction, nothing in the LP does
        D, theta = _solve(model, frames, u_scale * 0.01, is_capped=True)

    # The solver meets equalities only to its tolerance. Least-norm corrections make them exact.
    G = frames @ D
    for i in range(len(A)):
        theta[i] += np.linalg.pinv(B[i] * u_scale) * u_scale[:, None] @ (G[i + 1] - A[i] @ G[i] - B[i] @ theta[i])
        G[i + 1] = A[i] @ G[i] + B[i] @ theta[i]
    return G, theta


def _check_room(task: Task, x: np.ndarray, u: np.ndarray, model: PiecewiseAffine) -> None:
    for rows, limits, first in (
        (model.states.at(0), task.state_limits(x[0]), 0),
        (model.inputs.at(0), step_limits(task, x[0], u[0], 0), 0),
        (model.goal, task.goal(x[-1]), len(u)),
    ):
        room = np.atleast_2d(np.minimum(-rows.low, rows.high))
        touching = np.argwhere(~(room > NO_ROOM))
        if len(touching):
            node, row = touching[0]
            raise Infeasible(
                f"no funnel of full rank: the plan touches {limits[row].name!r} at node {first + node}. "
                "Give that limit a margin or a tolerance."
            )


def _frames(to_unit: np.ndarray, A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """Return frames that follow the dynamics, and stay as near as they can to a turned unit cube.

    A velocity error shears a fixed frame flat within a few steps, since it keeps moving the position. A frame that
    turns in each position-velocity plane, as an oscillator does, keeps its volume.
    """
    frames = [np.linalg.inv(to_unit[0])]
    for S, a, b in zip(to_unit[1:], A, B, strict=True):
        drifted = S @ a @ frames[-1]
        steerable = S @ b @ np.linalg.pinv(S @ b)
        reached = cube = drifted
        for _ in range(30):
            left, _, right = np.linalg.svd(reached)
            cube = left @ right
            reached = drifted + steerable @ (cube - drifted)
        frames.append(np.linalg.solve(S, cube))
    return np.array(frames)


def _solve(model: PiecewiseAffine, T: np.ndarray, u_unit: np.ndarray, is_capped: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return D and θ. The unknowns are one tall matrix Z of n columns, D_0 … D_N above θ_0 … θ_{N−1}."""
    steps, n, m = model.B.shape[1:]
    pick: Any = sparse.eye_array((steps + 1) * n + steps * m, format="csr")
    D = pick[: (steps + 1) * n]
    law = pick[(steps + 1) * n :]
    D_now = D[:-n]
    D_next = D[n:]

    def each(matrices: np.ndarray) -> Any:
        return sparse.csr_array(sparse.block_diag(list(np.where(abs(matrices) > 1e-12, matrices, 0))))

    into_next = np.linalg.inv(T[1:])
    evolution = each(into_next @ model.A[0] @ T[:-1]) @ D_now + each(into_next @ model.B[0] * u_unit) @ law - D_next

    states = _per_room(model.states.at(0))
    inputs = _per_room(model.inputs.at(0))
    limits = sparse.vstack([
        each(states @ T) @ D,
        each(inputs[..., :n] @ T[:-1]) @ D_now + each(inputs[..., n:] * u_unit) @ law,
        sparse.csr_array(_per_room(model.goal) @ T[-1]) @ D[-n:],
        *([D / CAP] if is_capped else []),
    ])  # fmt: skip

    Z = _widest(evolution, limits, D, n)
    return (D @ Z).reshape(-1, n, n), (law @ Z).reshape(-1, m, n) * u_unit[:, None]


def _per_room(rows: Rows) -> np.ndarray:
    """Return rows scaled so that a polytope G, being symmetric, obeys one exactly when ‖row @ G‖₁ ≤ 1."""
    return rows.C / np.minimum(-rows.low, rows.high)[..., None]


def _widest(evolution: Any, limits: Any, D: Any, n: int) -> np.ndarray:
    """Maximise the dominance of D Z, where evolution Z = 0 and no row of limits Z has a 1-norm above 1."""

    def flat(matrix: Any) -> Any:
        return sparse.csr_array(sparse.kron(matrix, sparse.eye_array(n)))

    def row_sums(rows: int, width: int) -> Any:
        return sparse.kron(sparse.eye_array(rows), np.ones((1, width)))

    eye = sparse.eye_array
    widths = D.shape[0]
    on_diagonal = np.tile(np.eye(n, dtype=bool).ravel(), widths // n)
    diagonal = flat(D)[on_diagonal]
    off = flat(D)[~on_diagonal]
    bounded = flat(limits)
    one = np.ones((widths, 1))

    # Columns: Z, |limits Z|, |off-diagonals|, the dominance of each row, the least dominance.
    inequalities = [
        ([bounded, -eye(bounded.shape[0]), None, None, None], 0),
        ([-bounded, -eye(bounded.shape[0]), None, None, None], 0),
        ([None, row_sums(limits.shape[0], n), None, None, None], 1 - SAFETY),
        ([off, None, -eye(off.shape[0]), None, None], 0),
        ([-off, None, -eye(off.shape[0]), None, None], 0),
        ([-diagonal, None, row_sums(widths, n - 1), eye(widths), None], 0),
        ([None, None, None, eye(widths), None], 1),
        ([None, None, None, -eye(widths), one], 0),
    ]
    left = sparse.csc_matrix(sparse.block_array([blocks for blocks, _ in inequalities]))
    right = np.concatenate([
        np.full(next(b for b in blocks if b is not None).shape[0], float(bound)) for blocks, bound in inequalities
    ])  # fmt: skip
    cost = np.zeros(left.get_shape()[1])
    cost[-widths - 1 : -1] = -1
    cost[-1] = -NARROWEST_WEIGHT * widths
    equalities = sparse.csc_matrix(flat(evolution))
    rows, unknowns = equalities.get_shape()
    equalities.resize(rows, len(cost))

    with inside("ECOS"):
        result = ecos.solve(
            cost, left, right, {"l": len(right)}, equalities, np.zeros(rows),
            verbose=False, reltol=1e-3, abstol=1e-3, feastol=1e-7,
        )  # fmt: skip
    info: Any = result["info"]
    if info["exitFlag"] not in (0, 10):  # optimal, or close to it
        raise Infeasible(f"no funnel: ECOS says {info['infostring']!r}")
    solution = np.asarray(result["x"])
    if solution[-1] < LEAST_DOMINANCE:
        node = int(np.argmin(solution[-widths - 1 : -1])) // n
        raise Infeasible(f"no funnel of full rank: the limits squeeze it flat at node {node}. Widen them there.")
    return solution[:unknowns].reshape(-1, n)
