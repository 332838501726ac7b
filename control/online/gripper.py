"""The carrot task in terms of gripper positions: what to command for a state, and what is touching.

A grip is the array (x, y, φ, w): the left fingertip, the fingers' angle and their separation.
"""

import numpy as np

from ..tasks.carrot import Carrot

TOUCHES_BELOW, PARTS_ABOVE = 0.0015, 0.003  # the hysteresis of a contact, in metres of gap


def carrot_state(task: Carrot, pose: np.ndarray, rates: np.ndarray, grip: np.ndarray) -> np.ndarray:
    """The paper's 8 states, from the pose (x, y, θ) of the flat face's middle and its rates."""
    sin, cos = np.sin(pose[2]), np.cos(pose[2])
    position = pose + task.c * np.array([sin, -cos, 0])
    velocity = rates + task.c * rates[2] * np.array([cos, sin, 0])
    return np.concatenate([position, velocity, grip[2:]])


def grip_at(task: Carrot, x: np.ndarray) -> np.ndarray:
    return np.concatenate([task.fingertip(x), x[6:]])


def gaps(task: Carrot, x: np.ndarray, grip: np.ndarray) -> np.ndarray:
    """From each finger to the object, in the order of `task.contacts`."""
    theta, phi, to_tip = x[2], grip[2], grip[:2] - task.centre(x)
    across, along = np.array([np.sin(phi), -np.cos(phi)]), np.array([np.cos(theta), np.sin(theta)])
    right = to_tip @ across + grip[3] - task.radius
    above_face, past_edge = to_tip @ [-along[1], along[0]], abs(to_tip @ along) - task.radius
    return np.array([right, max(above_face, past_edge)])


def next_mode(mode: int, gaps: np.ndarray) -> int:
    """A contact keeps its state while its gap lies between the two thresholds."""
    limits = [TOUCHES_BELOW if mode >> k & 1 else PARTS_ABOVE for k in range(len(gaps))]
    return sum(1 << k for k, gap in enumerate(gaps) if gap > limits[k])
