"""A `top` scene, placed in front of an arm: the posture that the arm works in, and whether it can reach everything."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from math import ceil, pi

import numpy as np
import shapely
from funnelflow.actors.lab.approach import rise
from funnelflow.actors.lab.fence import Area, usual_area
from funnelflow.actors.lab.kinematics import Posture
from funnelflow.actors.lab.limits import Fault, Limits, check_joints
from funnelflow.actors.lab.tool import Rod
from funnelflow.control.contact.scene import Scene, placed

GUESSES = 24  # from which it searches for the posture at the start
CANDIDATES = 6  # of the postures that it finds, which are tried on the whole scene
STRIDE = 0.02  # metres between the points at which a path is checked
# Near a singularity, a joint turns by more than this many radians while the finger moves by the arm's own length.
# In the open the figure is from 2 to 6.
SINGULAR = 24.0
RIM_POINTS = 12

Place = tuple[str, np.ndarray]  # words for it, and its x and y in the scene


@dataclass(frozen=True)
class Workcell:
    """`guess` is a posture near the one that the arm should work in. Raises ValueError for a scene of another kind."""

    scene: Scene
    rod: Rod
    guess: tuple[float, ...] | None = None
    area: Area | None = None

    def __post_init__(self) -> None:
        if self.scene.view != "top":
            raise ValueError("an arm with a rod runs only a scene whose view is `top`")
        if len(self.scene.fingers) != 1:
            raise ValueError(f"an arm has one finger, and this scene has {len(self.scene.fingers)}")
        points = np.array([point for _, point in self._places])
        if self.area and not ((self.area[0] < points) & (points < self.area[1])).all():
            raise ValueError("area is [[lowest x, y], [highest x, y]], and must hold the start and the goal")
        names = self.rod.arm.model.names
        if self.guess is not None and len(self.guess) != len(names):
            raise ValueError(f"posture must have a number for each of these joints: {', '.join(names)}")

    @property
    def home(self) -> np.ndarray:
        """The grip at which the controller takes over."""
        return np.array(self.scene.fingers[0].at)

    def fill_in(self, limits: Limits) -> Limits:
        """By default the finger has the scene's speed, and keeps to the area."""
        if not {len(limits.lowest), len(limits.highest), len(limits.speeds)} <= {0, 2}:
            raise ValueError("limits.lowest, limits.highest and limits.speeds must each be [x, y]")
        lowest, highest = self.area or usual_area(self.scene)
        speeds = limits.speeds or (self.scene.servo.speed,) * 2
        return replace(limits, lowest=limits.lowest or lowest, highest=limits.highest or highest, speeds=speeds)

    @cached_property
    def start(self) -> Posture:
        """The same on every run, so that what a check finds holds for the real one. Raises Fault, with the place."""
        faults = []
        for posture in islice(self._postures_at_home(), CANDIDATES):
            try:
                self._check_scene(posture)
            except Fault as fault:
                faults.append(fault)
            else:
                return posture
        raise faults[0] if faults else Fault(f"{self._name(self._places[0])} is out of the arm's reach")

    def check_path(self, words: str, points: np.ndarray) -> None:
        """Raises Fault unless the finger can follow these points, from its start."""
        posture = self.start
        for point in _every_stride(np.vstack([self.home, points])):
            posture = self._visit(posture, (words, point))

    def unreachable_sides(self) -> list[str]:
        """Where round the object the finger could not go, if it should have to push from there."""
        found = []
        angles = 2 * pi * np.arange(RIM_POINTS) / RIM_POINTS
        for words, centre in self._places[1:]:
            middle = self._walk(self.start, centre)
            try:
                for offset in self._rim * np.column_stack([np.cos(angles), np.sin(angles)]):
                    self._visit(middle, (f"one side of {words}", centre + offset))
            except Fault as fault:
                found.append(str(fault))
        return found

    @cached_property
    def _places(self) -> list[Place]:
        """Those that any plan needs. A coordinate of the goal that is free keeps its start's value."""
        scene = self.scene
        goal = np.subtract(scene.start, scene.goal.miss(np.array(scene.start)))
        return [
            ("the finger's start", self.home),
            ("the object's start", placed(self._centroid, scene.start)),
            ("the object's goal", placed(self._centroid, goal)),
        ]

    @cached_property
    def _centroid(self) -> np.ndarray:
        return np.array(shapely.Polygon(self.scene.object.outline).centroid.coords[0])

    @cached_property
    def _rim(self) -> float:
        """How far from the object's centroid the finger's middle may be, while it touches."""
        radius = np.linalg.norm(self.scene.object.outline - self._centroid, axis=1).max()
        return float(radius + self.scene.fingers[0].radius)

    def _postures_at_home(self) -> list[Posture]:
        """The best first: near the model's `home` keyframe, or else with the elbow up and the joints mid-range."""
        arm = self.rod.arm
        model = arm.model
        goal = self.rod.flange(self.home)
        if self.guess is not None:
            posture = arm.reach(goal, np.array(self.guess))
            return [posture] if posture else []
        lowest, highest = model.ranges
        is_limited = np.isfinite(lowest)
        middle = np.where(is_limited, model.chain.jnt_range.mean(axis=1), 0.0)
        usual = middle if model.home is None else model.home
        spread = np.minimum((highest - lowest) / 2, pi)
        guesses = middle + spread * np.random.default_rng(0).uniform(-1, 1, (GUESSES, len(middle)))
        guesses[: GUESSES // 4, 1:] = usual[1:]  # as usual, but facing several ways

        postures = []
        for posture in filter(None, (arm.reach(goal, guess) for guess in guesses)):
            whole_turns = np.round((posture.joints - middle) / (2 * pi)) * model.is_hinge
            postures.append(arm.posture(posture.joints - 2 * pi * whole_turns))

        def cost(posture: Posture) -> tuple[bool, float]:
            is_outside = bool(((posture.joints < lowest) | (posture.joints > highest)).any())
            distance = float(np.linalg.norm((posture.joints - usual)[1:]))
            elbow = float(posture.anchors[:, 2].sum() / model.levers[0])
            return is_outside, distance - (10 * elbow if model.home is None else 0)

        return sorted(postures, key=cost)

    def _check_scene(self, start: Posture) -> None:
        for place in self._places:
            self._visit(start, place)
        try:
            check_joints(self.rod.arm.model, rise(self.rod, start, self.rod.lift)[-1].joints)
        except Fault:
            above = f"{1000 * self.rod.lift:.0f} mm above {self._name(self._places[0])}"
            raise Fault(f"the arm comes down from {above}, which is out of its reach. Set a lower `lift`") from None

    def _walk(self, posture: Posture, point: np.ndarray) -> Posture:
        """As near to the point as the arm comes on a straight line, which keeps its elbow on the same side."""
        for step in _every_stride(np.array([self.rod.tip(posture.flange)[:2], point])):
            posture = self.rod.arm.reach(self.rod.flange(step), posture.joints) or posture
        return posture

    def _visit(self, posture: Posture, place: Place) -> Posture:
        """Go there from this posture. Raises Fault."""
        rod = self.rod
        model = rod.arm.model
        there = rod.arm.reach(rod.flange(place[1]), self._walk(posture, place[1]).joints)
        if there is None:
            raise Fault(f"{self._name(place)} is out of the arm's reach")
        if (height := rod.link_height(there)) < 0:
            raise Fault(f"at {self._name(place)} the arm would be {-1000 * height:.0f} mm through the table")
        try:
            check_joints(model, there.joints)
        except Fault as fault:
            raise Fault(f"at {self._name(place)}, {fault}") from None
        # These are the joints' speeds for a unit of the finger's along x and along y, with the rod kept upright.
        gains = np.linalg.pinv(rod.arm.jacobian(there.joints)[:5], rcond=1e-4)[:, :2]
        turns = np.linalg.norm(gains, axis=1) * model.is_hinge
        if turns.max() * model.levers[0] > SINGULAR:
            joint = f"joint {model.names[int(turns.argmax())]} would turn {np.degrees(turns.max()) / 100:.0f}°"
            raise Fault(f"{self._name(place)} is near a singularity: {joint} for each centimetre")
        return there

    def _name(self, place: Place) -> str:
        words, (x, y) = place
        distance = np.hypot(x + self.rod.origin[0], y + self.rod.origin[1])
        return f"{words} (x = {x:.3f}, y = {y:.3f}, which is {distance:.2f} m from the base)"


def _every_stride(corners: np.ndarray) -> np.ndarray:
    """Evenly spaced points along a path, as far as its end."""
    along = np.append(0, np.linalg.norm(np.diff(corners, axis=0), axis=1).cumsum())
    stations = np.linspace(0, along[-1], ceil(along[-1] / STRIDE) + 1)
    return np.column_stack([np.interp(stations, along, column) for column in corners.T])
