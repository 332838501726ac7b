"""A library of plans, over a range of one parameter."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..actors.tasks import make_plan, make_task
from ..runtime.documents import Node
from ..runtime.problems import BadInput, Refused, Where
from .parallel import in_parallel

Entry = tuple[str, dict[str, Node], Path]


def build(
    task: str, params: dict[str, Node], spread: str, folder: Path, cores: int | None, say: Callable[[str], None]
) -> list[dict[str, Any]]:
    where, entries = Where(f"--range {spread}"), []
    try:
        name, numbers = spread.split("=")
        low, high, count = numbers.split(":")
        values = np.linspace(float(low), float(high), int(count))
        values[0]
    except (ValueError, IndexError):
        raise BadInput(where, "write it as PARAM=LOW:HIGH:COUNT, as in radius=0.025:0.045:5") from None
    for value in dict.fromkeys(float(f"{value:.6g}") for value in values):
        own = params | {name: Node(value, where)}
        label = getattr(make_task(task, own, where), "name", "task")
        entries.append((task, own, folder / f"{label}-{name}-{value:g}.npz"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise BadInput(folder, f"cannot make this folder: {error.strerror}. Choose another.") from None

    results = []
    for (_, own, path), result in in_parallel(_plan, entries, cores):
        say(f"{path.name}: {result.get('error') or 'cost {cost:.2f}'.format(**result)}")
        results.append({name: own[name].value, **result})
    return sorted(results, key=lambda result: result[name])


def _plan(entry: Entry) -> dict[str, Any]:
    task, params, path = entry
    try:
        plan = make_plan(task, make_task(task, params, Where("TASK")), lambda progress: None)
    except (Refused, BadInput) as error:
        return {"error": str(error)}
    plan.save(path)
    return {"cost": plan.cost, "path": str(path)}
