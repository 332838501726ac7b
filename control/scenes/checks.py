"""What makes a well-formed scene file impossible: bodies that start inside each other, or where they cannot rest."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import shapely

from ...documents import Node, shown
from ...documents.problems import BadInput, Problems
from ..contact.scene import TOUCHING, Scene, placed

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
    for key, fault in _rest_faults(scene).items():
        problems.add(BadInput(nodes[key].where, fault))
    problems.raise_any()


@lru_cache(maxsize=64)  # Several actors of one graph read the same file.
def _rest_faults(scene: Scene) -> dict[str, str]:
    from .rests import goal_fault, start_fault  # only now, since they load SciPy

    faults = {"start": start_fault(scene), "goal": goal_fault(scene)}
    return {key: fault for key, fault in faults.items() if fault}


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
