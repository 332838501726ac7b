"""One ROS topic, from our end: agreeing on a quality of service (QoS), and saying why nothing passes."""

from collections.abc import Callable
from difflib import get_close_matches
from time import monotonic
from typing import Any

from rclpy import qos  # pyright: ignore[reportMissingImports]
from rclpy.duration import Duration, Infinite  # pyright: ignore[reportMissingImports]
from rclpy.event_handler import (  # pyright: ignore[reportMissingImports]
    PublisherEventCallbacks,
    SubscriptionEventCallbacks,
)

from .messages import fields, from_ros, full_name, message_class, to_ros
from .settings import Topic

FLUSH_WITHIN = 0.3  # seconds for subscribers to acknowledge the last messages. A dying run gives `stop` only 0.8.


class Subscription:
    """It subscribes once there is a publisher, with the best QoS that every publisher offers."""

    def __init__(self, node: Any, topic: Topic, hear: Callable[[dict[str, Any]], None]) -> None:
        self.name = node.resolve_topic_name(topic.topic)
        self._node = node
        self._topic = topic
        self._hear = hear
        self._subscription: Any = None
        self._publishers: list[Any] = []
        self._opened = monotonic()
        self._last_heard: float | None = None

    def look(self) -> None:
        """Call it often. It subscribes again if a new publisher offers less than the others."""
        self._publishers = self._node.get_publishers_info_by_topic(self.name)
        offers = [each.qos_profile for each in self._publishers if each.topic_type == full_name(self._topic.type)]
        if not offers:
            return
        if self._subscription:
            offers.append(self._subscription.qos_profile)
        is_reliable = all(offer.reliability == qos.ReliabilityPolicy.RELIABLE for offer in offers)
        is_latched = all(offer.durability == qos.DurabilityPolicy.TRANSIENT_LOCAL for offer in offers)
        profile = _profile(self._topic, is_reliable, is_latched)
        if self._subscription:
            if profile == self._subscription.qos_profile:
                return
            self._node.destroy_subscription(self._subscription)
        quiet = SubscriptionEventCallbacks(use_default_callbacks=False)
        kind = message_class(self._topic.type)
        self._subscription = self._node.create_subscription(kind, self.name, self._take, profile, event_callbacks=quiet)

    def trouble(self, patience: float) -> str:
        """What keeps messages from coming, or nothing. Silence counts after `patience` seconds."""
        for publisher in self._publishers:
            if mismatch := _type_mismatch(self._topic, publisher, "publishes"):
                return mismatch
            if mismatch := _qos_mismatch(publisher, publisher.qos_profile, self._subscription.qos_profile):
                return mismatch
        if self._last_heard is not None and self._is_latched():
            return ""
        if monotonic() < (self._last_heard or self._opened) + patience:
            return ""
        if not self._publishers:
            return f"nobody publishes it. {_advice(self._node, self.name, self._node.count_publishers)}"
        return f"it is silent: {_node_name(self._publishers[0])} has sent nothing for {patience:g} s"

    def _is_latched(self) -> bool:
        return self._subscription.qos_profile.durability == qos.DurabilityPolicy.TRANSIENT_LOCAL

    def _take(self, message: Any) -> None:
        self._last_heard = monotonic()
        self._hear(from_ros(message))


class Publication:
    """It is reliable unless told otherwise, which suits subscribers of either reliability."""

    def __init__(self, node: Any, topic: Topic) -> None:
        self.name = node.resolve_topic_name(topic.topic)
        self._node = node
        self._topic = topic
        self._kind = message_class(topic.type)
        self.fields = [field.name for field in fields(self._kind)]
        self._opened = monotonic()
        profile = _profile(topic, is_reliable=True, is_latched=False)
        quiet = PublisherEventCallbacks(use_default_callbacks=False)
        self._publisher = node.create_publisher(self._kind, self.name, profile, event_callbacks=quiet)

    @property
    def is_heard(self) -> bool:
        return self._publisher.get_subscription_count() > 0

    def send(self, values: dict[str, Any]) -> None:
        """A header that was given no stamp gets ROS's time. Raises ValueError if the values do not fit the type."""
        message = to_ros(self._kind, values)
        if hasattr(getattr(message, "header", None), "stamp") and "stamp" not in values.get("header", {}):
            message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)

    def flush(self) -> None:
        self._publisher.wait_for_all_acked(Duration(seconds=FLUSH_WITHIN))

    def trouble(self, patience: float) -> str:
        """What keeps messages from arriving, or nothing. Having no subscriber counts after `patience` seconds."""
        subscribers = self._node.get_subscriptions_info_by_topic(self.name)
        for subscriber in subscribers:
            if mismatch := _type_mismatch(self._topic, subscriber, "subscribes to"):
                return mismatch
            if mismatch := _qos_mismatch(subscriber, self._publisher.qos_profile, subscriber.qos_profile):
                return mismatch
        if subscribers or monotonic() < self._opened + patience:
            return ""
        return f"nobody subscribes to it. {_advice(self._node, self.name, self._node.count_subscribers)}"


def _profile(topic: Topic, is_reliable: bool, is_latched: bool) -> Any:
    """What the graph file says about the topic comes first."""
    reliability = topic.reliability or ("reliable" if is_reliable else "best_effort")
    durability = topic.durability or ("transient_local" if is_latched else "volatile")
    return qos.QoSProfile(
        depth=topic.depth,
        reliability=qos.ReliabilityPolicy.get_from_short_key(reliability),
        durability=qos.DurabilityPolicy.get_from_short_key(durability),
        # These two are the defaults. Left unsaid, they compare as stricter than the same values from another node.
        deadline=Infinite,
        liveliness_lease_duration=Infinite,
    )


def _type_mismatch(topic: Topic, other: Any, verb: str) -> str:
    if other.topic_type == full_name(topic.type):
        return ""
    return f"the types differ: {_node_name(other)} {verb} {other.topic_type}, and the graph says {topic.type}"


def _qos_mismatch(other: Any, offered: Any, requested: Any) -> str:
    verdict, reason = qos.qos_check_compatible(offered, requested)
    if verdict != qos.QoSCompatibility.ERROR:
        return ""
    causes = [part.removeprefix("ERROR: ") for part in reason.split(";") if part.startswith("ERROR")]
    theirs = other.qos_profile
    return (
        f"its QoS does not match that of {_node_name(other)}: {'; '.join(causes)}. "
        f"That node has reliability: {theirs.reliability.short_key}, durability: {theirs.durability.short_key}."
    )


def _advice(node: Any, name: str, count_partners: Callable[[str], int]) -> str:
    others = [other for other, _ in node.get_topic_names_and_types() if count_partners(other)]
    if near := get_close_matches(name, others, n=1):
        return f"Did you mean {near[0]}?"
    return "Check its name, that its node runs, and ROS_DOMAIN_ID."


def _node_name(endpoint: Any) -> str:
    if endpoint.node_name == "_NODE_NAME_UNKNOWN_":  # ROS learns it a moment after it has found the endpoint
        return "a node"
    return f"{endpoint.node_namespace.rstrip('/')}/{endpoint.node_name}"
