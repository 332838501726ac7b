"""What a plan promises, in plain words."""

from collections.abc import Iterable

import numpy as np

from ..contact.scene import NODE, PERIOD, Range
from ..funnel.actuation import Actuation
from ..funnel.servo_funnel import ServoFunnel
from ..funnel.staged import SERVO_ERROR, StagedTask
from ..funnel.tree import Tree
from ..funnel.verdict import RISK
from ..task import Task

MODEL_IS_GONE = "its certificate is for a model of position servos that this release no longer has"


def no_promise(task: Task) -> str:
    return (
        "It promises nothing of a robot. The task has no `loop`, so the funnel's laws choose every input "
        f"({', '.join(task.inputs)}), and know the state exactly and at once."
    )


def promise(task: Task, tree: Tree) -> str:
    """Return what the tree promises."""
    actuation = Actuation(task)
    seconds = tree.steps_left.max() * actuation.dt
    errors = _listed(task.states, actuation.error)
    disturbances = _listed(task.states, actuation.disturbance, " a second")
    lines = [
        f"From any state that it covers, the policy `funnel` reaches the goal within {seconds:g} s and breaks no "
        "limit, provided that:",
        *_commands(actuation),
        f"a measurement is wrong at most in {errors}" if errors else "measurements are exact",
        f"a disturbance changes at most {disturbances}" if disturbances else "nothing disturbs it",
    ]
    return "\n  - ".join(lines)


def servo_promise(task: StagedTask, funnel: ServoFunnel) -> str:
    """Return what the funnel of a task with a scene promises."""
    scene = task.stage()
    envelope = task.envelope
    servo = scene.servo
    states = np.ones((len(scene.first_state), 1, 1))
    limits = ", ".join(dict.fromkeys(repr(limit.name) for limit in task.kept_limits(states, states)))
    frictions = {"table": scene.object.friction} if scene.view == "top" else {}
    frictions |= {body.name: body.friction for body in (*scene.fixed, *scene.fingers)}
    size = f"within {envelope.size:.0%} of" if envelope.size else "of"
    lines = [
        f"From a state that it covers, the policy `funnel` reaches the goal within {funnel.seconds:.1f} s, in at least "
        f"{1 - RISK:.1%} of the worlds below. It stays in its funnel, presses with at most {servo.force:g} N, keeps "
        f"every contact within {1000 * envelope.parted:g} mm, and keeps the limits on {limits}. A speed is the "
        f"mean over {NODE:g} s. In those worlds:",
        f"the object moves as the contact step says, weighs {_range(scene.object.mass)} kg, and is {size} its size",
        "the frictions are " + ", ".join(f"{_range(ends)} ({name})" for name, ends in frictions.items()),
        f"the servos get their targets every {PERIOD:g} s, with a delay of {servo.delay:g} s. They have a lag of "
        f"{servo.lag:g} s and a stiffness of {servo.stiffness:g} N/m, each to within {SERVO_ERROR:.0%}",
        f"a measurement is wrong at most in {_listed(task.coordinates, envelope.error)}",
        f"the motion is joined at any point, with gaps of up to {1000 * envelope.touching:g} mm, by a measured state "
        f"that is off at most in {_listed(task.coordinates, funnel.entry)}",
        "nothing disturbs it",
    ]
    return "\n  - ".join(lines)


def _commands(actuation: Actuation) -> list[str]:
    loop = actuation.loop
    commands = " and ".join(loop.commands)
    return [
        f"the task's dynamics are the robot's, and nothing but {commands} is commanded, every {actuation.dt:g} s",
        f"a command takes effect after {loop.delay:g} s, with a lag of {loop.lag:g} s",
    ]


def _range(ends: Range) -> str:
    return f"{ends.low:.3g} to {ends.high:.3g}"


def _listed(states: dict[str, str], bounds: Iterable[float], per: str = "") -> str:
    pairs = zip(states.items(), bounds, strict=False)
    return ", ".join(f"{name} by ±{bound:g} {unit}{per}" for (name, unit), bound in pairs if bound)
