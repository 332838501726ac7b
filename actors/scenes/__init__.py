"""The actors that run a scene file."""
