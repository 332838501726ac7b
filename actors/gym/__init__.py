"""Any Gymnasium environment as a graph's world. See docs/gym.md."""

from funnelflow.actors.gym.environment import Environment
from funnelflow.actors.gym.messages import Action, Observation, Step

__all__ = ["Action", "Environment", "Observation", "Step"]
