"""What runs in an actor's process. It meets the coordinator only in `protocol`."""
