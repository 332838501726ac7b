"""A plan: all that passes from the offline half to the online half."""

import io
import json
import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, fields, replace
from math import ceil
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from ..errors import BadPlan
from ..funnel.actuation import Actuation
from ..funnel.servo_funnel import ServoFunnel, state_units
from ..funnel.staged import StagedTask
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
from .promise import MODEL_IS_GONE, no_promise, promise, servo_promise

MakeTask = Callable[[str, dict[str, Any]], Task]
# For each state by name: its unit, and the funnel's half-width in it at each node of the trajectory.
Widths = dict[str, tuple[str, np.ndarray]]

LIMIT_GROUPS = ("states", "inputs", "goal")
TASK_FORMATS = (1, 2, 4)
SERVO_SHARE = 0.1  # of the rollouts that `verify` makes, for the contact step. Each of those takes far longer.
_LATER_FORMATS: dict[int, Any] = {}  # by version, the classes that state a FORMAT


@dataclass(frozen=True, eq=False)
class Plan(ABC):
    """A task's trajectory, and what steers the task along it."""

    # TASK_FORMATS are the versions that hold the plan of a `Task`. A subclass with a format of its own states its
    # version here, and has a class method `read` that takes the file's arrays.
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
            file = read_arrays(data, newest=max([*TASK_FORMATS, *_LATER_FORMATS]))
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
            return PathPlan(**common, **_read_path(file))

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

        inspect_task(self.task)
        steps, n = len(self.u), len(self.task.states)
        has_trunk = np.array_equal(self.tree.z[steps::-1, :n], self.x)
        has_commands = np.array_equal(self.tree.u[steps:0:-1], self.u)
        faults = [] if has_trunk and has_commands else ["its tree is not built on its trajectory"]
        return Verdict(0, 0, 0, faults) + Verifier(self.task).verify(self.tree.inflated(inflate), rollouts, seed)

    def promise(self) -> str:
        return promise(self.task, self.tree)

    def half_widths(self) -> dict[str, Widths]:
        return {"half-width": _tree_widths(self.tree, len(self.x), self.task.states)}

    def _arrays(self) -> dict[str, Any]:
        return _tree_arrays(self.tree, self.task.states)


@dataclass(frozen=True, eq=False)
class PathPlan(PathFunnel, Plan):
    """The paper's funnel, for a task with no `loop`."""

    @property
    def version(self) -> int:
        return 4 if self.funnel else 2 if self.tree else 1

    @property
    def is_certified(self) -> bool:
        return bool(self.funnel or self.tree)

    def covers(self, x: Any) -> bool:
        state = self.task.as_state(x)
        return self.is_certified and self.policy().step(state).certified

    def policy(self, name: str = "funnel") -> PathPolicy:
        return new_policy(self, name)

    def verify(self, rollouts: int = ROLLOUTS, seed: int = 0, inflate: float = 1.0) -> Verdict:
        from ..paper.path_check import verify_path  # it loads JAX

        inspect_task(self.task)
        verdict = verify_path(replace(self, a=self.a * inflate), rollouts, seed)
        if self.funnel:
            return verdict + self._verify_funnel(self.funnel, ceil(SERVO_SHARE * rollouts), seed, inflate)
        return verdict + Verdict(0, 0, 0, [MODEL_IS_GONE] if self.tree else [])

    def promise(self) -> str:
        if self.funnel and isinstance(self.task, StagedTask):
            return servo_promise(self.task, self.funnel)
        return f"It promises nothing, since {MODEL_IS_GONE}." if self.tree else no_promise(self.task)

    def half_widths(self) -> dict[str, Widths]:
        widths = {"half-width": _by_state(self.task.states, self.a[:, None] * np.abs(self.G).sum(axis=2))}
        if tree := self._servo_tree:
            widths["certified"] = _tree_widths(tree, len(tree.z), self._servo_states(tree))
        return widths

    def _arrays(self) -> dict[str, Any]:
        model = self.model
        arrays = {"G": self.G, "theta": self.theta, "a": self.a, "A": model.A, "B": model.B, "c": model.c}
        groups = {name: getattr(model, name) for name in LIMIT_GROUPS} | {"sequences": self.sequences}
        for name, group in groups.items():
            arrays |= {f"{name}_{part}": array for part, array in vars(group).items()}
        if tree := self._servo_tree:
            arrays |= _tree_arrays(tree, self._servo_states(tree))
        if self.funnel:
            arrays |= {"entry": self.funnel.entry, "entries": self.funnel.entries}
        return arrays

    @property
    def _servo_tree(self) -> Tree | None:
        return self.funnel.tree if self.funnel else self.tree

    def _servo_states(self, tree: Tree) -> dict[str, str]:
        assert isinstance(self.task, StagedTask)
        return state_units(self.task.coordinates, servos=tree.z.shape[1] - len(self.task.coordinates))

    def _verify_funnel(self, funnel: ServoFunnel, rollouts: int, seed: int, inflate: float) -> Verdict:
        from ..funnel.staging import verify_funnel  # it loads JAX

        if not (isinstance(self.task, StagedTask) and self.task.is_staged):
            return Verdict(0, 0, 0, ["its task no longer has the scene that was certified"])
        return verify_funnel(self.task, funnel, rollouts, seed, inflate)


def _read_path(file: Arrays) -> dict[str, Any]:
    """Return the fields of the paper's funnel, and of the one for position servos."""
    limits = [_read_group(file, name, Rows) for name in LIMIT_GROUPS]
    model = PiecewiseAffine(file["A"], file["B"], file["c"], *limits)
    sequences = _read_group(file, "sequences", Sequences)
    path = {"G": file["G"], "theta": file["theta"], "a": file["a"], "model": model, "sequences": sequences}
    if file["version"] == 4:
        return path | {"funnel": ServoFunnel(_read_tree(file), file["entry"], int(file["entries"]))}
    return path | {"tree": _read_tree(file) if file["version"] == 2 else None}


def _read_tree(file: Arrays) -> Tree:
    return _read_group(file, "tree", Tree)


def _read_group(file: Arrays, name: str, kind: Any) -> Any:
    """Return the dataclass whose fields are stored as `name_field`."""
    return kind(*(file[f"{name}_{part.name}"] for part in fields(kind)))


def _tree_arrays(tree: Tree, states: dict[str, str]) -> dict[str, Any]:
    arrays = {f"tree_{part.name}": getattr(tree, part.name) for part in fields(Tree)}
    return arrays | {"tree_state_names": list(states), "tree_state_units": list(states.values())}


def _tree_widths(tree: Tree, nodes: int, states: dict[str, str]) -> Widths:
    """Return the half-widths of a tree's first polytopes, in order of time."""
    from ..funnel.polytope import corners  # it loads SciPy

    rng = np.random.default_rng(0)
    widths = [np.ptp(corners(tree.faces_of(node), rng)[0], axis=0) / 2 for node in reversed(range(nodes))]
    return _by_state(states, np.array(widths))


def _by_state(states: dict[str, str], widths: np.ndarray) -> Widths:
    return {name: (unit, widths[:, k]) for k, (name, unit) in enumerate(states.items())}


def _shipped_task(name: str, params: dict[str, Any]) -> Task:
    try:
        return find_task(name.replace(":", ""), params)  # with no colon, nothing is imported
    except ValueError:
        raise BadPlan(f"no shipped task is called {name!r} and takes its parameters. Plan again.") from None
