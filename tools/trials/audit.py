"""Whether the `certified` decisions of a recorded flip were true."""

from dataclasses import dataclass
from math import cos, sin
from typing import Any

import numpy as np

from ...actors.tasks import open_plan
from ...control.funnel.servo_funnel import ServoFunnel
from ...control.plans.plan import PathPlan
from ...control.skills.flip.gripper import FINGER_LENGTH, FINGER_THICKNESS
from ...control.skills.flip.scene import StagedFlip
from ...runtime.recording.reader import Recording

TOPICS = ("builder/plan", "world/truth", "tracker/decision")
BETWEEN_STROKES = ("probe", "approach", "goal", "gave_up")  # branches

Fields = dict[str, Any]  # of a message


@dataclass
class Audit:
    """Counts of decisions, and of strokes. A stroke lasts from an approach until the goal or the next approach."""

    in_contact: int = 0  # decisions of a policy that were certified, or had every contact seen as closed
    certified: int = 0
    outside: int = 0  # of those, with the true state outside its polytope
    beyond_error: int = 0  # and with a larger error of measurement than the certificate assumes
    disturbed: int = 0  # certified while someone interfered. These count in none of the others.
    strokes: int = 0  # that had a certified decision, and were then left alone
    failed_strokes: int = 0  # of those, that did not reach the goal


def audit_flip(recording: Recording) -> Audit | None:
    """Return None unless it is the recording of a flip with a certificate. Raises BadInput if a topic is missing."""
    plan_topic, *others = TOPICS
    plans = list(recording.messages(plan_topic))
    if len(plans) != 1 or recording.type_name(plan_topic) != "PlanFile":
        return None
    plan = open_plan(plans[0].value["data"])
    if not (isinstance(plan, PathPlan) and plan.funnel and isinstance(plan.task, StagedFlip)):
        return None
    truths, decisions = (list(recording.messages(topic)) for topic in others)
    if not truths:
        return None

    audit = Audit()
    is_promised = False  # whether the stroke under way has had a certified decision, and no disturbance since
    latest = np.searchsorted([truth.time for truth in truths], [each.time for each in decisions], side="right") - 1
    for message, index in zip(decisions, latest, strict=True):
        decision = message.value
        truth = truths[index].value
        is_certified = decision.get("certified", False)
        is_promised = (is_promised or is_certified) and not truth["disturbed"]
        if decision["branch"] in BETWEEN_STROKES:
            audit.strokes += is_promised
            audit.failed_strokes += is_promised and decision["branch"] != "goal"
            is_promised = False
        elif truth["disturbed"]:
            audit.disturbed += is_certified
        elif is_certified:
            _check(audit, plan.task, plan.funnel, decision, truth)
        elif decision["mode"] == 0 and decision["branch"] != "blind":
            audit.in_contact += 1
    audit.strokes += is_promised
    audit.failed_strokes += is_promised
    return audit


def _check(audit: Audit, task: StagedFlip, funnel: ServoFunnel, decision: Fields, truth: Fields) -> None:
    measured, leads = np.split(decision["z"], [len(task.coordinates)])
    true = task.reduce(np.append(truth["positions"][0, :2], truth["theta"]), _true_grip(truth))
    bounds = np.array(task.envelope.error)
    audit.in_contact += 1
    audit.certified += 1
    audit.outside += funnel.gauge(decision["phase"], np.concatenate([true, leads])) > 1
    audit.beyond_error += bool((np.abs(measured - true) > bounds)[bounds > 0].any())


def _true_grip(truth: Fields) -> np.ndarray:
    """Return the grip from where the left finger really is. The robot's own reading does not know the arm's error."""
    _, _, phi, w = truth["grip"]
    x, y, _ = truth["positions"][-1]
    tip_x = x - FINGER_LENGTH / 2 * cos(phi) + FINGER_THICKNESS / 2 * sin(phi)
    tip_y = y - FINGER_LENGTH / 2 * sin(phi) - FINGER_THICKNESS / 2 * cos(phi)
    return np.array([tip_x, tip_y, phi, w])
