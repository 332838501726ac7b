"""Real and simulated time, behind one interface."""
