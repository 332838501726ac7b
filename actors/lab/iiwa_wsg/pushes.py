"""Telling, by the force on the hand, that someone holds the object."""

from funnelflow.actors.lab.motion import PERIOD

SUDDEN = 0.2  # seconds
GROWTH = 3.0  # of the threshold, after each push that is felt


class PushDetector:
    def __init__(self, threshold: float) -> None:
        self._threshold = threshold  # newtons
        self._average = self._previous = 0.0  # of the force along x

    def feels_push(self, x: float, y: float) -> bool:
        """Call it in each period, with the force on the hand."""
        # The arm's estimate of a force drifts with its posture, so only a sudden one counts.
        sudden, previous = x - self._average, self._previous
        self._average, self._previous = self._average + sudden * PERIOD / SUDDEN, x
        is_building = previous * x > 0 and self._threshold / 3 < abs(previous) < abs(x)  # unlike a finger's knock
        is_pressing = -y < x < 0  # the left fingertip on the object's face, as it should
        return min(abs(sudden), abs(x)) > self._threshold and is_building and not is_pressing

    def raise_threshold(self) -> None:
        """A heavy object needs such forces to turn at all, and would otherwise be let go for ever."""
        self._threshold *= GROWTH
