"""The mathematics of Han and Tedrake: tasks, plans, funnels and policies. No sockets, no asyncio.

The names exported here, with which a task is written, are the public surface.
"""

from .limits import Array, Complement, Limit, equals, friction_cone, rotate, vector
from .task import Leg, Task

__all__ = ["Array", "Complement", "Leg", "Limit", "Task", "equals", "friction_cone", "rotate", "vector"]
