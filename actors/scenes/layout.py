"""Where the camera and the tag are, for a scene."""

from dataclasses import dataclass

import numpy as np
import shapely
from funnelflow.control.contact.scene import Scene, placed

TAG_PLANE = 0.02  # the z of the face that bears the tag
FIELD_OF_VIEW = np.array([640, 480]) / 600  # the simulated camera's width and height, at a distance of 1
TAG_SHARE = 36 / 600  # the tag's side over its distance: 36 pixels, which give its angle to about 0.002 rad
ROOM = 0.12  # the least room round the start and the goal, for detours and shoves


@dataclass(frozen=True)
class Layout:
    """The camera faces the scene's plane, and sees wherever the object is likely to go. The tag is on its centroid."""

    position: tuple[float, float, float]
    looks_at: tuple[float, float, float]
    tag_at: tuple[float, float, float]
    tag_size: float

    @classmethod
    def of(cls, scene: Scene) -> "Layout":
        outline = np.array(scene.object.outline)
        centroid = shapely.get_coordinates(shapely.Polygon(outline).centroid)
        radius = np.linalg.norm(outline - centroid, axis=1).max()
        nearest_goal = scene.start - scene.goal.miss(np.array(scene.start))
        ends = np.vstack([placed(centroid, scene.start), placed(centroid, nearest_goal)])
        room = ROOM + radius
        points = [ends - room, ends + room]
        if scene.view == "top":  # The way may lead round any obstacle that is near.
            for body in scene.fixed:
                corners = np.clip(body.outline, ends.min(axis=0) - room, ends.max(axis=0) + room)
                points += [corners - 2 * radius, corners + 2 * radius]
        low = np.vstack(points).min(axis=0)
        high = np.vstack(points).max(axis=0)
        x, y = ((low + high) / 2).tolist()
        distance = float(((high - low) / FIELD_OF_VIEW).max())
        tag_x, tag_y = centroid[0].tolist()
        return cls(
            position=(x, y, TAG_PLANE + distance),
            looks_at=(x, y, TAG_PLANE),
            tag_at=(tag_x, tag_y, TAG_PLANE),
            tag_size=round(TAG_SHARE * distance, 3),
        )

    def fill_in(self, actor: object, *parameters: str) -> None:
        """Give each of these parameters of an actor the layout's value, unless the graph has given it one."""
        for name in parameters:
            if getattr(actor, name) is None:
                setattr(actor, name, getattr(self, name))
