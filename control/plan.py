"""The plan file: all that passes from the offline half to the online half."""

import io
import json
import os
import zipfile
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .errors import BadPlan
from .pwa import PiecewiseAffine, Rows
from .task import Task
from .tasks import TASKS

VERSION = 1
MOST_BYTES = 1024**3
_ROWS = ("states", "inputs", "goal")


@dataclass(frozen=True)
class Sequences:
    """For the MPC variant: states off the nominal mode, and the modes that lead each back to the plan."""

    states: np.ndarray  # M × n
    modes: np.ndarray  # M × H
    advance: np.ndarray  # M: how many nodes past its nearest one each is best aimed


@dataclass(frozen=True, eq=False)
class Plan:
    task: Task
    x: np.ndarray  # N+1 × n
    u: np.ndarray  # N × m
    G: np.ndarray  # N+1 × n × n, equation (1)
    theta: np.ndarray  # N × m × n, equation (2)
    a: np.ndarray  # N+1, the scales of Proposition 1
    model: PiecewiseAffine
    sequences: Sequences
    cost: float
    source: str = ""  # FILE.py:Class, for a task that is not shipped

    def to_bytes(self) -> bytes:
        model, file = self.model, io.BytesIO()
        groups = {name: getattr(model, name) for name in _ROWS} | {"sequences": self.sequences}
        np.savez_compressed(
            file,
            allow_pickle=False,
            version=VERSION,
            task=self.task.name, source=self.source, params=json.dumps(asdict(self.task), default=np.ndarray.tolist),
            state_names=list(self.task.states), state_units=list(self.task.states.values()),
            x=self.x, u=self.u, G=self.G, theta=self.theta, a=self.a, cost=self.cost,
            A=model.A, B=model.B, c=model.c,
            **{f"{name}_{part}": array for name, group in groups.items() for part, array in vars(group).items()},
        )  # fmt: skip
        return file.getvalue()

    def save(self, path: Path) -> None:
        """Readers see the old file or the whole new one, never a part."""
        partial = path.with_name(f".{path.name:.50}.{os.getpid()}")
        try:
            partial.write_bytes(self.to_bytes())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)

    @classmethod
    def from_bytes(cls, data: bytes, make_task: Callable[[str, dict[str, object]], Task] | None = None) -> "Plan":
        """`make_task` gets the task's name, or else its source, and its parameters. Shipped tasks need none."""
        try:
            file = _read_arrays(data)
            rows = [Rows(*(file[f"{name}_{part}"] for part in ("C", "low", "high"))) for name in _ROWS]
            model = PiecewiseAffine(file["A"], file["B"], file["c"], *rows)
            sequences = Sequences(*(file[f"sequences_{part}"] for part in ("states", "modes", "advance")))
            x, u, G, theta, a = (file[name] for name in ("x", "u", "G", "theta", "a"))
            name, source, cost = str(file["task"]), str(file["source"]), float(file["cost"])
            params = dict(json.loads(str(file["params"])))
        except BadPlan:
            raise
        except Exception:  # zipfile and NumPy raise a dozen kinds between them
            raise BadPlan("it is not a plan, or it is damaged. Make one with `funnelflow plan`.") from None
        task = make_task(source or name, params) if make_task else _shipped_task(name, params)
        if task.name != name:
            raise BadPlan(f"it is a plan for the task {name!r}, not {task.name!r}. Plan again.")
        _check_arrays(file, task)
        return cls(task, x, u, G, theta, a, model, sequences, cost, source)


def _read_arrays(data: bytes) -> dict[str, np.ndarray]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
            raise BadPlan(f"unpacked, it is larger than the limit of {MOST_BYTES // 1024**2} MiB")
    with np.load(io.BytesIO(data), allow_pickle=False) as file:
        if (version := int(file["version"])) > VERSION:
            raise BadPlan(f"its format is version {version}, newer than {VERSION}. Upgrade Funnelflow.")
        arrays = {name: np.asarray(array) for name, array in file.items()}
    for array in arrays.values():
        if array.dtype.kind == "U":  # NumPy would make a str of any numbers, and Python then fails on it
            array.astype(array.dtype.newbyteorder("<")).tobytes().decode("utf-32-le", "surrogatepass")
    return arrays


def _shipped_task(name: str, params: dict[str, Any]) -> Task:
    try:
        return TASKS[name](**params)
    except (KeyError, TypeError, ValueError):
        raise BadPlan(f"no shipped task is called {name!r} and takes its parameters. Plan again.") from None


def _check_arrays(file: dict[str, np.ndarray], task: Task) -> None:
    steps, n, m, modes = task.horizon[0], len(task.states), len(task.inputs), 2 ** len(task.contacts)
    shapes = {
        "x": (steps + 1, n), "u": (steps, m), "G": (steps + 1, n, n), "theta": (steps, m, n), "a": (steps + 1,),
        "A": (modes, steps, n, n), "B": (modes, steps, n, m), "c": (modes, steps, n),
    }  # fmt: skip
    for group, lead, width in (("states", (modes, steps + 1), n), ("inputs", (modes, steps), n + m), ("goal", (), n)):
        rows = (*lead, *file[f"{group}_low"].shape[-1:])
        shapes |= {f"{group}_C": (*rows, width), f"{group}_low": rows, f"{group}_high": rows}
    for name, shape in shapes.items():
        if file[name].shape != shape:
            raise BadPlan(f"its shapes are not those of the task {task.name!r} as it is now. Plan again.")
        is_bound = name.endswith(("_low", "_high"))
        if (
            file[name].dtype.kind not in "fiu"
            or not (~np.isnan(file[name]) if is_bound else np.isfinite(file[name])).all()
        ):
            raise BadPlan(f"its array {name!r} holds something other than numbers. Plan again.")
