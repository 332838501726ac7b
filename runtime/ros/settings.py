"""What a graph file says about a ROS topic."""

from dataclasses import dataclass, replace
from typing import Literal


@dataclass(frozen=True)
class Topic:
    type: str  # such as sensor_msgs/msg/JointState
    topic: str = ""  # its name in ROS, if that is not its key
    reliability: Literal["reliable", "best_effort"] | None = None
    durability: Literal["volatile", "transient_local"] | None = None
    depth: int = 100  # messages that ROS keeps while the reader is behind


def by_port(entries: dict[str, str | Topic]) -> dict[str, Topic]:
    """Each topic in full, by the name of its port, which is the one that the Player gives it."""
    topics: dict[str, Topic] = {}
    for key, entry in entries.items():
        topic = Topic(entry) if isinstance(entry, str) else entry
        port = key.strip("/").replace("/", "_")
        if port in topics:
            raise ValueError(f"two topics would both be the port {port!r}. Give one another key, and a `topic`.")
        if topic.depth < 1:
            raise ValueError(f"the depth of {key} must be at least 1, not {topic.depth}")
        topics[port] = replace(topic, topic=topic.topic or key)
    return topics
