"""The tasks that ship with the package, by name."""

from ..plans.loading import TASKS
from .carrot import Carrot
from .carrot_sliding import SlidingCarrot
from .cart_pole import CartPole
from .flip_shape import FlipShape
from .pivot import Pivot
from .push import Push

TASKS.update({task.name: task for task in (Carrot, SlidingCarrot, FlipShape, Pivot, Push, CartPole)})

__all__ = ["TASKS"]
