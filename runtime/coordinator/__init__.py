"""What runs in the launcher's process. It meets the workers only in `protocol`."""
