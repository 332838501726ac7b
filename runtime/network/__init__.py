"""One graph on several computers. Each runs its share, and their launchers talk over TCP with CURVE."""
