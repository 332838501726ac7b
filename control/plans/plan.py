"""A plan: all that passes from the offline half to the online half."""

import io
import json
import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import BadPlan
from ..funnel.actuation import Actuation
from ..funnel.servoed import Servoed
from ..funnel.tree import Tree
from ..paper.pwa import PiecewiseAffine, Rows
from ..task import Task
from .archive import read_arrays, reading_a_plan
from .cache import write_whole
from .loading import find_task
from .plan_file import check_path, check_tree

if TYPE_CHECKING:
    from ..paper.policies import Policy
    from ..tracking.tree_policies import TreePolicy

NEWEST = 2
_ROWS = ("states", "inputs", "goal")


@dataclass(frozen=True, eq=False)
class Plan(ABC):
    """A task's trajectory, and what steers the task along it."""

    task: Task
    x: np.ndarray  # N+1 × n
    u: np.ndarray  # N × m: the commands if the task has a `loop`, or else all its inputs
    cost: float
    source: str = field(default="", kw_only=True)  # FILE.py:Class, for a task that is not shipped

    @property
    def version(self) -> int:
        """Of its file. A plan with nothing certified needs only the first."""
        return NEWEST if getattr(self, "tree", None) else 1

    @abstractmethod
    def covers(self, x: Any) -> bool:
        """Whether the certificate promises the goal to a new `funnel` policy that measures this state."""

    @abstractmethod
    def policy(self, name: str = "funnel") -> "Policy | TreePolicy":
        """Take one for each episode, and call its `step(x)` once every step of the task's horizon."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Readers see the old file or the whole new one, never a part."""
        write_whole(Path(path).expanduser(), self.to_bytes())

    @staticmethod
    def load(path: str | os.PathLike[str], task: "str | type[Task] | None" = None) -> "Plan":
        """It imports the file of a task that is not shipped. `task` says where that class is now."""
        try:
            data = Path(path).expanduser().read_bytes()
            return Plan.from_bytes(data, lambda name, params: find_task(task or name, params))
        except BadPlan as error:
            raise BadPlan(f"{path}: {error}") from None

    def to_bytes(self) -> bytes:
        file = io.BytesIO()
        np.savez_compressed(
            file,
            allow_pickle=False,
            version=self.version,
            task=self.task.name, source=self.source, params=json.dumps(asdict(self.task), default=np.ndarray.tolist),
            state_names=list(self.task.states), state_units=list(self.task.states.values()),
            x=self.x, u=self.u, cost=self.cost, **self._arrays(),
        )  # fmt: skip
        return file.getvalue()

    @staticmethod
    def from_bytes(data: bytes, make_task: Callable[[str, dict[str, Any]], Task] | None = None) -> "Plan":
        """`make_task` gets the task's name, or else its source, and its parameters. Shipped tasks need none."""
        with reading_a_plan():
            file = read_arrays(data, newest=NEWEST)
            kind = TreePlan if int(file["version"]) == NEWEST and "G" not in file else PathPlan
            x, u, parts = file["x"], file["u"], kind._parts(file)
            name, source, cost = str(file["task"]), str(file["source"]), float(file["cost"])
            params = dict(json.loads(str(file["params"])))
        task = make_task(source or name, params) if make_task else _shipped_task(name, params)
        if task.name != name:
            raise BadPlan(f"it is a plan for the task {name!r}, not {task.name!r}. Plan again.")
        (check_tree if kind is TreePlan else check_path)(file, task)
        return kind(task, x, u, cost, *parts, source=source)

    @abstractmethod
    def _arrays(self) -> dict[str, Any]: ...


@dataclass(frozen=True)
class Sequences:
    """For the MPC variant: states off the nominal mode, and the modes that lead each back to the plan."""

    states: np.ndarray  # M × n
    modes: np.ndarray  # M × H
    advance: np.ndarray  # M: how many nodes past its nearest one each is best aimed

    @classmethod
    def none(cls, n: int) -> "Sequences":
        return cls(np.zeros((0, n)), np.zeros((0, 0), int), np.zeros(0, int))


@dataclass(frozen=True, eq=False)
class PathPlan(Plan):
    """For a task with no `loop`: the paper's funnel, whose laws choose every input and promise nothing of a robot.

    If the task is `servoed`, that model's certified funnel is the `tree`.
    """

    G: np.ndarray  # N+1 × n × n, equation (1)
    theta: np.ndarray  # N × m × n, equation (2)
    a: np.ndarray  # N+1: ones. The first release stored the scales of Proposition 1 here.
    model: PiecewiseAffine
    sequences: Sequences  # none, except from the first release
    tree: Tree | None = None

    @cached_property
    def servo_model(self) -> "Servoed[Task] | None":
        return self.task.servoed if self.tree else None

    @cached_property
    def servoed(self) -> "TreePlan | None":
        """The certified part, in the state and the commands of the task's `servoed` model."""
        task, tree = self.task.servoed, self.tree
        return TreePlan(task, tree.z[::-1], tree.u[:0:-1], self.cost, tree) if task and tree else None

    def covers(self, x: Any) -> bool:
        state = self.task.as_state(x)
        return self.tree is not None and self.policy().step(state).certified

    def policy(self, name: str = "funnel") -> "Policy":
        from ..paper.policies import new_policy

        return new_policy(self, name)

    def _arrays(self) -> dict[str, Any]:
        model = self.model
        groups = {name: getattr(model, name) for name in _ROWS} | {"sequences": self.sequences}
        grouped = {f"{name}_{part}": array for name, group in groups.items() for part, array in vars(group).items()}
        own = {"G": self.G, "theta": self.theta, "a": self.a, "A": model.A, "B": model.B, "c": model.c}
        return own | grouped | (self.servoed._arrays() if self.servoed else {})

    @staticmethod
    def _parts(file: dict[str, np.ndarray]) -> tuple[Any, ...]:
        rows = [Rows(*(file[f"{name}_{part}"] for part in ("C", "low", "high"))) for name in _ROWS]
        model = PiecewiseAffine(file["A"], file["B"], file["c"], *rows)
        sequences = Sequences(*(file[f"sequences_{part}"] for part in ("states", "modes", "advance")))
        return file["G"], file["theta"], file["a"], model, sequences, _tree(file) if file["version"] > 1 else None


@dataclass(frozen=True, eq=False)
class TreePlan(Plan):
    """Certified funnels, for a task with a `loop`. The tree's first nodes are the trajectory, from its end back."""

    tree: Tree

    def covers(self, x: Any) -> bool:
        return self.tree.locate(Actuation(self.task).begin(self.task.as_state(x)))[1]

    def policy(self, name: str = "funnel") -> "TreePolicy":
        from ..tracking.tree_policies import TreePolicy

        return TreePolicy(self, name)

    def _arrays(self) -> dict[str, Any]:
        names = {"tree_state_names": list(self.task.states), "tree_state_units": list(self.task.states.values())}
        return names | {f"tree_{part.name}": getattr(self.tree, part.name) for part in fields(Tree)}

    @staticmethod
    def _parts(file: dict[str, np.ndarray]) -> tuple[Any, ...]:
        return (_tree(file),)


def _tree(file: dict[str, np.ndarray]) -> Tree:
    return Tree(*(file[f"tree_{part.name}"] for part in fields(Tree)))


def _shipped_task(name: str, params: dict[str, Any]) -> Task:
    try:
        return find_task(name.replace(":", ""), params)  # with no colon, nothing is imported
    except ValueError:
        raise BadPlan(f"no shipped task is called {name!r} and takes its parameters. Plan again.") from None
