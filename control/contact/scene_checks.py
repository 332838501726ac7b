"""What makes a well-formed scene file impossible: bodies that start inside each other, or where they cannot rest."""

from collections.abc import Iterator

import numpy as np
import shapely

from ...documents import Node, shown
from ...documents.problems import BadInput, Problems
from .scene import TOUCHING, Scene

OVERLAP = 1.01 * TOUCHING  # with room for round-off, so that exactly 0.1 mm is still touching


def check_places(scene: Scene, nodes: dict[str, Node]) -> None:
    """Raise BadInput if the scene cannot begin or end as it says. `nodes` are the file's top-level entries."""
    problems = Problems()
    body = shapely.Polygon(placed(np.array(scene.object.outline), scene.start))
    for fixed in scene.fixed:
        if _overlap(body, shapely.Polygon(fixed.outline)):
            fix = "Move it clear. `start` places the shape's own frame, which is the middle of a box or a circle."
            problems.add(BadInput(nodes["start"].where, f"the object starts inside {shown(fixed.name)}. {fix}"))
    for index, finger in enumerate(scene.fingers):
        where = nodes["fingers"].value[finger.name].value["at"].where
        for other in _around_finger(scene, index, body):
            fix = f"Move its `at` to {finger.radius:g} m or more from there, which is its radius."
            problems.add(BadInput(where, f"the finger {shown(finger.name)} starts inside {other}. {fix}"))
    problems.raise_any()


def _overlap(first: shapely.Polygon, second: shapely.Polygon) -> bool:
    """Return whether they overlap by more than touching allows. A corner is judged by the side that it pierces."""
    return first.buffer(-OVERLAP).intersects(second) and second.buffer(-OVERLAP).intersects(first)


def _around_finger(scene: Scene, index: int, body: shapely.Polygon) -> Iterator[str]:
    """Yield the name of each thing that a finger starts inside."""
    finger = scene.fingers[index]
    centre = shapely.Point(finger.at)
    least = finger.radius - OVERLAP
    if body.distance(centre) < least:
        yield "the object"
    for fixed in scene.fixed:
        if shapely.Polygon(fixed.outline).distance(centre) < least:
            yield shown(fixed.name)
    for other in scene.fingers[:index]:
        if shapely.Point(other.at).distance(centre) < least + other.radius:
            yield f"the finger {shown(other.name)}"


def placed(outline: np.ndarray, pose: tuple[float, float, float] | np.ndarray) -> np.ndarray:
    """Return the points of an outline whose own frame is at `pose`."""
    x, y, theta = pose
    rotation = np.array([[np.cos(theta), -np.sin(theta)], [np.sin(theta), np.cos(theta)]])
    return outline @ rotation.T + (x, y)
