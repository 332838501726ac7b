"""What a plan promises, in plain words."""

from collections.abc import Iterable

from ..funnel.actuation import Actuation
from ..funnel.servoed import Servoed
from ..task import Task
from .plan import PathPlan, Plan, TreePlan


def promise(plan: Plan) -> str:
    certified = plan.servoed if isinstance(plan, PathPlan) else plan
    if not isinstance(certified, TreePlan):
        return (
            "It promises nothing of a robot. The task has no `loop`, so the funnel's laws choose every input "
            f"({', '.join(plan.task.inputs)}), and know the state exactly and at once."
        )
    task, actuation = certified.task, Actuation(certified.task)
    errors, pushes = _listed(task, actuation.error), _listed(task, actuation.disturbance, " a second")
    lines = [
        f"From any state that it covers, the policy `funnel` reaches the goal within "
        f"{certified.tree.steps_left.max() * actuation.dt:g} s and breaks no limit, provided that:",
        *(_servos(task) if isinstance(task, Servoed) else _commands(actuation)),
        f"a measurement is wrong at most in {errors}" if errors else "measurements are exact",
        f"a disturbance changes at most {pushes}" if pushes else "nothing disturbs it",
    ]
    return "\n  - ".join(lines)


def _commands(actuation: Actuation) -> list[str]:
    loop, commands = actuation.loop, " and ".join(actuation.loop.commands)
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
