"""Checking a plan's arrays against its task. Everything here raises BadPlan."""

import numpy as np

from ..errors import BadPlan
from ..funnel.actuation import Actuation
from ..funnel.servo_funnel import SAMPLES
from ..funnel.staged import StagedTask
from ..loop import Loop
from ..task import Task
from .archive import Arrays


def check_path(file: Arrays, task: Task) -> None:
    steps = task.horizon[0]
    n = len(task.states)
    m = len(task.inputs)
    modes = 2 ** len(task.contacts)
    shapes = {
        "x": (steps + 1, n), "u": (steps, m), "G": (steps + 1, n, n), "theta": (steps, m, n), "a": (steps + 1,),
        "A": (modes, steps, n, n), "B": (modes, steps, n, m), "c": (modes, steps, n),
    }  # fmt: skip
    for group, lead, width in (("states", (modes, steps + 1), n), ("inputs", (modes, steps), n + m), ("goal", (), n)):
        rows = (*lead, *file[f"{group}_low"].shape[-1:])
        shapes |= {f"{group}_C": (*rows, width), f"{group}_low": rows, f"{group}_high": rows}
    _check_shapes(file, shapes, task)
    if file["version"] > 1:
        _check_servo_funnel(file, task)


def _check_servo_funnel(file: Arrays, task: Task) -> None:
    if not (isinstance(task, StagedTask) and task.is_staged):
        raise BadPlan(f"the task {task.name!r} no longer moves as the one that was certified. Plan again.")
    n = len(task.coordinates)
    m = len(task.prices.leads)
    has_entry = int(file["version"]) > 2
    _check_nodes(file, task, n, m, n + m * has_entry, least=2)
    steps = len(file["tree_next"]) - 1
    is_whole = np.array_equal(file["tree_next"][1:], np.arange(steps))
    if has_entry:
        _check_shapes(file, {"entry": (n,), "entries": ()}, task)
        is_whole &= bool((file["entry"] > 0).all() and 1 <= file["entries"] <= steps * SAMPLES)
    if not is_whole:
        raise BadPlan("its tree is damaged. Plan again.")


def check_tree(file: Arrays, task: Task) -> None:
    if not isinstance(task.loop, Loop) or not set(task.loop.commands) <= set(task.inputs):
        raise BadPlan(f"the task {task.name!r} no longer has the `loop` that it was made for. Plan again.")
    steps = task.horizon[0]
    _check_shapes(file, {"x": (steps + 1, len(task.states)), "u": (steps, len(task.loop.commands))}, task)
    loop = Actuation(task)
    _check_nodes(file, task, loop.n, loop.m, loop.d, least=steps + 1)


def _check_nodes(file: Arrays, task: Task, n: int, m: int, d: int, least: int) -> None:
    """The tree is for n states that may be disturbed and m commands, and its z has d numbers."""
    ends = file["tree_ends"]
    after = file["tree_next"]
    nodes = ends.size
    faces = file["tree_faces"].size // d
    tree = {
        "z": (nodes, d), "u": (nodes, m), "K": (nodes, m, d), "A": (nodes, d, d), "B": (nodes, d, m),
        "after": (nodes, d), "next": (nodes,), "faces": (faces, d), "ends": (nodes,), "bounds": (2, m),
        "error": (d,), "disturbance": (n,), "z_scale": (d,), "u_scale": (m,),
    }  # fmt: skip
    _check_shapes(file, {f"tree_{k}": v for k, v in tree.items()}, task)
    is_whole = nodes >= least and ends.dtype.kind == after.dtype.kind == "i" and ends[-1] == faces
    leads_to_goal = ((after >= 0) & (after < np.arange(nodes).clip(1))).all()
    if not (is_whole and leads_to_goal and (np.diff(ends, prepend=0) > d).all() and file["tree_faces"].any(1).all()):
        raise BadPlan("its tree is damaged. Plan again.")


def _check_shapes(file: Arrays, shapes: dict[str, tuple[int, ...]], task: Task) -> None:
    for name, shape in shapes.items():
        if file[name].shape != shape:
            raise BadPlan(f"its shapes are not those of the task {task.name!r} as it is now. Plan again.")
        is_bound = name.endswith(("_low", "_high", "_bounds"))
        if (
            file[name].dtype.kind not in "fiu"
            or not (~np.isnan(file[name]) if is_bound else np.isfinite(file[name])).all()
        ):
            raise BadPlan(f"its array {name!r} holds something other than numbers. Plan again.")
