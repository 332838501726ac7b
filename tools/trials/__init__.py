"""Seeded trials of a whole graph, and what they add up to."""
