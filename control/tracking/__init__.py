"""From a plan and a measured state to a command, with NumPy and one small LP."""
