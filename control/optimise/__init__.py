"""Trajectory optimisation, and the settings of JAX. The control loop never imports this."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import jax

jax.config.update("jax_enable_x64", True)

solver_seconds: Counter[str] = Counter()  # for the benchmark: the time spent inside each solver so far


def jit(function: Callable[..., Any]) -> Callable[..., Any]:
    """These functions are small and run a few hundred times, so compiling them well costs more than it saves."""
    return jax.jit(function, compiler_options=_quick_options())


def with_jacobian(function: Callable[..., Any], arguments: int | tuple[int, ...] = 0) -> Callable[..., Any]:
    """Return a function that gives the Jacobian by those `arguments`, and then the value, in one pass."""

    def twice(*values: Any) -> tuple[Any, Any]:
        result = function(*values)
        return result, result

    return jax.jacfwd(twice, arguments, has_aux=True)


@cache
def _quick_options() -> dict[str, Any]:
    """Return those that this release of XLA has. They come and go: JAX 0.11 refuses the second."""
    known = {}
    for name, value in {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}.items():
        with suppress(jax.errors.JaxRuntimeError):
            jax.jit(lambda: 0, compiler_options={name: value}).lower().compile()
            known[name] = value
    return known


@contextmanager
def inside(solver: str) -> Iterator[None]:
    began = time.perf_counter()
    yield
    solver_seconds[solver] += time.perf_counter() - began  # pyright: ignore[reportArgumentType]
