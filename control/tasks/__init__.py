"""The tasks that ship with the package, by name."""

from ..task import Task
from .carrot import Carrot

TASKS: dict[str, type[Task]] = {Carrot.name: Carrot}
