"""The mathematics of Han and Tedrake: tasks, plans, funnels and policies. No sockets, no asyncio.

The names exported here, with which a task is written, planned and run, are the public surface.
"""

from . import tasks as tasks  # this makes the shipped tasks known by name
from .errors import BadPlan, BadTask, Infeasible
from .limits import Array, Complement, Limit, equals, friction_cone, rotate, vector
from .loop import Loop, Starts
from .making import make_plan
from .plans.plan import Plan
from .task import Leg, Task

__all__ = ["Array", "Complement", "Leg", "Limit", "Loop", "Starts", "Task"]  # to write a task
__all__ += ["equals", "friction_cone", "rotate", "vector"]
__all__ += ["BadPlan", "BadTask", "Infeasible", "Plan", "make_plan"]  # to plan and run it
