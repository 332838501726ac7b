"""What a plan promises, in plain words."""

import numpy as np

from .actuation import Actuation
from .plan import Plan, TreePlan


def promise(plan: Plan) -> str:
    task = plan.task
    if not isinstance(plan, TreePlan):
        return (
            "It promises nothing of a robot. The task has no `loop`, so the funnel's laws choose every input "
            f"({', '.join(task.inputs)}), and know the state exactly and at once."
        )
    actuation, tree = Actuation(task), plan.tree
    loop, commands = actuation.loop, " and ".join(actuation.loop.commands)

    def listed(bounds: np.ndarray, per: str) -> str:
        pairs = zip(task.states.items(), bounds, strict=False)
        return ", ".join(f"{name} by ±{bound:g} {unit}{per}" for (name, unit), bound in pairs if bound)

    errors, pushes = listed(actuation.error, ""), listed(actuation.disturbance, " a second")
    lines = [
        f"From any state that it covers, the policy `funnel` reaches the goal within "
        f"{tree.steps_left.max() * actuation.dt:g} s and breaks no limit, provided that:",
        f"the task's dynamics are the robot's, and nothing but {commands} is commanded, every {actuation.dt:g} s",
        f"a command takes effect after {loop.delay:g} s, with a lag of {loop.lag:g} s",
        f"a measurement is wrong at most in {errors}" if errors else "measurements are exact",
        f"a disturbance changes at most {pushes}" if pushes else "nothing disturbs it",
    ]
    return "\n  - ".join(lines)
