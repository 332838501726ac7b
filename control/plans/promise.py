"""What a plan promises, in plain words."""

from collections.abc import Iterable

from ..funnel.actuation import Actuation
from ..funnel.servoed import Servoed
from ..funnel.tree import Tree
from ..task import Task


def no_promise(task: Task) -> str:
    return (
        "It promises nothing of a robot. The task has no `loop`, so the funnel's laws choose every input "
        f"({', '.join(task.inputs)}), and know the state exactly and at once."
    )


def promise(task: Task, tree: Tree) -> str:
    """Return what the tree promises. `task` is the model that it was certified on."""
    actuation = Actuation(task)
    seconds = tree.steps_left.max() * actuation.dt
    errors = _listed(task, actuation.error)
    disturbances = _listed(task, actuation.disturbance, " a second")
    is_servoed = isinstance(task, Servoed)
    kept = f"keeps the limits on {_limit_names(task, tree)}" if is_servoed else "breaks no limit"
    lines = [
        f"From any state that it covers, the policy `funnel` reaches the goal within {seconds:g} s and {kept}, "
        "provided that:",
        *(_servos(task) if is_servoed else _commands(actuation)),
        f"a measurement is wrong at most in {errors}" if errors else "measurements are exact",
        f"a disturbance changes at most {disturbances}" if disturbances else "nothing disturbs it",
    ]
    return "\n  - ".join(lines)


def _limit_names(task: Task, tree: Tree) -> str:
    """A smaller model cannot tell all of its task's limits, so those that it does are named."""
    limits = [*task.state_limits(tree.z[-1]), *task.input_limits(tree.z[-1], tree.u[-1])]
    return ", ".join(dict.fromkeys(repr(limit.name.partition(",")[0]) for limit in limits))


def _commands(actuation: Actuation) -> list[str]:
    loop = actuation.loop
    commands = " and ".join(loop.commands)
    return [
        f"the task's dynamics are the robot's, and nothing but {commands} is commanded, every {actuation.dt:g} s",
        f"a command takes effect after {loop.delay:g} s, with a lag of {loop.lag:g} s",
    ]


def _servos(task: Servoed[Task]) -> list[str]:
    return [
        f"the robot's servos get their targets every {task.period:g} s, {task.delay:g} s after its reading, "
        f"and follow with a lag of {task.lag:g} s",
        f"every contact is within {task.touching:g} m at the start, and then stays closed",
        f"closing them changes at most {_listed(task, task.settling)}",
        "the object moves as slowly as the robot makes it, as in the task's `servoed` model",
    ]


def _listed(task: Task, bounds: Iterable[float], per: str = "") -> str:
    pairs = zip(task.states.items(), bounds, strict=False)
    return ", ".join(f"{name} by ±{bound:g} {unit}{per}" for (name, unit), bound in pairs if bound)
