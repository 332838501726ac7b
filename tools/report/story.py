"""What a report tells of a simulated world and of the controller. Any of their topics may be missing."""

from collections import defaultdict
from functools import partial
from itertools import groupby
from math import degrees

import numpy as np

from ...runtime.recording.reader import Message, Recording
from ..web.scene import (
    STEP_HOLDS_FOR,
    Plain,
    arrays_of,
    find_topics,
    frame_of,
    goal_of,
    scene_of,
    strokes_of,
    window_of,
    with_goal_pose,
)
from .thinning import Sample, Spans
from .timeline import Budget, NumberField

MOST_FRAMES = 4000
MOST_DECISIONS = 3000  # in a figure of the funnel
MOST_PUSHES = 300
SETTING = ("Scene", "PlanFile")  # these are sent once, and hold for all that follows

NODE = "Nearest node, by the branch that gave the command"
MODE = "Contact mode: bit k is set while contact k is open"
ANGLE = "Estimate against truth: θ (°)"
ERRORS = "The lab's errors, as they were found (mm), ± one standard deviation"
LATENCY = "From a frame's capture to its first command (ms)"
STYLES = {NODE: "dots", MODE: "steps", ANGLE: "lines", ERRORS: "lines", LATENCY: "dots"}


class Story:
    def __init__(self, recording: Recording, params: list[Plain], has_succeeded: bool) -> None:
        """`params` are those of the actors that kept theirs for the whole run."""
        self._params = params
        self.kinds = {topic: kind for kind, topic in find_topics(recording.graph, recording.topics).items()}
        self.plan: dict[str, np.ndarray] = {}
        self.calibration: Plain | None = None  # the last
        self.certified: Spans | None = None  # if the decisions say whether they are
        self.disturbed = Spans()
        self._has_succeeded = has_succeeded
        self._scene: Plain | None = None
        self._truth: tuple[float, Plain] | None = None  # with its time. It waits for the decision of the same instant.
        self._decision: Plain | None = None  # the latest
        self._chosen: Plain | None = None  # the latest pushes
        self._seen: float | None = None  # the frame behind the latest command
        self._frames: Sample[Plain] = Sample()
        self._decisions: Sample[Plain] = Sample()
        self._pushes: Sample[Plain] = Sample()
        self._strokes: Sample[Plain] = Sample()
        self._budget = Budget(in_all=100_000, most_each=10_000, most_fields=100)
        self._plots: dict[str, dict[str, NumberField]] = defaultdict(dict)  # by title, and then by line

    def add(self, message: Message) -> None:
        if message.topic not in self.kinds:
            return
        time = message.time
        value = message.value
        if self._truth and time > self._truth[0]:
            self._add_frame()
        match self.kinds[message.topic]:
            case "Scene":
                self._scene = value
            case "PlanFile":
                self.plan = arrays_of(value)
                self._strokes.add(time, partial(strokes_of, time, self.plan), MOST_PUSHES)
            case "Truth":
                self._add_frame()
                self._truth = time, value
                self.disturbed.add(value["time"], value["disturbed"])
                self._plot(ANGLE, "truth", value["time"], degrees(value["theta"]))
            case "Decision":
                self._add_decision(time, value)
            case "Estimate":
                names = list(self.plan.get("state_names", ()))
                if "theta" in names:
                    self._plot(ANGLE, "estimate", value["time"], degrees(value["x"][names.index("theta")]))
            case "Calibration":
                self._add_calibration(value)
            case "Pushes":
                self._chosen = value
                self._pushes.add(time, lambda: value, MOST_PUSHES)
                self._strokes.add(time, partial(strokes_of, value["time"], value), MOST_PUSHES)
            case "Command" if value["seen"] != self._seen:
                self._seen = value["seen"]
                self._plot(LATENCY, "", time, 1000 * (time - value["seen"]))

    def frames(self) -> list[Plain]:
        """What a goal leaves free is drawn as the object had it when that goal last held."""
        self._add_frame()
        if not self._scene:
            return []
        scene = scene_of(self._scene)
        frames = []
        for _, group in groupby((frame for _, frame in self._frames.items(MOST_FRAMES)), lambda frame: frame["goal"]):
            stretch = list(group)
            frames += [with_goal_pose(scene, frame, stretch[-1]["poses"][0]) for frame in stretch]
        return frames

    def decisions(self) -> list[Plain]:
        return [decision for _, decision in self._decisions.items(MOST_DECISIONS)]

    def pushes(self) -> list[Plain]:
        return [chosen for _, chosen in self._pushes.items(MOST_PUSHES)]

    def scene(self) -> Plain | None:
        """The scene, with its window and the strokes that were planned. None if there is nothing to draw."""
        frames = self.frames()
        if not (self._scene and frames):
            return None
        scene = scene_of(self._scene)
        strokes = [planned for _, planned in self._strokes.items(MOST_PUSHES)]
        return scene | {"window": window_of(scene, frames), "strokes": strokes}

    def plots(self) -> list[Plain]:
        """The controller's plots against time, in the form of a topic's."""
        plots = []
        for title, style in STYLES.items():
            if title not in self._plots or (title == ANGLE and "estimate" not in self._plots[title]):
                continue
            fields = [field.to_plain(name) for name, field in self._plots[title].items()]
            lines = [_line(field) for field in fields if field["lines"]]
            interval = max(field["interval"] for field in fields)
            plots.append({"name": title, "style": style, "interval": interval, "lines": lines})
        return plots

    def _add_frame(self) -> None:
        if self._truth:
            time, truth = self._truth
            goal = goal_of(self._scene, self._chosen, self._params)
            self._frames.add(time, partial(frame_of, truth, self._decision, goal, self._has_succeeded), MOST_FRAMES)
            self._truth = None

    def _add_decision(self, time: float, decision: Plain) -> None:
        if self.certified and self._decision and time > self._decision["time"] + STEP_HOLDS_FOR:
            self.certified.add(self._decision["time"] + STEP_HOLDS_FOR, False)
        self._decision = decision | {"time": time}
        self._decisions.add(time, lambda: decision, MOST_DECISIONS)
        self._plot(NODE, decision["branch"], time, decision["index"])
        self._plot(MODE, "", time, decision["mode"])
        if "certified" in decision:
            self.certified = self.certified or Spans()
            self.certified.add(time, decision["certified"])

    def _add_calibration(self, calibration: Plain) -> None:
        from ...control.skills.flip.diagnosis import MEANINGS  # here, since a user's own graph needs no controller

        self.calibration = calibration
        for name, error in calibration["errors"].items():
            if name in MEANINGS and MEANINGS[name].unit == "mm":
                deviation = calibration["doubts"][name]
                band = 1000 * np.array([error, error - deviation, error + deviation])
                self._plot(ERRORS, name, calibration["time"], band)

    def _plot(self, title: str, line: str, time: float, value: float | np.ndarray) -> None:
        if line not in self._plots[title]:
            self._plots[title][line] = NumberField(self._budget)
        self._plots[title][line].add(time, value)


def _line(field: Plain) -> Plain:
    """A field of three numbers is a line, and the lower and upper edges of a band round it."""
    line, *band = field["lines"]
    return line | {"name": field["name"]} | ({"band": band} if len(band) == 2 else {})
