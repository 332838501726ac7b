"""Pages about a run or a suite, and the live view."""
