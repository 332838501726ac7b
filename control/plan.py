"""The plan file: all that passes from the offline half to the online half."""

import io
import json
import os
import zipfile
import zlib
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from .errors import BadPlan
from .pwa import PiecewiseAffine, Rows
from .task import Task
from .tasks import TASKS

VERSION = 1
_ROWS = ("states", "inputs", "goal")


@dataclass(frozen=True, eq=False)
class Plan:
    task: Task
    x: np.ndarray  # N+1 × n
    u: np.ndarray  # N × m
    G: np.ndarray  # N+1 × n × n, equation (1)
    theta: np.ndarray  # N × m × n, equation (2)
    model: PiecewiseAffine
    cost: float

    def to_bytes(self) -> bytes:
        model, file = self.model, io.BytesIO()
        rows = {
            f"{name}_{part}": array for name in _ROWS for part, array in vars(getattr(model, name)).items()
        }
        np.savez_compressed(
            file,
            allow_pickle=False,
            version=VERSION,
            task=self.task.name,
            params=json.dumps(asdict(self.task)),
            x=self.x, u=self.u, G=self.G, theta=self.theta, cost=self.cost,
            A=model.A, B=model.B, c=model.c,
            **rows,
        )  # fmt: skip
        return file.getvalue()

    def save(self, path: Path) -> None:
        """Readers see the old file or the whole new one, never a part."""
        partial = path.with_name(f".{path.name}.{os.getpid()}")
        try:
            partial.write_bytes(self.to_bytes())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Plan":
        try:
            with np.load(io.BytesIO(data), allow_pickle=False) as file:
                if file["version"] > VERSION:
                    raise BadPlan(
                        f"its format is version {file['version']}, newer than {VERSION}. Upgrade Funnelflow."
                    )
                task = TASKS[str(file["task"])](**json.loads(str(file["params"])))
                rows = [Rows(*(file[f"{name}_{part}"] for part in ("C", "low", "high"))) for name in _ROWS]
                model = PiecewiseAffine(file["A"], file["B"], file["c"], *rows)
                return cls(task, file["x"], file["u"], file["G"], file["theta"], model, float(file["cost"]))
        except BadPlan:
            raise
        except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
            raise BadPlan("it is not a plan, or it is damaged. Make one with `funnelflow plan`.") from None
