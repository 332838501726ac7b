"""How an object came to its end: rolled and set down, or dragged, flung or dropped."""

from dataclasses import dataclass
from math import radians, sqrt

from funnelflow.actors.messages import Truth

FALLEN_BACK = radians(45)  # a grasp no longer counts once the object is back below this
# In units of the object's height at rest. One that tips flat stays below 1.25, and below 1.1 times √(g·height).
HIGHEST = 1.6
FASTEST = 2.0


@dataclass
class Conduct:
    height: float = 0.0  # of the object's origin, at the start
    span: float = 0.0  # the greatest height of that origin with the object on the table, if it is known
    slide: complex = 0j  # along the table, as x + iz: how far it is from where rolling would have left it
    slide_before: complex = 0j  # when no one was last interfering
    is_from_grasp: bool = False
    is_flung: bool = False  # since the last grasp

    @property
    def slid(self) -> float:
        return abs(self.slide)

    def follow(self, before: Truth, now: Truth) -> None:
        x0, y0, z0 = before.positions[0].tolist()
        x, y, z = now.positions[0].tolist()
        self.height = self.height or y
        # Whatever its shape, a rolling body turns about a point on the table.
        self.slide += complex(x - x0 + (y + y0) / 2 * (now.theta - before.theta), z - z0)
        if not now.disturbed and not before.disturbed:
            self.slide_before = self.slide

        if is_grasped(now):
            self.is_from_grasp = True
            self.is_flung = False
        elif now.theta < FALLEN_BACK:
            self.is_from_grasp = False
        if not any(now.touching):
            is_fast = now.speed > FASTEST * sqrt(9.81 * abs(self.height))
            is_high = y > max(HIGHEST * self.height, self.span)  # a shallow one stands higher than that on its edge
            self.is_flung |= is_fast or is_high or now.theta > radians(270)

    def excuse_slide(self) -> None:
        """The disturbance under way has slid the object on purpose."""
        self.slide = self.slide_before

    def foul(self, most_slide: float) -> str | None:
        """Why an object that lies at its goal does not count."""
        if not self.is_from_grasp:
            return "it fell over without being grasped"
        if self.is_flung:
            return "it was flung, or dropped from a height"
        if self.slid > most_slide:
            return f"it was dragged, and lies {100 * self.slid:.0f} cm from where rolling would leave it"
        return None


def is_grasped(truth: Truth) -> bool:
    """Between both fingers, with the flat face along the left one: the paper's wider goal region."""
    return all(truth.touching) and truth.theta > radians(60) and abs(truth.grip[2] - truth.theta) < radians(5)
