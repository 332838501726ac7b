"""Checking a pushing graph's start and goal before it runs, as far as its shipped actors tell of them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..actors.pushing.places import misplaced
from ..actors.scenes.view import View
from ..control.shapes import ShapeFile
from ..control.skills.pushing.plan import Bounds
from ..documents import Node, Where
from ..runtime import from_plain
from ..runtime.graph import Graph
from ..runtime.loading.actors import load_actor

BUILDER = "funnelflow.actors.pushing.builder:PushBuilder"
CAMERA = "funnelflow.actors.sim.camera:Camera"
WORLD = "funnelflow.actors.sim.push_shape:PushShapeWorld"


def misplaced_in(graph: Graph, tracker: str) -> Iterator[str]:
    """Yield, in words, why the object cannot be at the start, or at this tracker's goal."""
    producers = {edge.port: edge.topic.partition("/")[0] for edge in graph.edges if edge.consumer == tracker}
    builder = producers["plan"]
    if graph.actors[builder].use != BUILDER:
        return
    outline = _param(graph, builder, "shape", ShapeFile).outline
    table = _param(graph, builder, "table", Bounds)
    view = _view(graph, producers["info"], tracker) if "info" in producers else None

    worlds = [name for name, spec in graph.actors.items() if spec.use == WORLD]
    poses = [("start", _param(graph, world, "start_at", list[float])) for world in worlds]
    poses.append(("goal", _param(graph, tracker, "goal", list[float])))
    for what, pose in poses:
        if cause := misplaced(what, pose, outline, table, view):
            yield cause


def _view(graph: Graph, camera: str, tracker: str) -> View | None:
    """Only a simulated camera's view is known before the run."""
    if graph.actors[camera].use != CAMERA:
        return None
    from ..actors.sim.camera import look_at

    position = np.array(_param(graph, camera, "position", np.ndarray), float)
    looks_at = np.array(_param(graph, camera, "looks_at", np.ndarray), float)
    tag_height = _param(graph, tracker, "tag_height", float)
    tag_size = _param(graph, tracker, "tag_size", float)
    return View.of(look_at(position, looks_at), tag_height, tag_size)


def _param(graph: Graph, actor: str, name: str, kind: Any) -> Any:
    """Return the parameter as the graph sets it, or else its default."""
    spec = graph.actors[actor]
    where = Where(actor)
    if name in spec.params:
        return from_plain(Node.of(spec.params[name], where), kind, name)
    return getattr(load_actor(spec.use, where.folder, where), name)
