"""The piecewise affine model around a trajectory (section V-A of the paper)."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Rows:
    """Linearised limits, `low <= C @ deviation <= high`, with their tolerances included.

    The deviation is from the nominal node. Leading axes, where present, are mode and node.
    """

    C: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def at(self, *index: int | slice) -> "Rows":
        return Rows(self.C[index], self.low[index], self.high[index])

    def hold(self, deviation: np.ndarray) -> bool:
        value = self.C @ deviation
        return bool(((self.low <= value) & (value <= self.high)).all())


@dataclass(frozen=True)
class PiecewiseAffine:
    """In mode j near node i, `x⁺ = A[j, i] @ x + B[j, i] @ u + c[j, i]`."""

    A: np.ndarray
    B: np.ndarray
    c: np.ndarray
    states: Rows  # on x − x̄_i, for N + 1 nodes
    inputs: Rows  # on (x − x̄_i, u − ū_i), for N steps
    goal: Rows  # on x − x̄_N

    def step(self, node: int, mode: int, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Return the paper's h_{i,j}(x, u)."""
        return self.A[mode, node] @ x + self.B[mode, node] @ u + self.c[mode, node]
