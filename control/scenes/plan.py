"""A scene's plan: making it, caching it, and its file.

Every user of `control` imports this, for the format. So what needs Shapely, SciPy or JAX is imported only when used.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ..contact.scene import Scene
from ..errors import BadPlan
from ..funnel.verdict import Verdict
from ..plans.archive import Arrays
from ..plans.cache import cache_entry, cached
from ..plans.plan import Plan, Widths
from .storing import restore, store

if TYPE_CHECKING:
    from ..contact.model import Model
    from .policy import ScenePolicy
    from .stroke import Stroke

Progress = Callable[[str], None]

ROLLOUTS = 1000  # of each stroke, that `verify` makes by default
ROLLOUTS_TO_STORE = 128  # that a stroke's certificate must pass before it is cached
STROKES_AHEAD = 1  # that are rolled out when it plans again. The rest are planned once the object has got there.


@dataclass(frozen=True)
class SceneTask:
    """A scene in the place of a plan's task. It has what the file, the estimator and the mode detector ask of one."""

    name: ClassVar[str] = "scene"

    scene: Scene

    @property
    def states(self) -> dict[str, str]:
        """The unit of each state, by its name."""
        fingers = {f"{finger.name}.{axis}": "m" for finger in self.scene.fingers for axis in "xy"}
        return {"x": "m", "y": "m", "theta": "rad"} | fingers

    def gaps(self, x: np.ndarray, grip: np.ndarray) -> np.ndarray:
        """Return the distance from the object to each finger."""
        from ..contact.step import gaps

        return gaps(self._model, x)

    def observe(self, pose: np.ndarray, rates: np.ndarray, grip: np.ndarray) -> np.ndarray:
        return np.concatenate([pose, grip])

    def carry(self, pose: np.ndarray, grip: np.ndarray, later: np.ndarray) -> None:
        """A scene has no rule of its own for this. An estimator with `as_scene` uses the contact step."""

    @cached_property
    def _model(self) -> "Model":
        from ..contact.model import Model

        return Model.of(self.scene)


@dataclass(frozen=True, eq=False)
class ScenePlan(Plan):
    """Strokes, each with its funnel.

    `x` has the states of one stroke after another, and `u` the fingers' targets. `cost` is the strokes' seconds.
    """

    FORMAT = 3

    task: SceneTask  # pyright: ignore[reportIncompatibleVariableOverride]
    strokes: "list[Stroke]"

    @classmethod
    def of(cls, scene: Scene, strokes: "list[Stroke]") -> "ScenePlan":
        from ..contact.scene import NODE
        from .workspace import Workspace

        size = len(scene.first_state)
        z = np.vstack([stroke.z for stroke in strokes])
        seconds = NODE * sum(stroke.steps for stroke in strokes)
        return cls(SceneTask(scene), Workspace(scene).own(z[:, :size]), z[1:, size:], seconds, strokes)

    @classmethod
    def read(cls, arrays: Arrays) -> "ScenePlan":
        from .stroke import Stroke

        scene = restore("params", SceneTask, arrays).scene
        strokes = restore("strokes", list[Stroke], arrays)
        for stroke in strokes:
            _check_stroke(stroke, len(scene.fingers))
        return cls.of(scene, strokes)

    def _arrays(self) -> dict[str, Any]:
        return store("strokes", self.strokes)

    @property
    def scene(self) -> Scene:
        return self.task.scene

    @property
    def summary(self) -> str:
        count = len(self.strokes)
        return f"{count} stroke{'s' * (count > 1)} of {self.cost:.1f} s"

    @property
    def is_certified(self) -> bool:
        return any(stroke.certified for stroke in self.strokes)

    def policy(self, name: str = "funnel") -> "ScenePolicy":
        """Return a new policy, for one episode. Its `step(x)` is called every 10 ms, and plans again when it must."""
        from .policy import ScenePolicy

        return ScenePolicy(self.scene, self.strokes, name, lambda *wanted: plan_again(self.scene, *wanted).strokes)

    def covers(self, x: Any) -> bool:
        from .verify import covers

        return covers(self.scene, self.strokes, np.asarray(x, float))

    def verify(self, rollouts: int = ROLLOUTS, seed: int = 0, inflate: float = 1.0) -> Verdict:
        from .verify import verify_strokes

        return verify_strokes(self.scene, self.strokes, rollouts, seed, inflate)

    def promise(self) -> str:
        from .verify import promise

        return promise(self.scene, self.strokes)

    def half_widths(self) -> dict[str, Widths]:
        from ..funnel.polytope import corners

        rng = np.random.default_rng(0)
        funnels = {}
        for number, stroke in enumerate(self.strokes, start=1):
            polytopes = (stroke.tree.faces_of(stroke.node(step)) for step in range(stroke.steps + 1))
            widths = np.array([np.ptp(corners(faces, rng)[0], axis=0) / 2 for faces in polytopes])
            states = enumerate(self.task.states.items())
            funnels[f"stroke {number}"] = {name: (unit, widths[:, k]) for k, (name, unit) in states}
        return funnels


def get_scene_plan(scene: Scene, progress: Progress) -> ScenePlan:
    """Return the plan from the scene's start, out of the cache if it is there. Raises Infeasible."""

    def make() -> bytes:
        with _bar(progress) as tell:
            from .planner import plan_strokes

            strokes = plan_strokes(scene, scene.first_state, tell)
            tell("verifying the certificates")
            return ScenePlan.of(scene, [_verified(scene, stroke) for stroke in strokes]).to_bytes()

    plan = cached(scene_cache_path(scene), make, Plan.from_bytes, progress)
    assert isinstance(plan, ScenePlan)
    return plan


def _verified(scene: Scene, stroke: "Stroke") -> "Stroke":
    """Return the stroke, without its certificate if fresh worlds refute that."""
    from .verify import verify_strokes

    verdict = verify_strokes(scene, [stroke], ROLLOUTS_TO_STORE, seed=0)
    if not verdict.faults:
        return stroke
    return replace(stroke, certified=0, worlds=verdict.rollouts, failures=max(verdict.escapes, verdict.violations))


def plan_again(scene: Scene, x: np.ndarray, futile: Sequence[np.ndarray] = ()) -> ScenePlan:
    """Return the next strokes from a state. Raises Infeasible."""
    from .planner import plan_strokes

    return ScenePlan.of(scene, plan_strokes(scene, x, most=STROKES_AHEAD, futile=futile))


def scene_cache_path(scene: Scene) -> Path:
    return cache_entry("scene", scene, code=[Path(__file__)])


@contextmanager
def _bar(progress: Progress) -> Iterator[Progress]:
    """Yield what takes the planner's news: a bar on a terminal, and elsewhere `progress` itself."""
    from rich import progress as bars
    from rich.console import Console

    console = Console(stderr=True)
    if not console.is_terminal:
        yield progress
        return
    columns = bars.BarColumn(), bars.TimeElapsedColumn(), bars.TextColumn("{task.description}")
    with bars.Progress(*columns, console=console, transient=True) as bar:
        row = bar.add_task("loading the planner", total=None)
        yield lambda news: bar.update(row, description=news)


def _check_stroke(stroke: "Stroke", fingers: int) -> None:
    """Raise BadPlan unless a stored stroke is one that a policy can follow."""
    tree = stroke.tree
    nodes = stroke.steps + 1
    m = 2 * fingers
    d = 3 + 2 * m
    shapes = {
        "z": (nodes, d),
        "u": (nodes, m),
        "K": (nodes, m, d),
        "A": (nodes, d, d),
        "B": (nodes, d, m),
        "after": (nodes, d),
        "ends": (nodes,),
        "faces": (tree.ends[-1], d),
        "bounds": (2, m),
        "error": (d,),
        "z_scale": (d,),
        "u_scale": (m,),
    }
    has_trim = stroke.trim.sideways.shape == (nodes, d) and stroke.trim.bounds.shape == (nodes, 2)
    has_shapes = stroke.end.shape == (3,) and all(getattr(tree, name).shape == shape for name, shape in shapes.items())
    is_chain = np.array_equal(tree.next, np.maximum(np.arange(nodes) - 1, 0))
    has_indices = tree.ends.dtype.kind == tree.next.dtype.kind == "i" and (np.diff(tree.ends, prepend=0) > d).all()
    has_steps = 0 <= stroke.lets_go <= stroke.steps and 0 <= stroke.certified <= stroke.steps
    if not (has_shapes and has_trim and is_chain and has_indices and has_steps):
        raise BadPlan("one of its strokes is damaged. Plan again.")
