"""Where an object may be: on the table, with its tag in the camera's view."""

import numpy as np
import shapely
from funnelflow.actors.scenes.view import View
from funnelflow.control.limits import Array
from funnelflow.control.skills.pushing.plan import Bounds


def misplaced(what: str, pose: Array, outline: np.ndarray, table: Bounds, view: View | None) -> str | None:
    """In words, why the object cannot be at this pose."""
    x, y, theta = pose
    points = np.vstack([shapely.Polygon(outline).centroid.coords, outline]) @ np.array([1, 1j])
    points = complex(x, y) + points * np.exp(1j * theta)
    where = (
        f"the {what} [{x:g}, {y:g}, {theta:g}] puts the object's middle at ({points[0].real:.3f}, {points[0].imag:.3f})"
    )
    if (past := table.excess(points).max()) > 1e-9:
        return (
            f"{where}, with its edge {past:.3g} m off the table, which spans {list(table.low)} to {list(table.high)}. "
            "A pose is [x, y, θ] of the shape file's own frame, in metres and radians."
        )
    if view and (past := view.excess(points[0])) > 0:
        return f"{where}, with its tag {past:.3g} m out of the camera's view. Move it, or the camera."
    return None
