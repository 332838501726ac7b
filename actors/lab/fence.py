"""The part of the table that the arm works on. A scene has no edges, and left to itself the planner may swing wide."""

from dataclasses import replace
from typing import Final

import numpy as np
import shapely
from funnelflow.actors.scenes.builder import SceneBuilder
from funnelflow.control.contact.scene import Fixed, Range, Scene, placed

Area = tuple[tuple[float, float], tuple[float, float]]  # its lowest x and y, and its highest
MOST_ROOM = 0.1  # metres round the object at its start and its goal, or one and a half of its radii if that is less
FINGER_ROOM = 0.02  # metres round the finger at its start
THICKNESS = 0.05  # of the fence


def usual_area(scene: Scene) -> Area:
    """Room to turn the object at its start and its goal, and to take it round any obstacle that is near those."""
    finger = scene.fingers[0]
    centroid = shapely.get_coordinates(shapely.Polygon(scene.object.outline).centroid)
    rim = np.linalg.norm(scene.object.outline - centroid, axis=1).max() + finger.radius
    goal = np.subtract(scene.start, scene.goal.miss(np.array(scene.start)))
    ends = np.vstack([placed(centroid, scene.start), placed(centroid, goal)])
    room = rim + min(MOST_ROOM, 1.5 * rim)
    points = [ends - room, ends + room, np.add(finger.at, np.array([[-1], [1]]) * (finger.radius + FINGER_ROOM))]
    for body in scene.fixed:
        corners = np.clip(body.outline, ends.min(axis=0) - room, ends.max(axis=0) + room)
        points += [corners - 3 * rim, corners + 3 * rim]
    left, bottom = np.vstack(points).min(axis=0).tolist()
    right, top = np.vstack(points).max(axis=0).tolist()
    return (left, bottom), (right, top)


def fenced(scene: Scene, area: Area) -> Scene:
    """The scene with four walls round the area."""
    (left, bottom), (right, top) = area
    walls = [
        shapely.box(left - THICKNESS, bottom - THICKNESS, right + THICKNESS, bottom),
        shapely.box(left - THICKNESS, top, right + THICKNESS, top + THICKNESS),
        shapely.box(left - THICKNESS, bottom, left, top),
        shapely.box(right, bottom, right + THICKNESS, top),
    ]
    outlines = [tuple((x, y) for x, y in wall.exterior.coords[:-1]) for wall in walls]
    fence = [Fixed(f"fence{k}", outline, Range(0.3, 0.3)) for k, outline in enumerate(outlines)]
    return replace(scene, fixed=(*scene.fixed, *fence))


class FencedBuilder(SceneBuilder):
    """Plans as if the area had walls, so the object stays in the camera's view and the finger near the arm."""

    area: Final[Area | None] = None

    def validate(self) -> None:
        scene = self.scene_file.scene
        if self.file is None and not any(body.name == "fence0" for body in scene.fixed):
            self.scene_file.contents = fenced(scene, self.area or usual_area(scene))
        super().validate()
