"""A running graph: its processes, the edges between them, swaps and supervision."""
