"""plan."""

import time
from pathlib import Path
from typing import Annotated

import typer

from ...runtime.graphfile import parse_setting
from ...runtime.problems import Refused, Where
from .output import Json, check_writable, conclude, new_file, say


def plan(
    task: Annotated[str, typer.Argument(help="The name of a shipped task.")],
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="PARAM=YAML", help="Set a parameter.")
    ] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Also write the plan here.")] = None,
    as_json: Json = False,
) -> None:
    """Optimise a task's trajectory, and build its funnel."""
    from ...actors.tasks import make_task
    from ...control.errors import Infeasible
    from ...control.planning import cache_path, get_plan

    began = time.perf_counter()
    chosen = make_task(
        task, dict(parse_setting(setting, "PARAM=VALUE") for setting in settings or ()), Where("TASK")
    )
    if output:
        check_writable(output, force=True)
    try:
        made = get_plan(chosen, say)
    except Infeasible as error:
        raise Refused(str(error)) from None
    if output:
        with new_file(output, force=True) as file:
            file.write(made.to_bytes())
    answer = {"cost": made.cost, "seconds": time.perf_counter() - began, "path": output or cache_path(chosen)}
    conclude(as_json, answer, "cost {cost:.2f}, in {seconds:.1f} s\nplan: {path}".format(**answer))
