"""A library of plans, over a range of one parameter."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..actors.tasks import make_plan, make_task
from ..documents import Node
from ..runtime.problems import BadInput, Refused, Where
from .parallel import JobFailed, Pool, in_parallel

MOST_PLANS = 1000
Entry = tuple[str, dict[str, Node], Path]


def build(
    task: str, params: dict[str, Node], spread: str, folder: Path, cores: int | None, say: Callable[[str], None]
) -> list[dict[str, Any]]:
    where, entries = Where(f"--range {spread}"), []
    name, values = _read_range(spread, where)
    for text in values:
        own = params | {name: Node(float(text), where)}
        label = getattr(make_task(task, own, where), "name", "task")
        entries.append((task, own, folder / f"{label}-{name}-{text}.npz"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise BadInput(folder, f"cannot make this folder: {error.strerror}. Choose another.") from None

    results = []
    for (_, own, path), result in in_parallel(_plan, entries, cores):
        if "error" in result:
            path.unlink(missing_ok=True)  # an earlier plan of this name would pass for this one
        say(f"{path.name}: {result.get('error') or 'cost {cost:.2f}'.format(**result)}")
        results.append({name: own[name].value, **result})
    return sorted(results, key=lambda result: result[name])


def _read_range(spread: str, where: Where) -> tuple[str, list[str]]:
    """The parameter, and its values with as few digits as keep them apart and keep both ends."""
    try:
        name, numbers = spread.split("=")
        *ends, count = numbers.split(":")
        (low, high), count = map(float, ends), int(count)
        if count < 1 or not np.isfinite(high - low):
            raise ValueError
    except ValueError:
        raise BadInput(where, "write it as PARAM=LOW:HIGH:COUNT, as in radius=0.025:0.045:5") from None
    if count > MOST_PLANS:
        raise BadInput(where, f"{count:,} plans are past the limit of {MOST_PLANS:,}. Take wider steps.")
    values, texts = np.unique(np.linspace(low, high, count)), []
    for digits in range(6, 18):
        texts = list(dict.fromkeys(f"{value:.{digits}g}" for value in values))
        if len(texts) == len(values) and (float(texts[0]), float(texts[-1])) == (values[0], values[-1]):
            break
    return name, texts


def _plan(pool: Pool, entry: Entry) -> dict[str, Any]:
    try:
        return pool.call(_plan_here, *entry)
    except JobFailed as error:
        return {"error": str(error)}


def _plan_here(task: str, params: dict[str, Node], path: Path) -> dict[str, Any]:
    try:
        plan = make_plan(task, make_task(task, params, Where("TASK")), lambda progress: None)
    except (Refused, BadInput) as error:
        return {"error": str(error)}
    plan.save(path)
    return {"cost": plan.cost, "path": str(path)}
