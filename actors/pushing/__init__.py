"""The actors of `push-shape`."""
