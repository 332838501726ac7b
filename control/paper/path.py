"""What the paper's method makes offline, and its policies use."""

from dataclasses import dataclass

import numpy as np

from ..funnel.servo_funnel import ServoFunnel
from ..funnel.tree import Tree
from ..task import Task
from .pwa import PiecewiseAffine


@dataclass(frozen=True)
class Sequences:
    """For the MPC variant: states off the nominal mode, and the modes that lead each back to the plan."""

    states: np.ndarray  # M × n
    modes: np.ndarray  # M × H
    advance: np.ndarray  # M: how many nodes past its nearest one each is best aimed

    @classmethod
    def none(cls, n: int) -> "Sequences":
        return cls(np.zeros((0, n)), np.zeros((0, 0), int), np.zeros(0, int))


@dataclass(frozen=True, eq=False)
class PathFunnel:
    """A trajectory, with the paper's funnel about it. Its laws choose every input, and promise nothing of a robot."""

    task: Task
    x: np.ndarray  # N+1 × n
    u: np.ndarray  # N × m
    G: np.ndarray  # N+1 × n × n, equation (1)
    theta: np.ndarray  # N × m × n, equation (2)
    a: np.ndarray  # N+1: ones. The first release stored the scales of Proposition 1 here.
    model: PiecewiseAffine
    sequences: Sequences  # none, except from the first release
    tree: Tree | None = None  # only from a plan of format 2: a funnel of leads, whose model is gone
    funnel: ServoFunnel | None = None  # the certified one, if the task has a scene
