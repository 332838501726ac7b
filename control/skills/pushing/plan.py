"""An outline on a table, as the scene that `push-shape` runs. It serves every start and goal."""

import io
import json
from dataclasses import asdict, dataclass, field, fields

import numpy as np
import shapely

from ...contact.model import support_points
from ...contact.scene import Bound, Finger, Goal, Object, Pace, Point, Range, Scene, Servo
from ...errors import BadTask
from ...limits import Array
from ...plans.archive import read_arrays, reading_a_plan

VERSION = 2  # of the stored form. Version 1 also held a funnel for each of a fixed set of pushes.

# A slow push depends little on these three, so they are wide, and no user need give them.
MASS = Range(0.05, 0.5)
TABLE_FRICTION = Range(0.2, 0.6)
STIFFNESS = 2000.0  # of the finger's servo, in N/m

SERVO_ROOM = 2.5  # The servo's top speed is taken to be at least so many times the speed of a push.
SHORTEST = 3.0  # An outline must be so many of the finger's radii long.


@dataclass(frozen=True)
class Bounds:
    """A rectangle, by its lowest and highest corners."""

    low: tuple[float, float]
    high: tuple[float, float]

    def __post_init__(self) -> None:
        if not np.less(self.low, self.high).all():
            raise ValueError(f"`low` must be below `high` in both x and y, and {list(self.low)} is not")

    def excess(self, points: Array) -> Array:
        """Return how far outside each point is. It is negative inside."""
        left, bottom = self.low
        right, top = self.high
        x = np.real(points)
        y = np.imag(points)
        return np.maximum(np.maximum(left - x, x - right), np.maximum(bottom - y, y - top))


@dataclass(frozen=True)
class Errors:
    """What a push allows for."""

    radius: tuple[float, float] = (0.75, 1.25)  # of the limit surface, as shares of the model's
    friction: tuple[float, float] = (0.2, 0.6)  # of the finger
    off_centre: float = 0.05  # of the centre of friction, in radii of the limit surface
    drift: float = 0.03  # It is accepted and has no effect, since the contact step itself lets the finger slip.
    position: float = 0.0007  # of a measured pose
    angle: float = 0.012
    placement: float = 0.001  # It is accepted and has no effect. A stroke's entry is three times `position`.

    def __post_init__(self) -> None:
        if not (0 < self.radius[0] <= self.radius[1] and 0 <= self.friction[0] <= self.friction[1]):
            raise ValueError("radius and friction are each [least, most], and neither may be negative")
        if not (min(self.position, self.angle, self.placement) > 0 and min(self.off_centre, self.drift) >= 0):
            raise ValueError("position, angle and placement must be above zero, and no error may be below it")


TABLE = Bounds((-0.5, -0.4), (0.5, 0.4))


@dataclass(frozen=True)
class Setup:
    """The robot and its table, in metres and seconds."""

    table: Bounds = TABLE
    finger_radius: float = 0.005
    clearance: float = 0.007  # between the object and a finger that goes round it
    errors: Errors = field(default_factory=Errors)
    push_speed: float = 0.08
    travel_speed: float = 0.3
    tolerance: tuple[float, float] = (0.007, 0.035)  # of a measured pose at the goal


@dataclass(frozen=True, eq=False)
class PushPlan:
    """All that is known before the object is seen. The strokes are planned from where it lies."""

    outline: np.ndarray
    setup: Setup

    def check(self) -> None:
        """Raise BadTask if the outline is too big for the table, or too small for the finger."""
        corners = shapely.get_coordinates(shapely.Polygon(self.outline).convex_hull) @ [1, 1j]
        length = abs(corners[:, None] - corners).max()
        width, depth = np.subtract(self.setup.table.high, self.setup.table.low)
        if length > min(width, depth) / 2:
            raise BadTask(
                f"the outline is {length:.3g} m long, too big to turn on a table of {width:g} × {depth:g} m. "
                f"The most is {min(width, depth) / 2:g} m. Check its unit, or give a larger table."
            )
        if length < SHORTEST * self.setup.finger_radius:
            raise BadTask(
                f"the outline is {length:.3g} m long, too small for a finger of radius "
                f"{self.setup.finger_radius:g} m to push it every way. Check its unit, or use a thinner finger."
            )

    @property
    def centroid(self) -> np.ndarray:
        return shapely.get_coordinates(shapely.Polygon(self.outline).centroid)[0]

    def scene(self, goal: tuple[float, float, float], lag: float, view: tuple[Point, ...] = ()) -> Scene:
        """Return the scene for a goal of the outline's own frame.

        `lag` is that of the finger's servo. `view` is the outline within which the camera can see the centroid.
        """
        setup = self.setup
        errors = setup.errors
        ring = shapely.orient_polygons(shapely.Polygon(self.outline)).exterior
        outline = shapely.get_coordinates(ring)[:-1]
        points = tuple(map(tuple, outline.tolist()))
        body = Object(
            outline=points,
            mass=MASS,
            friction=TABLE_FRICTION,
            centre_within=errors.off_centre * float(np.abs(support_points(points)).mean()),
            table_radius_shares=Range(*errors.radius),
        )
        distance, angle = setup.tolerance
        return Scene(
            view="top",
            object=body,
            fixed=(),
            fingers=(Finger("finger", setup.finger_radius, setup.table.low, Range(*errors.friction)),),
            servo=Servo(STIFFNESS, lag, delay=0.005, speed=max(2 * setup.travel_speed, SERVO_ROOM * setup.push_speed)),
            error=Bound(errors.position, errors.angle),
            start=goal,
            goal=Goal(*goal),
            tolerance=Bound(distance + errors.position, angle + errors.angle),
            pace=Pace(setup.push_speed, setup.travel_speed, setup.clearance),
            area=self._area(view),
        )

    def _area(self, view: tuple[Point, ...]) -> tuple[Point, ...]:
        """Return where the centroid may be, for the object to be on the table however it is turned, and in view."""
        table = self.setup.table
        reach = np.linalg.norm(self.outline - self.centroid, axis=1).max()
        area = shapely.box(*table.low, *table.high).buffer(-reach)
        if view and not (seen := area & shapely.Polygon(view)).is_empty:
            area = seen
        return tuple(map(tuple, shapely.get_coordinates(shapely.orient_polygons(area))[:-1].tolist()))

    def to_bytes(self) -> bytes:
        file = io.BytesIO()
        np.savez(file, version=VERSION, outline=self.outline, setup=json.dumps(asdict(self.setup)))
        return file.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes) -> "PushPlan":
        """Raises BadPlan. The first release stored no version, and its plans are those of version 1."""
        with reading_a_plan():
            arrays = read_arrays(data, newest=VERSION, unversioned=1)
            stored = json.loads(str(arrays["setup"]), object_hook=_with_tuples)
            plain = {part.name: stored[part.name] for part in fields(Setup)}
            setup = Setup(**plain | {"table": Bounds(**plain["table"]), "errors": Errors(**plain["errors"])})
            return cls(arrays["outline"], setup)


def _with_tuples(entries: dict[str, object]) -> dict[str, object]:
    return {key: tuple(value) if isinstance(value, list) else value for key, value in entries.items()}
