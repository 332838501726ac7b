"""plan and verify."""

import sys
import time
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from statistics import median
from typing import Annotated, Any

import typer

from ...runtime.config.entries import parse_setting
from ...runtime.problems import BadInput, Refused, Where
from .output import Json, check_writable, conclude, new_file, say, table


def plan(
    task: Annotated[str, typer.Argument(help="A scene file, FILE.py:Class, or a shipped task or scene.")],
    settings: Annotated[list[str] | None, typer.Option("--set", metavar="PARAM=YAML", help="Set a parameter.")] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="FILE.npz, or a folder for a range.")] = None,
    spread: Annotated[
        str | None, typer.Option("--range", metavar="PARAM=LOW:HIGH:COUNT", help="Plan a library.")
    ] = None,
    jobs: Annotated[int | None, typer.Option(min=1, help="For a range. By default, one for each core.")] = None,
    as_json: Json = False,
) -> None:
    """Find a scene's strokes or optimise a task's trajectory, and build the funnels."""
    from ...actors.tasks import make_plan, make_task
    from ...control.plans.fingerprint import cache_path
    from ...control.scenes.names import is_scene_name
    from .. import library

    if is_scene_name(task):
        if settings or spread:
            raise BadInput("--set" if settings else "--range", "a scene has no parameters. Change its file.")
        return _plan_scene(task, output, as_json)
    began = time.perf_counter()
    params = dict(parse_setting(setting, "PARAM=VALUE") for setting in settings or ())
    chosen = make_task(task, params, Where("TASK"))
    if spread:
        if output is None:
            raise BadInput("--range", "a library needs a folder. Add -o FOLDER.")
        entries = library.build(task, params, spread, output, jobs, say)
        costs = [entry["cost"] for entry in entries if "cost" in entry]
        answer = {"cost": costs, "seconds": time.perf_counter() - began, "plans": entries}
        return conclude(
            as_json, answer, f"{len(costs)} of {len(entries)} plans are in {output}", len(costs) == len(entries)
        )
    if output:
        check_writable(output, force=output.suffix == ".npz")
    made = make_plan(task, chosen, say)
    if output:
        with new_file(output, force=True) as file:
            file.write(made.to_bytes())
    answer = {"cost": made.cost, "seconds": time.perf_counter() - began, "path": output or cache_path(chosen)}
    if optimise := sys.modules.get("funnelflow.control.optimise"):  # it has not been loaded for a cached plan
        answer["solver_seconds"] = optimise.solver_seconds
    conclude(as_json, answer, "cost {cost:.2f}, in {seconds:.1f} s\nplan: {path}".format(**answer))


def _plan_scene(name: str, output: Path | None, as_json: bool) -> None:
    from ...control.errors import Infeasible
    from ...control.scenes.file import read_scene
    from ...control.scenes.plan import get_scene_plan, scene_cache_path

    began = time.perf_counter()
    scene = read_scene(name)
    if output:
        check_writable(output, force=output.suffix == ".npz")
    try:
        made = get_scene_plan(scene, say)
    except Infeasible as error:
        raise Refused(str(error)) from None
    if output:
        with new_file(output, force=True) as file:
            file.write(made.to_bytes())
    answer = {
        "cost": made.cost,
        "strokes": len(made.strokes),
        "seconds": time.perf_counter() - began,
        "path": output or scene_cache_path(scene),
    }
    conclude(as_json, answer, f"{made.summary}, found in {answer['seconds']:.1f} s\nplan: {answer['path']}")


def verify(
    path: Annotated[Path, typer.Argument(metavar="PLAN", help="A file that `plan` wrote.")],
    task: Annotated[str | None, typer.Option(help="The task that it must be for, or where its file now is.")] = None,
    rollouts: Annotated[
        int | None, typer.Option(min=1, max=1_000_000, help="By default 10,000, or 1,000 for each stroke of a scene.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0)] = 0,
    inflate: Annotated[float, typer.Option(min=1e-6, max=1e6, help="Widen the funnel by this factor first.")] = 1.0,
    as_json: Json = False,
) -> None:
    """Test a plan against its task as it is now, and say what it promises."""
    import numpy as np
    from scipy.spatial import QhullError

    from ...actors.tasks import read_plan
    from ...control.errors import BadTask, Infeasible
    from ...control.plans.plan import PathPlan

    stored = read_plan(path, task)
    try:
        verdict = stored.verify(rollouts, seed, inflate) if rollouts else stored.verify(seed=seed, inflate=inflate)
        funnels = {title: _summarise(widths, inflate) for title, widths in stored.half_widths().items()}
    except (np.linalg.LinAlgError, QhullError, Infeasible):
        raise Refused(f"{path}: one of its polytopes is flat or unbounded, so it is no funnel. Plan again.") from None
    except BadTask as error:
        raise BadInput(stored.source or stored.task.name, str(error)) from None

    passes = not verdict.faults
    lines = [_widths_table(title, widths) for title, widths in funnels.items()]
    lines.append(
        f"{verdict.rollouts} rollouts from inside the funnel: "
        f"{verdict.escapes} escaped, and {verdict.violations} violated a constraint."
    )
    if passes:
        lines.append(f"It passes. This is numerical evidence, not a proof.\n{stored.promise()}")
    else:
        lines.append("\n  - ".join(["It fails, and must be planned again:", *verdict.faults]))
    answer = asdict(verdict) | {
        "first": verdict.first,
        "half_widths": next(iter(funnels.values()), {}),
        "promise": stored.promise() if passes else None,
        "certified": passes and stored.is_certified,
    }
    if isinstance(stored, PathPlan):
        answer["a"] = stored.a * inflate
    conclude(as_json, answer, "\n".join(lines), passes)


def _summarise(widths: Mapping[str, tuple[str, Any]], inflate: float) -> dict[str, dict[str, Any]]:
    """Return each state's unit, and its half-width at the first node, at the median and at the last."""
    summary = {}
    for name, (unit, at_nodes) in widths.items():
        column = (inflate * at_nodes).tolist()
        summary[name] = {"unit": unit, "first": column[0], "median": median(column), "last": column[-1]}
    return summary


def _widths_table(title: str, widths: dict[str, dict[str, Any]]) -> str:
    rows = []
    for name, width in widths.items():
        cells = [f"±{width[key]:.2g} {width['unit']}" for key in ("first", "median", "last")]
        rows.append((name, *cells))
    return table((title, "first node", "median", "last node"), rows)
