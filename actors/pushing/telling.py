"""A scene's steps and strokes, in the words of the messages that pushing sends."""

from dataclasses import astuple
from typing import Literal

import numpy as np
from funnelflow.actors.messages import Decision, Pushes
from funnelflow.control.scenes.memory import Phase
from funnelflow.control.scenes.policy import ScenePolicy
from funnelflow.control.tracking.policy import Step

PolicyName = Literal["funnel", "feedforward", "lqr", "tvlqr"]

ENDINGS = {"goal": "the object rests at its goal", "gave_up": "the fingers cannot get clear of the object"}
DRAWN = 13  # poses along each push


def decision_of(step: Step, policy: ScenePolicy, x: np.ndarray, velocity: np.ndarray) -> Decision:
    """Its `x` is the scene's state, and its `u` the `velocity` of the finger's target."""
    branch = _branch_of(step, policy)
    is_apart = branch not in ("funnel", "push")
    return Decision(branch, step.index, int(is_apart), x, velocity, step.certified)


def _branch_of(step: Step, policy: ScenePolicy) -> str:
    """Return `look`, `route`, `approach`, `funnel`, an uncertified `push`, `probe`, or else one of the ENDINGS."""
    memory = policy.memory
    if step.branch in (*ENDINGS, "probe"):
        return step.branch
    if memory.phase is Phase.APPROACHING or step.branch == "uncover":
        return "route"
    if memory.phase is not Phase.FOLLOWING or step.index >= policy.strokes[memory.stroke].lets_go:
        return "look"
    if step.index == 0:
        return "approach"
    return "funnel" if step.certified else "push"


def describe(policy: ScenePolicy, time: float) -> Pushes:
    """Describe the plan that the policy has just made."""
    paths = []
    for stroke in policy.strokes:
        nodes = np.linspace(0, stroke.lets_go, DRAWN).round().astype(int)
        paths.append(policy.space.own(stroke.z[nodes]))
    poses, fingers, _ = np.split(np.array(paths), [3, 5], axis=-1)
    lengths = np.linalg.norm(np.diff(fingers, axis=1), axis=-1).sum(axis=1)
    route = np.array([policy.memory.target, *policy.memory.waypoints])
    goal = np.array(astuple(policy.space.scene.goal))
    return Pushes(time, goal, route, poses, fingers, lengths, float(lengths[0]))
