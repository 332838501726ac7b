"""IPOPT, as CasADi's wheels ship it. CasADi only carries the numbers: every derivative is the caller's."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np

from ..limits import Array

OPTIONS = {"print_level": 0, "sb": "yes", "max_iter": 600, "tol": 1e-8, "mu_strategy": "adaptive"}
SOLVED = ("Solve_Succeeded", "Solved_To_Acceptable_Level")


@dataclass(frozen=True)
class Entries:
    """A sparse matrix whose `values(...)` lie at (rows, columns). Values at one place add up."""

    rows: np.ndarray
    columns: np.ndarray
    values: Callable[..., Array]


class Ipopt:
    """Minimises `objective(z)` between bounds on `constraints(z)`.

    `hessian` is the upper triangle of the Lagrangian's, as a function of z, the multipliers and the objective's factor.
    """

    def __init__(
        self,
        shape: tuple[int, int],
        objective: Callable[[Array], Array],
        gradient: Callable[[Array], Array],
        constraints: Callable[[Array], Array],
        jacobian: Entries,
        hessian: Entries,
        **settings: float,
    ) -> None:
        m, n = shape
        one, variables, rows, nothing = (casadi.Sparsity.dense(size, 1) for size in (1, n, m, 0))
        jacobian_pattern, jacobian_values = _compress(jacobian, m, n)
        hessian_pattern, hessian_values = _compress(hessian, n, n)
        self._raised: list[BaseException] = []

        def function(inputs: list[Any], *outputs: tuple[Any, Callable[..., Array]]) -> _Function:
            return _Function([variables, nothing, *inputs], outputs, self._raised)

        def second_derivatives(z: Array, factor: Array, multipliers: Array) -> Array:
            return hessian_values(z, multipliers, float(factor[0]))

        # CasADi holds no reference to the Python half of a function.
        self._functions = {
            "f": function([], (one, objective)),
            "g": function([], (rows, constraints)),
            "grad_f": function([], (one, objective), (variables, gradient)),
            "jac_g": function([], (rows, constraints), (jacobian_pattern, jacobian_values)),
            "hess_lag": function([one, rows], (hessian_pattern, second_derivatives)),
        }
        z = casadi.MX.sym("z", n)
        p = casadi.MX.sym("p", 0)
        problem = {"x": z, "p": p} | {name: self._functions[name](z, p) for name in ("f", "g")}
        options = {name: self._functions[name] for name in ("grad_f", "jac_g", "hess_lag")}
        quiet = {"print_time": False, "show_eval_warnings": False}
        no_derivatives = {"no_nlp_grad": True, "calc_lam_p": False}
        own = {"ipopt": OPTIONS | settings}
        self._solver = casadi.nlpsol("plan", "ipopt", problem, options | quiet | no_derivatives | own)

    def solve(self, guess: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, str]:
        """Return where it ended, and IPOPT's name for why."""
        try:
            found: Any = self._solver(x0=guess, lbg=low, ubg=high)
        finally:
            if self._raised:
                raise self._raised[0]
        return found["x"].full().ravel(), self._solver.stats()["return_status"]


def _compress(entries: Entries, height: int, width: int) -> tuple[Any, Callable[..., np.ndarray]]:
    """CasADi takes each place once, column by column."""
    places, place_of = np.unique(entries.columns * height + entries.rows, return_inverse=True)
    starts = np.searchsorted(places, np.arange(width + 1) * height)
    pattern = casadi.Sparsity(height, width, starts.tolist(), (places % height).tolist())
    return pattern, lambda *arguments: np.bincount(place_of, np.asarray(entries.values(*arguments)), len(places))


class _Function(casadi.Callback):
    """Its second input is CasADi's vector of parameters, which is empty here."""

    def __init__(
        self, inputs: list[Any], outputs: Sequence[tuple[Any, Callable[..., Array]]], raised: list[BaseException]
    ) -> None:
        super().__init__()
        self._inputs = inputs
        self._outputs = outputs
        self._raised = raised
        self.construct("function", {})

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_sparsity_in(self, i: int) -> Any:
        return self._inputs[i]

    def get_sparsity_out(self, i: int) -> Any:
        return self._outputs[i][0]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arg: Any, res: Any) -> int:
        if self._raised:
            return 1
        try:
            z, _, *others = arg
            arguments = [np.frombuffer(buffer).copy() for buffer in (z, *others)]
            for buffer, (_, compute) in zip(res, self._outputs, strict=True):
                if buffer:  # else IPOPT has no use for this output now
                    np.frombuffer(buffer)[:] = compute(*arguments)
        except BaseException as error:  # CasADi would print it and go on, even after Ctrl-C
            self._raised.append(error)
            return 1
        return 0
