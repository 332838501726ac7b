"""The cycle that takes an object to its goal whatever happens: look, choose, approach, follow, finish.

A funnel holds only in contact, and near its plan. The tracker is what gets the robot there, and gets it there again
when someone interferes. How each stage is done depends on the skill, which is a subclass.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from enum import Enum, auto
from typing import Any, ClassVar, Generic, TypeVar

Observation = TypeVar("Observation")
Move = TypeVar("Move")


class Stage(Enum):
    LOOK = auto()  # it has nothing to follow, and waits until it can choose
    APPROACH = auto()  # it is on its way into contact
    FOLLOW = auto()  # it is in contact, and a policy steers
    FINISH = auto()  # it has reached the goal, or given up


class Tracker(ABC, Generic[Observation, Move]):
    """All that lasts from one step to the next is in `memory`, so that an actor can keep it as State.

    `memory.phase` is the skill's own word for what it is doing. `STAGES` says to which stage each word belongs.
    """

    STAGES: ClassVar[Mapping[str, Stage]]

    memory: Any
    news: str = ""  # of the last step: what a person would want to be told

    @property
    def stage(self) -> Stage:
        phase = self.memory.phase
        return Stage.FINISH if phase in ("goal", "gave_up") else self.STAGES[phase]

    def cycle(self, now: Observation) -> Move:
        """Take one step. It may pass through several stages, as when a push ends and the next is chosen at once."""
        self.news = ""
        self.look(now)
        if self.stage in (Stage.LOOK, Stage.FINISH):
            self.choose(now)
        if self.stage is Stage.FINISH:
            return self.finish(now)
        if self.stage is Stage.LOOK or self.must_wait(now):
            return self.wait(now)
        if self.stage is Stage.APPROACH:
            return self.approach(now)
        return self.follow(now)

    def reach_goal(self, news: str) -> None:
        self.memory.phase = "goal"
        self.news = news

    def give_up(self, reason: str) -> None:
        self.memory.phase = "gave_up"
        self.news = reason

    def must_wait(self, now: Observation) -> bool:
        """Return whether an approach or a motion in contact must pause, to go on later from where it is."""
        return False

    @abstractmethod
    def look(self, now: Observation) -> None:
        """Take in what is observed. If that spoils what is under way, go back to the stage LOOK."""

    @abstractmethod
    def choose(self, now: Observation) -> None:
        """Begin an approach, finish, or leave things as they are. It is asked after finishing too."""

    @abstractmethod
    def wait(self, now: Observation) -> Move:
        """Hold the robot still."""

    @abstractmethod
    def approach(self, now: Observation) -> Move:
        """Move towards the contact that was chosen. On arriving, go on to the stage FOLLOW."""

    @abstractmethod
    def follow(self, now: Observation) -> Move:
        """Steer in contact."""

    @abstractmethod
    def finish(self, now: Observation) -> Move:
        """Let go, or hold still."""
