"""Making a plan from a Python program."""

import logging
from dataclasses import replace
from typing import Any

from .plans.loading import find_task, source_of
from .plans.plan import Plan
from .plans.planning import get_plan
from .task import Task


def make_plan(task: str | Task | type[Task], /, **params: Any) -> Plan:
    """Return the plan of a shipped task by its name, of "FILE.py:Class", or of a Task, with these parameters.

    It is cached, as the command's plans are. Raises BadTask, which is a ValueError, or Infeasible if none was found.
    """
    chosen = find_task(task, params)
    plan = get_plan(chosen, logging.getLogger("funnelflow").info)
    return replace(plan, source=source_of(type(chosen)))
