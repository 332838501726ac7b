"""Making a plan from a Python program."""

import logging
import os
from dataclasses import replace
from typing import Any

from ..documents.problems import BadInput
from .errors import BadTask
from .plans.loading import find_task, source_of
from .plans.plan import Plan
from .plans.planning import get_plan
from .scenes.names import is_scene_name
from .scenes.plan import get_scene_plan
from .task import Task


def make_plan(task: str | os.PathLike[str] | Task | type[Task], /, **params: Any) -> Plan:
    """Return the plan of a scene file, or else of a task with these parameters.

    A task is a shipped one by its name, "FILE.py:Class", or a Task.

    It is cached, as the command's plans are. Raises BadTask, which is a ValueError, or Infeasible if none was found.
    """
    progress = logging.getLogger("funnelflow").info
    if isinstance(task, os.PathLike):
        task = os.fspath(task)
    if isinstance(task, str) and is_scene_name(task):
        from .scenes.file import read_scene

        if params:
            raise BadTask(f"a scene has no parameters, such as {next(iter(params))!r}. Change its file.")
        try:
            return get_scene_plan(read_scene(task), progress)
        except BadInput as error:
            raise BadTask(str(error)) from None
    chosen = find_task(task, params)
    plan = get_plan(chosen, progress)
    return replace(plan, source=source_of(type(chosen)))
