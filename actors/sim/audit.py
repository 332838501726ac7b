"""Whether a flip's `certified` decisions were true."""

from dataclasses import dataclass
from math import cos, sin

import numpy as np
from funnelflow.actors.messages import Decision, Truth
from funnelflow.control.funnel.servo_funnel import ServoFunnel
from funnelflow.control.skills.flip.gripper import FINGER_LENGTH, FINGER_THICKNESS
from funnelflow.control.skills.flip.scene import StagedFlip

NOT_FOLLOWING = ("probe", "approach", "blind", "goal", "gave_up")  # the branches in which no policy steers


@dataclass
class Audit:
    """Counts of decisions, and of strokes. A stroke lasts from an approach until the goal or the next approach."""

    in_contact: int = 0  # decisions of a policy, with every contact seen as closed
    certified: int = 0
    outside: int = 0  # of those, with the true state outside its polytope
    beyond_error: int = 0  # and with a larger error of measurement than the certificate assumes
    disturbed: int = 0  # certified while someone interfered. These count in none of the others.
    strokes: int = 0  # that had a certified decision, and were then left alone
    failed_strokes: int = 0  # of those, that did not reach the goal

    def count(self, task: StagedFlip, funnel: ServoFunnel, decision: Decision, truth: Truth) -> None:
        if truth.disturbed:
            self.disturbed += decision.certified
            return
        is_in_contact = decision.mode == 0 and decision.branch not in NOT_FOLLOWING
        self.in_contact += is_in_contact or decision.certified
        if not decision.certified or decision.z is None or decision.phase is None:
            return
        measured, leads = np.split(decision.z, [len(task.coordinates)])
        true = task.reduce(np.append(truth.positions[0, :2], truth.theta), _true_grip(truth))
        self.certified += 1
        self.outside += funnel.gauge(decision.phase, np.concatenate([true, leads])) > 1
        bounds = np.array(task.envelope.error)
        self.beyond_error += bool((np.abs(measured - true) > bounds)[bounds > 0].any())


def _true_grip(truth: Truth) -> np.ndarray:
    """Return the grip from where the left finger really is. The robot's own reading does not know the arm's error."""
    _, _, phi, w = truth.grip
    x, y, _ = truth.positions[-1]
    tip_x = x - FINGER_LENGTH / 2 * cos(phi) + FINGER_THICKNESS / 2 * sin(phi)
    tip_y = y - FINGER_LENGTH / 2 * sin(phi) - FINGER_THICKNESS / 2 * cos(phi)
    return np.array([tip_x, tip_y, phi, w])
