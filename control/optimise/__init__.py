"""From a task to a plan. This half imports JAX, IPOPT and ECOS; the control loop never imports it."""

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


@cache
def _quick_options() -> dict[str, Any]:
    """Those that this release of XLA has. They come and go: JAX 0.11 refuses the second."""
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
