"""What the actors say to each other, in SI units. Times are on the run's clock.

The task frame has the motion in its x-y plane, with angles anticlockwise about z. A grip is the
robot's position in the task's own terms: for the carrot, the left fingertip (x, y), φ and w.

This module is public, for users' own worlds, cameras and robots. A class may gain a field only with a default.
"""

from dataclasses import dataclass, field

import numpy as np
from funnelflow.actors.vision.lens import Lens
from funnelflow.control.scenes.doubt import Doubt
from funnelflow.control.skills.flip.fit import Fit

__all__ = ["CameraInfo", "Frame", "Lens", "Pose"]  # a camera's
__all__ += ["Command", "Grip", "Joints"]  # a robot's
__all__ += ["Disturbed", "Prism", "Scene", "Truth"]  # a world's
__all__ += [
    "Calibration",
    "Decision",
    "Doubt",
    "Ending",
    "Estimate",
    "Fit",
    "PlanFile",
    "PushPlanFile",
    "Pushes",
    "Retry",
    "Situation",
]  # the controller's


@dataclass(frozen=True)
class PlanFile:
    data: bytes  # the .npz


@dataclass(frozen=True)
class PushPlanFile:
    data: bytes  # an outline's pushes and their funnels, as an .npz


@dataclass(frozen=True)
class Pushes:
    """The k pushes that were chosen. The first is made as far as its funnel goes, and then they are chosen again."""

    time: float
    goal: np.ndarray  # x, y and θ
    route: np.ndarray  # of the finger to the first push, n × 2
    poses: np.ndarray  # of the object along each push, k × m × 3
    fingers: np.ndarray  # and of the finger, k × m × 2
    lengths: np.ndarray  # how far the finger goes in each
    taken: float  # how much of the first length is to be pushed now


@dataclass(frozen=True)
class CameraInfo:
    lens: Lens
    rotation: np.ndarray  # with `translation`, from the task frame to the camera's
    translation: np.ndarray


@dataclass(frozen=True)
class Frame:
    time: float  # of capture
    image: np.ndarray  # grey or BGR. It is empty if the frame comes as `jpeg`.
    jpeg: bytes | None = None


@dataclass(frozen=True)
class Pose:
    time: float  # of the frame's capture
    x: float
    y: float
    theta: float


@dataclass(frozen=True)
class Grip:
    time: float
    position: np.ndarray


@dataclass(frozen=True)
class Joints:
    """An arm's joints, as its driver has read them, or as the bridge commands them. They may be in any order."""

    time: float
    names: list[str]  # as in the arm's model
    positions: np.ndarray
    torques: np.ndarray | None = None  # the external ones, from an arm that senses them
    is_simulated: bool = False  # Only a simulated arm may be armed with nobody asking.


@dataclass(frozen=True)
class Estimate:
    time: float
    seen: float  # when the newest frame behind it was captured
    x: np.ndarray  # the task's state
    grip: np.ndarray
    fit: Fit | None = None  # from an estimator that calibrates a flip
    doubt: Doubt | None = None  # and from one that calibrates a scene


@dataclass(frozen=True)
class Calibration:
    """The errors that the estimator has found in the lab, and cancels. docs/calibration.md names them."""

    time: float  # of the newest frame behind it
    errors: dict[str, float]
    doubts: dict[str, float]  # one standard deviation of each


@dataclass(frozen=True)
class Situation:
    estimate: Estimate
    mode: int  # bit k is set while the task's contact k is open
    gaps: np.ndarray


@dataclass(frozen=True)
class Decision:
    branch: str
    index: int
    mode: int
    x: np.ndarray  # the state, moved to where the plan is
    u: np.ndarray | None
    certified: bool = False  # whether the plan's certificate promises the goal from here, or that of a push
    z: np.ndarray | None = None  # the state in the coordinates of the certified funnel of position servos
    phase: float | None = None  # seconds along that funnel's motion, while its law is followed


@dataclass(frozen=True)
class Command:
    grip: np.ndarray  # or the commands of a task that has a `loop`
    seen: float
    at_goal: bool = False


@dataclass(frozen=True)
class Retry:
    reason: str


@dataclass(frozen=True)
class Ending:
    """The controller has nothing more to do. Whether it succeeded is for the referee to say."""

    gave_up: bool
    reason: str


@dataclass(frozen=True)
class Prism:
    """An outline in a body's x-y plane, drawn out along z to either side."""

    name: str
    outline: np.ndarray
    half_depth: float


@dataclass(frozen=True)
class Scene:
    prisms: list[Prism]  # the object first
    tag_at: np.ndarray  # in the object's frame
    upright: bool  # the table is y = 0. Otherwise it is z = 0, seen from above.
    fixed: list[Prism] = field(default_factory=list)  # walls and obstacles, already placed in the task frame
    goal: list[float | None] | None = None  # the object's x, y and θ, with None for one that is free


@dataclass(frozen=True)
class Truth:
    time: float
    theta: float  # unwrapped
    positions: np.ndarray  # of each prism, k × 3
    rotations: np.ndarray  # k × 3 × 3
    speed: float
    spin: float
    grip: np.ndarray
    touching: list[bool]  # whether each finger touches the object
    disturbed: bool


@dataclass(frozen=True)
class Disturbed:
    kind: str
    began: float
    achieved: float  # degrees for a push, metres otherwise
