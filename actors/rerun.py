"""The name by which graphs use the actor that streams to Rerun. Like the Player, it is a part of the runtime."""

from funnelflow.runtime import Rerun

__all__ = ["Rerun"]
