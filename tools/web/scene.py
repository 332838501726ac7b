"""A simulated world's messages, as the plain data that scene.js and the GIF draw.

Topics are found by their message types, so this imports none of the actors.
"""

import io
from collections.abc import Iterable
from math import atan2, radians
from typing import Any

import numpy as np

from ...runtime.graph import Graph

Plain = dict[str, Any]
Goal = list[float | None]  # the object's x, y and θ, with None for one that is free
FIELDS = {  # that a type must have, to be taken for ours
    "Scene": {"prisms", "upright"},
    "Truth": {"time", "theta", "positions", "rotations", "touching", "disturbed"},
    "PlanFile": {"data"},
    "Estimate": {"time", "x"},
    "Calibration": {"time", "errors", "doubts"},
    "Decision": {"branch", "index", "mode", "x"},
    "Command": {"seen"},
    "Pushes": {"time", "goal", "route", "poses", "fingers", "lengths", "taken"},
}
MOST_STROKE_POINTS = 300
MARGIN = 0.04  # metres that are shown round the object
OVER_TABLE = (-0.012, 0.17)  # the heights that are always shown over an upright table, so that a gripper fits
STEP_HOLDS_FOR = 0.25  # seconds, after which a decision that none has followed says nothing of the present
LARGEST_OBSTACLE = 0.5  # metres. A larger fixed body, such as a floor, need not be shown whole.


def find_topics(graph: Graph, among: Iterable[str]) -> dict[str, str]:
    """The topic of each type in FIELDS. Where several have one type it is the last, which is nearest to the robot."""
    found = {}
    for topic in among:
        schema = graph.topics[topic]
        if schema["title"] in FIELDS and FIELDS[schema["title"]] <= set(schema.get("properties", ())):
            found[schema["title"]] = topic
    return found


def scene_of(scene: Plain) -> Plain:
    """What does not move."""
    fixed = [_outline(prism) for prism in scene.get("fixed", ())]
    return {
        "is_upright": scene["upright"],
        "has_table": scene["upright"] and not any(min(y for _, y in outline) < 0 for outline in fixed),
        "outlines": [_outline(prism) for prism in scene["prisms"]],
        "fixed": fixed,
        "tag_at": list(scene.get("tag_at", (0, 0))[:2]),
    }


def frame_of(truth: Plain, decision: Plain | None, goal: Goal | None, has_succeeded: bool) -> Plain:
    """One instant: a pose (x, y, angle) for each outline, and what the controller was doing.

    `decision` is the controller's latest, with the `time` at which it was sent.
    """
    step = decision if decision and truth["time"] < decision["time"] + STEP_HOLDS_FOR else None
    poses = []
    for position, rotation in zip(truth["positions"], truth["rotations"], strict=True):
        angle = atan2(rotation[1, 0], rotation[0, 0])
        poses.append([round(float(value), 5) for value in (position[0], position[1], angle)])
    return {
        "time": round(truth["time"], 3),
        "theta": round(truth["theta"], 4),
        "poses": poses,
        "goal": goal,
        "touching": truth["touching"],
        "disturbed": truth["disturbed"],
        "doing": _doing(decision["branch"], has_succeeded) if decision else "",
        "step": f"node {step['index']}, mode {step['mode']}" if step else "",
        "certified": step.get("certified") if step else None,
    }


def goal_of(scene: Plain | None, pushes: Plain | None, params: Iterable[Plain]) -> Goal | None:
    """The goal that the world names, or else the controller's `pushes`, or else a referee among actors' `params`."""
    if scene and scene.get("goal") is not None:
        return list(scene["goal"])
    if pushes:
        return pushes["goal"].tolist()
    for given in params:
        match given:
            case {
                "goal_position": [int() | float() as x, int() | float() as y],
                "goal_degrees": int() | float() as turn,
            }:
                return [x, y, radians(turn)]
    return None


def strokes_of(time: float, pushes_or_plan: Plain) -> Plain:
    """The lines along which the fingers are to move, and the time from which they hold."""
    if "fingers" in pushes_or_plan:
        return {"time": time, "lines": pushes_or_plan["fingers"].round(4).tolist()}
    names = list(pushes_or_plan.get("state_names", ()))
    columns = [k for k, name in enumerate(names[:-1]) if name.endswith(".x") and names[k + 1].endswith(".y")]
    states = pushes_or_plan["x"] if columns else np.empty(0)
    step = 1 + len(states) // MOST_STROKE_POINTS
    return {"time": time, "lines": [states[::step, k : k + 2].round(4).tolist() for k in columns]}


def arrays_of(plan_file: Plain) -> dict[str, np.ndarray]:
    """A plan as bare arrays. Opening it as a plan would import its task."""
    return dict(np.load(io.BytesIO(plan_file["data"]), allow_pickle=False))


def with_goal_pose(scene: Plain, frame: Plain, pose: list[float]) -> Plain:
    """The frame, with the pose at which to draw its goal. A coordinate that is free is taken from the object's `pose`.

    Seen from the side, a free height is the one at which the goal stands on what the object stands on.
    """
    if frame["goal"] is None:
        return frame | {"goal_pose": None}
    goal = [now if wanted is None else wanted for wanted, now in zip(frame["goal"], pose, strict=True)]
    if scene["is_upright"] and frame["goal"][1] is None:
        outline = scene["outlines"][0]
        goal[1] += float(placed(outline, pose)[:, 1].min() - placed(outline, goal)[:, 1].min())
    return frame | {"goal_pose": [round(value, 5) for value in goal]}


def window_of(scene: Plain, frames: list[Plain], before: list[float] | None = None) -> list[float]:
    """The left, bottom, right and top of what is worth showing. It holds the window from `before`."""
    poses = [frame["poses"][0] for frame in frames]
    poses += [frame["goal_pose"] for frame in frames if frame["goal_pose"]]
    shapes = [placed(scene["outlines"][0], pose) for pose in poses]
    shapes += [np.array(outline) for outline in scene["fixed"] if np.ptp(outline, axis=0).max() < LARGEST_OBSTACLE]
    points = np.concatenate(shapes)
    low = points.min(axis=0) - MARGIN
    high = points.max(axis=0) + MARGIN
    if scene["has_table"]:
        low[1] = OVER_TABLE[0]
        high[1] = max(high[1], OVER_TABLE[1])
    if before:
        low = np.fmin(low, before[:2])
        high = np.fmax(high, before[2:])
    return [*low.tolist(), *high.tolist()]


def placed(outline: Any, pose: Any) -> np.ndarray:
    """The points of an outline, n × 2, when its frame is at this x, y and angle."""
    x, y, angle = pose
    rotation = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    return np.array(outline) @ rotation.T + (x, y)


def _outline(prism: Plain) -> list[list[float]]:
    return prism["outline"].round(5).tolist()


def _doing(branch: str, has_succeeded: bool) -> str:
    """The branch `goal` is only the controller's belief, until the referee agrees."""
    return "the controller believes that it is done" if branch == "goal" and not has_succeeded else branch
