"""A scene's policy for an actor that plans for itself, and keeps all that it knows as State."""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from ..contact.scene import Scene
from ..plans.plan import Plan
from .memory import Memory
from .plan import ScenePlan, plan_again
from .policy import ScenePolicy, Sight
from .stroke import Stroke


@dataclass
class Episode:
    """It begins with no plan, and makes each from where the object lies. The fingers are clear of it meanwhile."""

    memory: Memory = field(default_factory=Memory)
    plan_data: bytes = b""  # the newest plan

    @property
    def strokes(self) -> list[Stroke]:
        return _strokes_in(self.plan_data) if self.plan_data else []

    def policy(self, scene: Scene, name: str, sight: Sight | None = None) -> ScenePolicy:
        """Return the policy for the next step."""

        def replan(x: np.ndarray, futile: list[np.ndarray]) -> list[Stroke]:
            self.plan_data = plan_again(scene, x, futile).to_bytes()
            return self.strokes

        return ScenePolicy(scene, self.strokes, name, replan, self.memory, sight)

    def start_afresh(self, reason: str | None = None) -> None:
        """Let go, look and plan again, as for another goal."""
        self.memory = Memory(target=self.memory.target, news=reason)
        self.plan_data = b""


@lru_cache(maxsize=2)
def _strokes_in(data: bytes) -> list[Stroke]:
    plan = Plan.from_bytes(data)
    assert isinstance(plan, ScenePlan)
    return plan.strokes
