"""The samples of the paper's MPC variant: a mixed-integer program for each. They are made when it is first used."""

import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import optimize, sparse

from ..task import Task
from .mpc import HORIZON, SLACK_PRICE
from .path import Sequences
from .pwa import PiecewiseAffine

NODES = 6  # at which states are sampled,
SIZES = (4, 9)  # so many funnel widths off the plan
BIG = 100.0  # larger than any scaled deviation within the horizon


def find_sequences(task: Task, x: np.ndarray, u: np.ndarray, model: PiecewiseAffine) -> Sequences:
    found = []
    if len(u) > HORIZON + 1:
        nodes = np.unique(np.linspace(0, len(u) - HORIZON - 1, NODES).astype(int))
        for node in nodes:
            slopes: Any = optimize.approx_fprime(x[node], task.funnel_coordinates)
            axes = np.linalg.inv(slopes.reshape(x.shape[1], -1))
            for deviation in (sign * size * axis for axis in axes.T for size in SIZES for sign in (1, -1)):
                fitting = [j for j in range(len(model.A)) if model.states.at(j, node).hold(deviation)]
                if fitting and fitting[0] != 0 and (best := _best(task, x, u, model, node, deviation, fitting[0])):
                    found.append((x[node] + deviation, *best))
    states, modes, advance = zip(*found, strict=True) if found else ((), (), ())
    return Sequences(
        np.reshape(states, (-1, x.shape[1])), np.array(modes, int).reshape(-1, HORIZON), np.array(advance, int)
    )


def _best(
    task: Task, x: np.ndarray, u: np.ndarray, model: PiecewiseAffine, node: int, deviation: np.ndarray, mode: int
) -> tuple[np.ndarray, int] | None:
    """Return the mode at each step, and the target, that bring the state back most cheaply."""
    x_scale, u_scale = task.scales
    modes = len(model.A)
    n = x.shape[1]
    m = u.shape[1]
    advances = np.arange(HORIZON - 2, HORIZON + 2)
    sizes = {"x": (HORIZON + 1) * n, "u": HORIZON * m, "miss": HORIZON * n, "slack": 1}
    sizes |= {"mode": HORIZON * modes, "target": len(advances)}
    ends = np.cumsum(list(sizes.values()))
    every = dict(zip(sizes, np.split(np.eye(ends[-1]), ends[:-1]), strict=True))  # each picks its unknowns
    X = every["x"].reshape(-1, n, ends[-1]) * x_scale[:, None]
    U = every["u"].reshape(-1, m, ends[-1]) * u_scale[:, None]
    chosen = every["mode"].reshape(HORIZON, modes, -1)
    miss = every["miss"].reshape(HORIZON, n, -1)
    rows: list[tuple[np.ndarray, np.ndarray]] = []  # left @ unknowns <= right

    def bound(
        left: np.ndarray, low: np.ndarray, high: np.ndarray, switch: np.ndarray | None, give: np.ndarray | float = 0
    ) -> None:
        size = np.maximum(np.abs(left).max(axis=1), 1e-12)
        for sign, side in ((1, high), (-1, -low)):
            real = np.isfinite(side)
            off = 0 if switch is None else BIG
            scaled = sign * left / size[:, None] - give + (0 if switch is None else BIG * switch)
            rows.append((scaled[real], (side / size)[real] + off))

    bound(X[0], deviation, deviation, None)
    for t, i in enumerate(range(node, node + HORIZON)):
        for j in range(modes):
            drift = model.step(i, j, x[i], u[i]) - x[i + 1]
            bound(X[t + 1] - model.A[j, i] @ X[t] - model.B[j, i] @ U[t], drift, drift, chosen[t, j])
            inputs = model.inputs.at(j, i)
            states = model.states.at(j, i)
            bound(inputs.C @ np.vstack([X[t], U[t]]), inputs.low, inputs.high, chosen[t, j])
            bound(states.C @ X[t], states.low, states.high, chosen[t, j], every["slack"])
        aims = x[np.maximum(node + advances - HORIZON + t + 1, 0)] - x[i + 1]
        error = task.weights[:, None] * (X[t + 1] - aims.T @ every["target"])
        rows += [(error - miss[t], np.zeros(n)), (-error - miss[t], np.zeros(n))]
    one_of = np.vstack([chosen.sum(axis=1), every["target"].sum(axis=0), chosen[0, mode]])

    is_binary = np.vstack([every["mode"], every["target"]]).sum(axis=0)
    is_free = np.vstack([every["x"], every["u"]]).sum(axis=0) > 0
    opened = np.tile([j.bit_count() for j in range(modes)], HORIZON) @ every["mode"]  # of equals, prefer contact
    left = sparse.csr_array(np.vstack([a for a, _ in rows]))
    right = np.concatenate([b for _, b in rows])
    with silence():
        result = optimize.milp(
            every["miss"].sum(axis=0) + SLACK_PRICE * every["slack"][0] + 1e-4 * opened,
            integrality=is_binary,
            bounds=optimize.Bounds(np.where(is_free, -np.inf, 0), np.where(is_binary, 1, np.inf)),  # pyright: ignore
            constraints=[(left, -np.inf, right), (one_of, 1, 1)],
            options={"node_limit": 200, "mip_rel_gap": 0.05},
        )
    if result.x is None:
        return None
    return (chosen @ result.x).argmax(axis=1), int(advances[(every["target"] @ result.x).argmax()])


@contextmanager
def silence() -> Iterator[None]:
    """SciPy's HiGHS prints debugging lines to standard output, whatever its options say."""
    saved = os.dup(1)
    nowhere = os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, 1)
    try:
        yield
    finally:
        ctypes.CDLL(None).fflush(None)
        os.dup2(saved, 1)
        os.close(saved)
        os.close(nowhere)
