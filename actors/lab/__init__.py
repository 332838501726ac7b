"""Real arms: one bridge for any of them, its drivers, and stand-ins to rehearse on. docs/lab.md is the guide."""
