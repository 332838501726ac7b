"""The messages that this project's actors exchange."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Force:
    newtons: float
