"""What a report needs from a recording. Topics are found by their message types, and any may be missing."""

import io
from dataclasses import dataclass, field
from math import atan2
from typing import Any

import numpy as np

from ...runtime.graph import Graph
from ...runtime.recording.reader import Recording

FIELDS = {
    "Scene": {"prisms", "upright"},
    "Truth": {"time", "theta", "positions", "rotations", "touching", "disturbed"},
    "PlanFile": {"data"},
    "Estimate": {"time", "x"},
    "Calibration": {"time", "errors", "doubts"},
    "Decision": {"branch", "index", "mode", "x"},
    "Command": {"seen"},
    "Pushes": {"time", "goal", "route", "poses", "fingers", "lengths", "taken"},
}
MOST_FRAMES = 3000


def find_topics(graph: Graph, among: list[str]) -> dict[str, str]:
    """By type. Where several topics have one type, the last: it is nearest to the robot."""
    schemas = {topic: graph.topics[topic] for topic in among}
    return {
        s["title"]: topic
        for topic, s in schemas.items()
        if FIELDS.get(s["title"], {""}) <= set(s.get("properties", ()))
    }


def scene_of(scene: dict[str, Any]) -> dict[str, Any]:
    outlines = [prism["outline"].round(5).tolist() for prism in scene["prisms"]]
    return {"upright": scene["upright"], "outlines": outlines, "tag_at": list(scene.get("tag_at", (0, 0))[:2])}


def with_pushes(scene: dict[str, Any], pushes: list[dict[str, Any]]) -> dict[str, Any]:
    """Adds the goal, and for each choice its time and the lines that the finger is to push along."""
    plans = [{"time": chosen["time"], "lines": chosen["fingers"].round(4).tolist()} for chosen in pushes]
    return scene | {"goal": pushes[-1]["goal"].tolist(), "plans": plans} if pushes else scene


def placed(outline: Any, pose: Any) -> np.ndarray:
    """As complex numbers."""
    return np.array(outline) @ [1, 1j] * np.exp(1j * pose[2]) + complex(pose[0], pose[1])


def frame_of(truth: dict[str, Any], decision: dict[str, Any] | None) -> dict[str, Any]:
    pairs = zip(truth["positions"], truth["rotations"], strict=True)
    return {
        "time": round(truth["time"], 3),
        "theta": round(truth["theta"], 4),
        "poses": [[round(float(v), 5) for v in (*at[:2], atan2(turn[1, 0], turn[0, 0]))] for at, turn in pairs],
        "touching": truth["touching"],
        "disturbed": truth["disturbed"],
        "caption": "{branch}, node {index}, mode {mode}".format(**decision) if decision else "",
    }


@dataclass
class Story:
    scene: dict[str, Any] | None = None
    plan: dict[str, np.ndarray] = field(default_factory=dict)
    frames: list[dict[str, Any]] = field(default_factory=list)
    decisions: list[dict[str, Any]] = field(default_factory=list)
    estimates: list[dict[str, Any]] = field(default_factory=list)
    calibrations: list[dict[str, Any]] = field(default_factory=list)
    pushes: list[dict[str, Any]] = field(default_factory=list)
    latencies: list[tuple[float, float]] = field(default_factory=list)  # for each frame: when, and how long

    @classmethod
    def read(cls, recording: Recording) -> "Story":
        story, seen = cls(), None
        kinds = {topic: kind for kind, topic in find_topics(recording.graph, recording.topics).items()}
        for message in recording.messages(*kinds) if kinds else ():
            value = message.value
            match kinds[message.topic]:
                case "Scene":
                    story.scene = scene_of(value)
                case "PlanFile":  # as bare arrays: opening it as a plan would import its task
                    story.plan = dict(np.load(io.BytesIO(value["data"]), allow_pickle=False))
                case "Truth":
                    story.frames.append(frame_of(value, story.decisions[-1] if story.decisions else None))
                case "Decision":
                    story.decisions.append(value | {"time": message.time})
                case "Estimate":
                    story.estimates.append(value)
                case "Calibration":
                    story.calibrations.append(value)
                case "Pushes":
                    story.pushes.append(value)
                case "Command" if value["seen"] != seen:
                    story.latencies.append((message.time, message.time - (seen := value["seen"])))
        story.frames = story.frames[:: 1 + len(story.frames) // MOST_FRAMES]
        if story.scene and story.frames and story.pushes:
            story.scene = with_pushes(story.scene, story.pushes)
        return story
