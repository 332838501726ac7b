"""What the searches find: a path of the object, and where the fingers hold it on the way."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

STROKE_COST = 3.0  # Costs are in seconds. Letting go, looking and touching again takes about this long.


class Supports(NamedTuple):
    """The fixed contacts that bear on the object during one step of a path."""

    arm: np.ndarray  # from the centre of mass
    normal: np.ndarray
    body: np.ndarray
    slip: np.ndarray  # 1 or −1 where the object slides along or against `1j * normal`, and 0 where it sticks


UNSUPPORTED = Supports(np.zeros(0, complex), np.zeros(0, complex), np.zeros(0, int), np.zeros(0))


class Leg(NamedTuple):
    """A smooth part of a path. The object stops between two legs, while the forces change."""

    poses: np.ndarray
    supports: list[Supports]  # one for each step between two poses


@dataclass(eq=False)
class Move:
    """The object goes from one rest to the next. A stroke is a move with its timing, its forces and its funnel."""

    legs: list[Leg]
    places: dict[int, float]  # on the rim of each finger that takes part, at the start
    cost: float
    fall: np.ndarray | None = None  # the poses through which the object falls, if the legs end in no rest
    radius_share: float = 1.0  # of the table's usual radius, with which the object turns under this push

    @property
    def start(self) -> np.ndarray:
        return self.legs[0].poses[0]

    @property
    def end(self) -> np.ndarray:
        return self.legs[-1].poses[-1] if self.fall is None else self.fall[-1]


class Search(Protocol):
    def best(self) -> list[Move] | None:
        """Return the cheapest moves to the goal. The caller may raise the cost of one, and ask again."""

    @property
    def tried(self) -> str:
        """Say what has been searched, for a user who gets no plan."""
        ...
