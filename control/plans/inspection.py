"""Finding the mistakes in a task's definition, before a solver trips over them."""

import traceback
from collections.abc import Callable
from math import inf
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..errors import BadTask
from ..limits import Complement, Limit
from ..loop import Loop, Starts
from ..task import Task

MOST_STEPS = 10_000
MOST_CONTACTS = 10  # each contact doubles the modes
MOST_PENDING = 4  # each step of delay adds dimensions to every polytope


def check_size(task: Task) -> None:
    """Raise BadTask for a task that is too large, before anything of that size is made."""
    horizon = _call("horizon", lambda: task.horizon)
    steps, dt = horizon if isinstance(horizon, tuple | list) and len(horizon) == 2 else (None, None)
    if not (isinstance(steps, Integral) and isinstance(dt, Real) and int(steps) >= 1 and 0 < float(dt) < inf):
        raise BadTask(
            f"horizon must be a whole number of steps and their length, as in (40, 0.05), not {horizon!r:.80}"
        )
    if int(steps) > MOST_STEPS:
        raise BadTask(f"{steps:,} steps are past the limit of {MOST_STEPS:,}. Take fewer and longer ones.")
    if len(task.contacts) > MOST_CONTACTS:
        raise BadTask(f"{len(task.contacts)} contacts are past the limit of {MOST_CONTACTS}. List those that may open.")


def inspect_task(task: Task) -> None:
    """Evaluate everything along the task's own guess. Raises BadTask."""
    for attribute in ("name", "states", "inputs"):
        if not getattr(task, attribute, None):
            raise BadTask(f"the task has no `{attribute}`. Set it in the class.")
    check_size(task)
    if strangers := set(task.positions) - set(task.states):
        raise BadTask(f"`positions` names {strangers.pop()!r}, which is not one of the states")
    steps = task.horizon[0]
    n = len(task.states)
    m = len(task.inputs)
    x_scale, u_scale = _call("scales", lambda: tuple(task.scales))
    xs, us = _call("guess()", task.guess)
    _check("the states of scales", x_scale, (n,))
    _check("the inputs of scales", u_scale, (m,))
    _check("weights", _call("weights", lambda: task.weights), (n,))
    _check("the states of guess()", xs, (steps + 1, n))
    _check("the inputs of guess()", us, (steps, m))
    with np.errstate(all="ignore"):
        for node in np.unique(np.linspace(0, steps - 1, 25).astype(int)):
            _inspect_node(
                task, np.asarray(xs[node], float), np.asarray(us[node], float), f"at node {node} of the guess"
            )
        if isinstance(_call("loop", lambda: task.loop), Loop):
            _inspect_loop(task, np.asarray(xs[0], float), np.asarray(us[0], float))
        elif isinstance(_call("starts", lambda: task.starts), Starts):
            raise BadTask("a tree for `starts` needs a `loop`, which says what is commanded. Set it in the class.")


def _inspect_loop(task: Task, x: np.ndarray, u: np.ndarray) -> None:
    loop = task.loop
    starts = _call("starts", lambda: task.starts)
    assert loop is not None
    commands = [] if isinstance(loop.commands, str) else list(loop.commands)
    if not commands or len(set(commands)) < len(commands) or set(commands) - set(task.inputs):
        raise BadTask(f"the commands of `loop` must list some of {list(task.inputs)}, not {loop.commands!r}")
    for name, shape in {"lag": (), "delay": (), "error": x.shape, "disturbance": x.shape}.items():
        value = getattr(loop, name)
        _check(f"the {name} of `loop`", value, shape if np.ndim(value) else ())
        if np.min(value) < 0:
            raise BadTask(f"the {name} of `loop` must not be negative")
    if loop.pending(task.horizon[1]) > MOST_PENDING:
        raise BadTask(f"the delay of `loop` is past the limit of {MOST_PENDING} steps. Take longer ones.")
    if task.contacts:
        raise BadTask(
            "with a `loop`, the physics opens a contact. Replace `contacts` by a compliant law or complements."
        )
    _check("idle()", _call("idle()", task.idle, x), u.shape)
    _inspect_forces(task, x, u, [name for name in task.inputs if name not in commands])
    if isinstance(starts, Starts):
        _check("the low corner of `starts`", starts.low, x.shape)
        _check("the high corner of `starts`", starts.high, x.shape)
        if np.greater(starts.low, starts.high).any() or not isinstance(starts.samples, Integral) or starts.samples < 0:
            raise BadTask("`starts` needs its low corner below its high one, and a whole number of samples")
        if not starts.within >= task.horizon[0] * task.horizon[1]:
            raise BadTask(f"`starts` allows {starts.within:g} s, which is less than the horizon")


def _inspect_forces(task: Task, x: np.ndarray, u: np.ndarray, free: list[str]) -> None:
    """What is not commanded must follow from the complements."""
    pairs = task.complements(x, u)
    if len(pairs) != len(free):
        raise BadTask(
            f"the inputs that are not commanded ({', '.join(free) or 'none'}) need one complement each, and there "
            f"are {len(pairs)}. Or work each force out in dynamics(), by a compliant law."
        )
    step = np.asarray(task.scales[1]) * [name in free for name in task.inputs] * np.linspace(1, 2, len(u))
    for pair, moved in zip(pairs, task.complements(x, u + step), strict=True):
        if pair.p == moved.p or pair.q == moved.q:
            raise BadTask(
                f"the complement {pair.name!r} is rigid, so it fixes no force. Make both sides depend on the force, "
                "as in Complement(name, force, gap + force / stiffness)."
            )


def _inspect_node(task: Task, x: np.ndarray, u: np.ndarray, place: str) -> None:
    _check(f"cost() {place}", _call("cost()", task.cost, x), ())
    _check(f"funnel_coordinates() {place}", _call("funnel_coordinates()", task.funnel_coordinates, x), x.shape)
    for method in ("start", "goal"):
        _names(f"{method}()", place, getattr(task, method), x)
    _names("complements()", place, task.complements, x, u)
    nominal = None
    for mode in range(2 ** len(task.contacts)):
        rates = _call("dynamics()", task.dynamics, x, u, mode)
        if np.shape(rates) != x.shape:
            raise BadTask(f"dynamics() gives the shape {np.shape(rates)}, but there are {len(x)} states")
        for state, rate in zip(task.states, rates, strict=True):
            _check(f"the rate of {state!r} from dynamics() {place}, in mode {mode},", rate, ())
        names = _names("state_limits()", place, task.state_limits, x, mode)
        names += _names("input_limits()", place, task.input_limits, x, u, mode)
        nominal = nominal or names
        if names != nominal:
            odd = sorted(set(names) ^ set(nominal)) or names
            raise BadTask(f"mode {mode} does not list the limits of mode 0 in their order: see {odd[0]!r}")


def _names(what: str, place: str, method: Callable[..., Any], *arguments: Any) -> list[str]:
    limits = _call(what, method, *arguments)
    kind = Complement if what == "complements()" else Limit
    if not isinstance(limits, list | tuple) or not all(isinstance(limit, kind) for limit in limits):
        raise BadTask(f"{what} must return a list of {kind.__name__}")
    for limit in limits:
        for value in [limit.value] if isinstance(limit, Limit) else [limit.p, limit.q]:
            _check(f"the constraint {limit.name!r} {place}", value, ())
        if isinstance(limit, Limit) and not limit.low <= limit.high:
            raise BadTask(f"the constraint {limit.name!r} has its low bound above its high one")
    return [limit.name for limit in limits]


def _check(what: str, value: Any, shape: tuple[int, ...]) -> None:
    if value is None or np.shape(value) != shape:
        found = "is None" if value is None else f"has the shape {np.shape(value)}"
        raise BadTask(f"{what} {found}, and must be {f'of shape {shape}' if shape else 'one number'}")
    if not np.isfinite(value).all():
        raise BadTask(f"{what} is NaN or infinite. Look for a division by zero, or a root of a negative number.")


def _call(what: str, function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        line = frames[min(1, len(frames) - 1)].lineno
        raise BadTask(f"{what} raised {type(error).__name__} at line {line}: {error}") from None
