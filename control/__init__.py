"""The mathematics of Han and Tedrake: tasks, plans, funnels and policies. No sockets, no asyncio.

The names exported here, with which a task is written, planned and run, are the public surface.
"""

from .errors import BadPlan, BadTask, Infeasible
from .limits import Array, Complement, Limit, equals, friction_cone, rotate, vector
from .loop import Loop, Starts
from .task import Leg, Task

# isort: split
# These load the shipped tasks, which may use the names above as any task does.
from .plans.plan import Plan
from .plans.planning import make_plan

__all__ = ["Array", "Complement", "Leg", "Limit", "Loop", "Starts", "Task"]  # to write a task
__all__ += ["equals", "friction_cone", "rotate", "vector"]
__all__ += ["BadPlan", "BadTask", "Infeasible", "Plan", "make_plan"]  # to plan and run it
