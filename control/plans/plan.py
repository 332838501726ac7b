"""A plan: all that passes from the offline half to the online half."""

import io
import json
import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from ..errors import BadPlan
from ..funnel.actuation import Actuation
from ..funnel.servoed import Servoed, servo_model_of
from ..funnel.tree import Tree
from ..funnel.verdict import ROLLOUTS, Verdict
from ..paper.path import PathFunnel, Sequences
from ..paper.policies import PathPolicy, new_policy
from ..paper.pwa import PiecewiseAffine, Rows
from ..task import Task
from ..tracking.policy import Policy
from ..tracking.tree_policies import TreePolicy
from .archive import Arrays, read_arrays, reading_a_plan
from .cache import write_whole
from .inspection import inspect_task
from .loading import find_task
from .plan_file import check_path, check_tree
from .promise import no_promise, promise

MakeTask = Callable[[str, dict[str, Any]], Task]
# For each state by name: its unit, and the funnel's half-width in it at each node of the trajectory.
Widths = dict[str, tuple[str, np.ndarray]]

LIMIT_GROUPS = ("states", "inputs", "goal")
_LATER_FORMATS: dict[int, Any] = {}  # by version, the classes that state a FORMAT


@dataclass(frozen=True, eq=False)
class Plan(ABC):
    """A task's trajectory, and what steers the task along it."""

    # Versions 1 and 2 of the file are the plans of a `Task`. A subclass with a format of its own states its version
    # here, and has a class method `read` that takes the file's arrays.
    FORMAT: ClassVar[int]

    task: Task
    x: np.ndarray  # N+1 × n
    u: np.ndarray  # N × m: the commands if the task has a `loop`, or else all its inputs
    cost: float
    source: str = field(default="", kw_only=True)  # FILE.py:Class, for a task that is not shipped

    def __init_subclass__(cls) -> None:
        if "FORMAT" in vars(cls):
            _LATER_FORMATS[cls.FORMAT] = cls

    @property
    def version(self) -> int:
        """The version of its file."""
        return self.FORMAT

    @property
    @abstractmethod
    def is_certified(self) -> bool:
        """Whether it has a certificate, which promises something of a robot."""

    @abstractmethod
    def covers(self, x: Any) -> bool:
        """Return whether the certificate promises the goal to a new `funnel` policy that measures this state."""

    @abstractmethod
    def policy(self, name: str = "funnel") -> Policy:
        """Return a new policy. Take one for each episode, and call its `step(x)` once every step of the horizon."""

    @abstractmethod
    def verify(self, rollouts: int = ROLLOUTS, seed: int = 0, inflate: float = 1.0) -> Verdict:
        """Test the plan against its task as it is now, with each polytope grown by the factor `inflate`.

        Raises BadTask. A polytope that is flat or unbounded raises Infeasible, LinAlgError or QhullError.
        """

    @abstractmethod
    def promise(self) -> str:
        """Return, in words, what is promised if the plan passes `verify`."""

    @abstractmethod
    def half_widths(self) -> dict[str, Widths]:
        """Return how wide each of its funnels is, by a title for the funnel. The first is in the task's own states."""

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
            task=self.task.name,
            source=self.source,
            params=json.dumps(asdict(self.task), default=np.ndarray.tolist),
            state_names=list(self.task.states),
            state_units=list(self.task.states.values()),
            x=self.x,
            u=self.u,
            cost=self.cost,
            **self._arrays(),
        )
        return file.getvalue()

    @staticmethod
    def from_bytes(data: bytes, make_task: MakeTask | None = None) -> "Plan":
        """`make_task` gets the task's name, or else its source, and its parameters. Shipped tasks need none."""
        with reading_a_plan():
            file = read_arrays(data, newest=max([2, *_LATER_FORMATS]))
            version = int(file["version"])
            if version in _LATER_FORMATS:
                return _LATER_FORMATS[version].read(file)
            name = str(file["task"])
            source = str(file["source"])
            params = dict(json.loads(str(file["params"])))
        task = make_task(source or name, params) if make_task else _shipped_task(name, params)
        if task.name != name:
            raise BadPlan(f"it is a plan for the task {name!r}, not {task.name!r}. Plan again.")
        with reading_a_plan():
            common = {"task": task, "x": file["x"], "u": file["u"], "cost": float(file["cost"]), "source": source}
            if version == 2 and "G" not in file:
                check_tree(file, task)
                return TreePlan(**common, tree=_read_tree(file))
            check_path(file, task)
            return PathPlan(**common, **_read_path(file), tree=_read_tree(file) if version == 2 else None)

    def _arrays(self) -> dict[str, Any]:
        """Return what its file holds beyond the task and the trajectory."""
        return {}


@dataclass(frozen=True, eq=False)
class TreePlan(Plan):
    """Certified funnels, for a task with a `loop`. The tree's first nodes are the trajectory, from its end back."""

    tree: Tree

    @property
    def version(self) -> int:
        return 2

    @property
    def is_certified(self) -> bool:
        return True

    def covers(self, x: Any) -> bool:
        _, is_inside = self.tree.locate(Actuation(self.task).begin(self.task.as_state(x)))
        return is_inside

    def policy(self, name: str = "funnel") -> TreePolicy:
        return TreePolicy(self.task, self.tree, name)

    def verify(self, rollouts: int = ROLLOUTS, seed: int = 0, inflate: float = 1.0) -> Verdict:
        from ..funnel.tree_check import Verifier  # it loads JAX

        if not isinstance(self.task, Servoed):  # such a model is ours, and its whole task has been inspected
            inspect_task(self.task)
        steps, n = len(self.u), len(self.task.states)
        has_trunk = np.array_equal(self.tree.z[steps::-1, :n], self.x)
        has_commands = np.array_equal(self.tree.u[steps:0:-1], self.u)
        faults = [] if has_trunk and has_commands else ["its tree is not built on its trajectory"]
        return Verdict(0, 0, 0, faults) + Verifier(self.task).verify(self.tree.inflated(inflate), rollouts, seed)

    def promise(self) -> str:
        return promise(self.task, self.tree)

    def half_widths(self) -> dict[str, Widths]:
        from ..funnel.polytope import corners  # it loads SciPy

        rng = np.random.default_rng(0)
        extents = [np.ptp(corners(self.tree.faces_of(node), rng)[0], axis=0) for node in range(len(self.x))]
        return {"half-width": _by_state(self.task, np.array(extents[::-1]) / 2)}

    def _arrays(self) -> dict[str, Any]:
        arrays: dict[str, Any] = {f"tree_{part.name}": getattr(self.tree, part.name) for part in fields(Tree)}
        arrays["tree_state_names"] = list(self.task.states)
        arrays["tree_state_units"] = list(self.task.states.values())
        return arrays


@dataclass(frozen=True, eq=False)
class PathPlan(PathFunnel, Plan):
    """The paper's funnel, for a task with no `loop`."""

    @property
    def version(self) -> int:
        return 2 if self.tree else 1

    @property
    def is_certified(self) -> bool:
        return self.servoed is not None

    @cached_property
    def servo_model(self) -> Servoed[Task] | None:
        """The model that its certificate is for, if it has one."""
        return servo_model_of(self.task) if self.tree else None

    @cached_property
    def servoed(self) -> TreePlan | None:
        """The certified part, in the state and the commands of that model."""
        if not self.tree or not self.servo_model:
            return None
        return TreePlan(self.servo_model, self.tree.z[::-1], self.tree.u[:0:-1], self.cost, self.tree)

    def covers(self, x: Any) -> bool:
        state = self.task.as_state(x)
        return self.is_certified and self.policy().step(state).certified

    def policy(self, name: str = "funnel") -> PathPolicy:
        return new_policy(self, name)

    def verify(self, rollouts: int = ROLLOUTS, seed: int = 0, inflate: float = 1.0) -> Verdict:
        from ..paper.path_check import verify_path  # it loads JAX

        inspect_task(self.task)
        verdict = verify_path(replace(self, a=self.a * inflate), rollouts, seed)
        return verdict + self.servoed.verify(rollouts, seed, inflate) if self.servoed else verdict

    def promise(self) -> str:
        return self.servoed.promise() if self.servoed else no_promise(self.task)

    def half_widths(self) -> dict[str, Widths]:
        widths = {"half-width": _by_state(self.task, self.a[:, None] * np.abs(self.G).sum(axis=2))}
        if self.servoed:
            widths["certified"] = self.servoed.half_widths()["half-width"]
        return widths

    def _arrays(self) -> dict[str, Any]:
        model = self.model
        arrays = {"G": self.G, "theta": self.theta, "a": self.a, "A": model.A, "B": model.B, "c": model.c}
        groups = {name: getattr(model, name) for name in LIMIT_GROUPS} | {"sequences": self.sequences}
        for name, group in groups.items():
            arrays |= {f"{name}_{part}": array for part, array in vars(group).items()}
        return arrays | (self.servoed._arrays() if self.servoed else {})


def _read_path(file: Arrays) -> dict[str, Any]:
    """Return the fields of the paper's funnel."""
    limits = [_read_group(file, name, Rows) for name in LIMIT_GROUPS]
    model = PiecewiseAffine(file["A"], file["B"], file["c"], *limits)
    sequences = _read_group(file, "sequences", Sequences)
    return {"G": file["G"], "theta": file["theta"], "a": file["a"], "model": model, "sequences": sequences}


def _read_tree(file: Arrays) -> Tree:
    return _read_group(file, "tree", Tree)


def _read_group(file: Arrays, name: str, kind: Any) -> Any:
    """Return the dataclass whose fields are stored as `name_field`."""
    return kind(*(file[f"{name}_{part.name}"] for part in fields(kind)))


def _by_state(task: Task, widths: np.ndarray) -> Widths:
    return {name: (unit, widths[:, k]) for k, (name, unit) in enumerate(task.states.items())}


def _shipped_task(name: str, params: dict[str, Any]) -> Task:
    try:
        return find_task(name.replace(":", ""), params)  # with no colon, nothing is imported
    except ValueError:
        raise BadPlan(f"no shipped task is called {name!r} and takes its parameters. Plan again.") from None
