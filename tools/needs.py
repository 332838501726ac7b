"""What the shipped actors need of a task, beyond what planning does."""

from collections.abc import Iterator

from ..actors.tasks import make_task, with_outline
from ..control.errors import BadTask
from ..control.loop import Loop
from ..control.plans.inspection import inspect_task
from ..control.task import Task
from ..documents import Node
from ..runtime.graph import Graph
from ..runtime.problems import Where

METHODS = {
    "funnelflow.actors.estimator:Estimator": ("observe",),
    "funnelflow.actors.modes:Modes": ("gaps",),
    "funnelflow.actors.tracker:Tracker": ("grip", "approach"),
}
LOOP_TRACKER = "funnelflow.actors.loop_tracker:LoopTracker"


def unmet_needs(graph: Graph, builder: str) -> Iterator[str]:
    """In words, for each actor that gets this builder's plan."""
    params, where = graph.actors[builder].params, Where(builder)
    name = str(params.get("task", "carrot"))
    task = make_task(name, Node.of(with_outline(params.get("params", {}), params.get("shape")), where).value, where)
    if ":" in name:
        try:
            inspect_task(task)
        except BadTask as error:
            yield f"{name}: {error}"
            return
    has_loop = isinstance(task.loop, Loop)
    for actor in (edge.consumer for edge in graph.edges if edge.topic == f"{builder}/plan"):
        use = graph.actors[actor].use
        missing = [f"{it}()" for it in METHODS.get(use, ()) if getattr(type(task), it) is getattr(Task, it)]
        if use.endswith("actors.tracker:Tracker") and has_loop:
            yield f"the task {task.name} has a `loop`, which {actor} cannot run. Use {LOOP_TRACKER}."
        elif use == LOOP_TRACKER and not has_loop:
            yield f"{actor} needs the task {task.name} to have a `loop`, which says what is commanded."
        elif missing:
            yield f"{actor} needs the task {task.name} to define {' and '.join(missing)}. Add that to its class."
