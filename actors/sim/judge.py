"""What every referee of a simulated run does. It goes by the truth alone."""

from math import cos, radians
from typing import Annotated, Any

from annotated_types import Gt
from funnelflow.actors.messages import Disturbed, Ending, Truth
from funnelflow.runtime import Actor, State, on

AT_REST_SPEED = 0.002  # m/s
AT_REST_SPIN = 0.05  # rad/s
AT_REST_FOR = 0.25  # seconds
TOPPLED = radians(45)  # out of the task's plane


class Judge(Actor):
    """Ends the run once the object rests untouched at its goal, the time is up, or the controller gives up.

    A subclass says where the goal is, and what the result holds.
    """

    timeout: Annotated[float, Gt(0)] = 30.0

    resting_since = State(0.0)
    latest = State[Truth | None](None)
    disturbances = State[list[dict[str, Any]]]([])

    def is_at_goal(self, truth: Truth) -> bool:
        """Return whether the object's pose is within the goal."""
        raise NotImplementedError

    def measures(self, truth: Truth) -> dict[str, Any]:
        """Return what the run's result says of the object."""
        raise NotImplementedError

    def follow(self, before: Truth, now: Truth) -> None:
        """Take note of a step of the motion, before it is judged."""

    def mishap(self, truth: Truth) -> str | None:
        """Return why the run has failed for good, if it has."""
        return None

    def foul(self) -> str | None:
        """Return why an object that rests at its goal does not count, if it does not."""
        return None

    @on
    async def truth(self, truth: Truth) -> None:
        self.follow(self.latest or truth, truth)
        self.latest = truth
        is_moving = truth.speed > AT_REST_SPEED or truth.spin > AT_REST_SPIN
        if is_moving or any(truth.touching) or truth.disturbed:
            self.resting_since = truth.time

        if failure := self.mishap(truth):
            self._rule(truth, failure)
        elif truth.time >= self.resting_since + AT_REST_FOR and self.is_at_goal(truth):
            self._rule(truth, self.foul())
        elif truth.time >= self.timeout:
            self._rule(truth, f"not done within {self.timeout:g} s")

    @on(optional=True)
    async def disturbed(self, disturbed: Disturbed) -> None:
        self.disturbances.append(vars(disturbed))

    @on(optional=True)
    async def ending(self, ending: Ending) -> None:
        if ending.gave_up and self.latest:
            self._rule(self.latest, f"the controller gave up: {ending.reason}")

    def _rule(self, truth: Truth, failure: str | None) -> None:
        self.finish(
            ok=failure is None,
            **self.measures(truth),
            seconds=round(truth.time, 3),
            disturbances=self.disturbances,
            failure=failure,
        )


def has_toppled(truth: Truth) -> bool:
    """Return whether the object has tipped out of the task's plane."""
    return bool(truth.rotations[0, 2, 2] < cos(TOPPLED))
