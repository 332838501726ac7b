"""All that is worked out for a shape before it moves. It serves every start and goal."""

import io
import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import BadTask
from ...plans.archive import read_arrays, reading_a_plan
from ...plans.cache import cache_entry, cached
from .funnel import STEPS, Errors, Funnel, build_funnel
from .routing import Router
from .search import Costs, Search
from .slider import Bounds, Push, Slider
from .track import Track

VERSION = 1  # of the stored form
TABLE = Bounds((-0.5, -0.4), (0.5, 0.4))
AIM = 0.6  # the share of the tolerance within which the chosen pushes must end
LEVER = 0.75  # weighs a push's heading against its sideways error, as a share of the ratio of the tolerances
ROOMS = (1.2, 0.6, 0.3)  # how far the finger must be able to slip at a push, in its radii. They are tried in turn.


@dataclass(frozen=True)
class Setup:
    """The robot, its table, and all the numbers by which it pushes. The defaults are in metres and seconds."""

    table: Bounds = TABLE
    overreach: float = 0.05  # how far past the table's edge the finger may go
    finger_radius: float = 0.005
    clearance: float = 0.007  # between the object and a finger that goes round it
    centre: tuple[float, float] | None = None  # of friction, and the limit surface's radius, if they are known
    radius: float | None = None
    errors: Errors = field(default_factory=Errors)
    pushes: int = 40  # the most places on the outline at which it pushes
    push_speed: float = 0.08
    travel_speed: float = 0.3
    acceleration: float = 2.0
    period: float = 0.04  # the longest that a command is held
    change: float = 0.6  # the time to leave one contact and make another
    tolerance: tuple[float, float] = (0.007, 0.035)  # of a measured pose at the goal
    widest: float = 0.03  # a funnel ends before it is this wide
    risk: float = 1.0  # the cost of a funnel that widens to that, in changes of contact
    renewal: float = 0.3  # the cost of stopping at a funnel's end and pushing on, in the same unit
    still_for: float = 0.07  # for how long the object must be seen at rest, before a push is chosen
    blind_after: float = 0.3  # the finger stops once the newest frame is this old
    moved: float = 3.0  # a pose has changed if it differs by this many times its stated error
    kept_within: float = 1.3  # tolerances, once at the goal. Noise alone should not set the finger going again.
    lqr_effort: float = 0.3  # the price of steering, for the policy `tvlqr`

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            may_be_zero = name in ("overreach", "change", "risk", "renewal")
            if isinstance(value, int | float) and not (value > 0 or (may_be_zero and value == 0)):
                raise ValueError(f"{name} must be {'at least' if may_be_zero else 'above'} 0, not {value}")

    @property
    def step(self) -> float:
        """How far the finger goes under one held command."""
        return self.push_speed * self.period

    def slider(self, outline: np.ndarray) -> Slider:
        return Slider(outline, self.finger_radius, self.errors.friction[0], self.centre, self.radius)

    def candidates(self, slider: Slider) -> list[Push]:
        """Return the outline's pushes. Raises BadTask if it is too big for the table, or too small for the finger."""
        length = abs(slider.hull[:, None] - slider.hull).max()
        width, depth = np.subtract(self.table.high, self.table.low)
        if length > min(width, depth) / 2:
            raise BadTask(
                f"the outline is {length:.3g} m long, too big to turn on a table of {width:g} × {depth:g} m. "
                f"The most is {min(width, depth) / 2:g} m. Check its unit, or give a larger table."
            )
        for room in self.finger_radius * np.array(ROOMS):
            pushes = slider.pushes(self.pushes, room, self.clearance)
            if len(pushes) >= self.pushes / 2 and _surround(pushes):
                return pushes
        raise BadTask(
            f"the outline is {length:.3g} m long, and has too few even stretches for a finger of radius "
            f"{self.finger_radius:g} m to push it every way. Check its unit, or use a thinner finger."
        )


@dataclass(frozen=True)
class PushPlan:
    outline: np.ndarray
    setup: Setup
    pushes: list[Push]
    funnels: list[Funnel]

    @classmethod
    def build(cls, outline: np.ndarray, setup: Setup, progress: Callable[[str], None] = lambda _: None) -> "PushPlan":
        slider = setup.slider(outline)
        pushes = setup.candidates(slider)
        progress(f"finding the gains and funnels of {len(pushes)} pushes")
        longest = min(np.subtract(setup.table.high, setup.table.low))
        tracks = [_track(slider, push, setup) for push in pushes]
        funnels = [build_funnel(track, setup.errors, setup.step, setup.widest, longest) for track in tracks]
        return cls(outline, setup, pushes, funnels)

    @cached_property
    def slider(self) -> Slider:
        return self.setup.slider(self.outline)

    @cached_property
    def tracks(self) -> list[Track]:
        return [_track(self.slider, push, self.setup) for push in self.pushes]

    @cached_property
    def reaches(self) -> np.ndarray:
        """The length of each funnel. A push that has none is taken one node at a time."""
        return np.array([max(funnel.steps, 1) for funnel in self.funnels]) * STEPS * self.setup.step

    @cached_property
    def search(self) -> Search:
        setup = self.setup
        table = setup.table
        distance, angle = setup.tolerance
        reach = Bounds(tuple(np.subtract(table.low, setup.overreach)), tuple(np.add(table.high, setup.overreach)))
        costs = Costs(setup.push_speed, setup.travel_speed, setup.change, (AIM * distance, AIM * angle))
        widths = np.array([funnel.widths[-1] if funnel.steps else setup.widest for funnel in self.funnels])
        risks = setup.change * (setup.risk * widths / setup.widest + setup.renewal) / self.reaches
        return Search(Router(self.slider, setup.clearance, reach), self.pushes, table, costs, risks)

    def to_bytes(self) -> bytes:
        arrays: dict[str, Any] = {"version": VERSION, "outline": self.outline, "setup": json.dumps(asdict(self.setup))}
        for part in fields(Push):
            arrays[part.name] = [getattr(push, part.name) for push in self.pushes]
        for part in fields(Funnel):
            arrays[part.name] = np.concatenate([getattr(funnel, part.name) for funnel in self.funnels])
        arrays["ends"] = np.cumsum([len(funnel.widths) for funnel in self.funnels])
        file = io.BytesIO()
        np.savez(file, **arrays)
        return file.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes) -> "PushPlan":
        """Raises BadPlan. The first release stored no version, and its plans are those of version 1."""
        with reading_a_plan():
            arrays = read_arrays(data, newest=VERSION, unversioned=1)
            plain = json.loads(str(arrays["setup"]), object_hook=_with_tuples)
            setup = Setup(**plain | {"table": Bounds(**plain["table"]), "errors": Errors(**plain["errors"])})
            columns = [arrays[part.name].tolist() for part in fields(Push)]
            pushes = [Push(*row) for row in zip(*columns, strict=True)]
            chains = [np.split(arrays[name], arrays["ends"][:-1]) for name in ("centres", "faces", "widths")]
            funnels = [Funnel(*parts) for parts in zip(arrays["gain"].reshape(-1, 3), *chains, strict=True)]
            return cls(arrays["outline"], setup, pushes, funnels)


def get_push_plan(outline: np.ndarray, setup: Setup, progress: Callable[[str], None]) -> PushPlan:
    """Return the outline's plan, from the cache or else built. Raises BadTask."""
    return cached(
        cache_entry("pushes", (outline, setup), code=[Path(__file__)]),
        make=lambda: PushPlan.build(outline, setup, progress).to_bytes(),
        read=PushPlan.from_bytes,
        progress=progress,
    )


def _track(slider: Slider, push: Push, setup: Setup) -> Track:
    distance, angle = setup.tolerance
    return Track(slider, push, LEVER * distance / angle)


def _surround(pushes: list[Push]) -> bool:
    """Return whether they turn the object both ways, and no direction is more than a right angle from them all."""
    bearings = np.sort(np.angle([push.velocity for push in pushes]))
    spins = [push.spin for push in pushes]
    return bool(np.diff(bearings, append=bearings[0] + 2 * np.pi).max() < np.pi and min(spins) < 0 < max(spins))


def _with_tuples(entries: dict[str, Any]) -> dict[str, Any]:
    return {key: tuple(value) if isinstance(value, list) else value for key, value in entries.items()}
