"""Any Gymnasium environment as a graph's world. See docs/gym.md."""

from .environment import Environment
from .messages import Action, Observation, Step

__all__ = ["Action", "Environment", "Observation", "Step"]
