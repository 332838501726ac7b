"""The parameters that the bridge and its stand-in have in common: a scene, an arm, and the lab's measurements."""

from functools import lru_cache
from pathlib import Path
from typing import Annotated, Final

import numpy as np
from annotated_types import Ge, Gt, Le
from funnelflow.actors.lab.fence import Area
from funnelflow.actors.lab.kinematics import Kinematics
from funnelflow.actors.lab.model import read_model
from funnelflow.actors.lab.tool import Rod
from funnelflow.actors.lab.workcell import Workcell
from funnelflow.control.contact.scene import Scene
from funnelflow.control.scenes.file import SceneFile
from funnelflow.runtime import Actor

FURTHEST_ORIGIN = 20.0  # past this, the numbers must be in centimetres or millimetres


class Mounted(Actor):
    """The measurements have no defaults, since a guess could drive the finger into the table."""

    scene_file: Final[SceneFile]  # pyright: ignore[reportGeneralTypeIssues]
    model: Final[Path]  # pyright: ignore[reportGeneralTypeIssues]
    flange: Final[str]  # pyright: ignore[reportGeneralTypeIssues]
    tool_length: Final[Annotated[float, Ge(0), Le(1)]]  # pyright: ignore[reportGeneralTypeIssues]
    origin: Final[tuple[float, float, float]]  # pyright: ignore[reportGeneralTypeIssues]
    posture: Final[tuple[float, ...] | None] = None  # joints near those that the arm should work with
    area: Final[Area | None] = None  # of the table, to which the finger keeps
    tip_height: Final[Annotated[float, Ge(0.002), Le(0.2)]] = Rod.tip_height
    lift: Final[Annotated[float, Gt(0), Le(0.5)]] = Rod.lift

    def workcell(self) -> Workcell:
        """Raises BadInput for the model's file, and ValueError for the rest."""
        if not np.abs(self.origin).max() < FURTHEST_ORIGIN:
            raise ValueError(f"origin is in metres, so {list(self.origin)} is in the wrong unit")
        changed = self.model.stat().st_mtime_ns if self.model.exists() else 0
        rod = (self.tool_length, self.origin, self.tip_height, self.lift)
        return _workcell(self.scene_file.scene, self.model, changed, self.flange, rod, self.posture, self.area)


@lru_cache(maxsize=4)
def _workcell(
    scene: Scene, model: Path, changed: int, flange: str, rod: tuple, posture: tuple | None, area: Area | None
) -> Workcell:
    """Each `set` checks the parameters again, and the bridge must not stall for that."""
    arm = Kinematics(read_model(model, flange), may_spin=True)
    return Workcell(scene, Rod(arm, *rod), posture, area)
