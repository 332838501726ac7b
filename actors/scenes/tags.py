"""The camera tracker of a scene."""

from typing import Annotated, Final

import numpy as np
from annotated_types import Gt
from funnelflow.actors.scenes.layout import Layout
from funnelflow.actors.tags import UPSIDE_DOWN, Tags
from funnelflow.control.contact.scene import wrap
from funnelflow.control.scenes.file import SceneFile


class SceneTags(Tags):
    """Unless it is told otherwise, it expects the tag that the scene's simulated camera shows."""

    scene_file: Final[SceneFile]  # pyright: ignore[reportGeneralTypeIssues]
    tag_size: Annotated[float, Gt(0)] | None = None  # pyright: ignore
    tag_at: tuple[float, ...] | None = None  # pyright: ignore

    def validate(self) -> None:
        Layout.of(self.scene_file.scene).fill_in(self, "tag_size", "tag_at")
        super().validate()

    def _warn_of_half_turn(self, angle: float) -> None:
        if abs(wrap(np.array(angle - self.scene_file.scene.start[2]))) > UPSIDE_DOWN:
            super()._warn_of_half_turn(angle)
