"""The actor that joins a graph to ROS 2."""

import asyncio
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib import import_module
from math import inf
from time import monotonic
from typing import Any, Final

from ..classes.interface import ComputedPorts, Port
from ..messages.schema import describe
from ..problems import BadInput
from .messages import message_class, schema_of
from .settings import Topic, by_port

LOOK_EVERY = 0.1  # seconds between looks at who publishes and subscribes
DISCOVERY = 2.0  # seconds for which the first messages wait until ROS has found a subscriber for each topic
EXPIRES = "expires"  # a field of ours: the time on the run's clock after which a message is not to be published


class Ros(ComputedPorts):
    """A ROS 2 node, with an output for each topic that it subscribes to, and an input for each that it publishes.

    Give it `python:`, an interpreter that has rclpy. A port is named after its topic, with _ for /.
    """

    owns_device = True
    _flow_runs_apart = True

    subscribe: Final[dict[str, str | Topic]] = {}  # for each topic, its type
    publish: Final[dict[str, str | Topic]] = {}
    silent_after: float = 3.0  # seconds, after which a topic that nobody sends or hears is named

    _context: Any = None

    def validate(self) -> None:
        if not self.silent_after > 0:
            raise ValueError(f"silent_after must be above zero, not {self.silent_after}")
        if not (self.subscribe or self.publish):
            raise ValueError("it has no topics. Give some, as in subscribe: {/imu: sensor_msgs/msg/Imu}")
        try:
            names = import_module("rclpy.validate_topic_name")
        except ImportError as error:
            fix = "Source ROS's setup.bash, and give this actor the `python` that ROS was built for."
            raise ValueError(f"{sys.executable} cannot import rclpy: {error}. {fix}") from None
        for topic in [*by_port(self.subscribe).values(), *by_port(self.publish).values()]:
            try:
                names.validate_topic_name(topic.topic)
            except names.InvalidTopicNameException as error:
                raise ValueError(" ".join(str(error).rstrip("^ \n").split())) from None

    def _flow_ports(self) -> tuple[dict[str, Port], dict[str, Port]]:
        inputs: dict[str, Port] = {}
        outputs: dict[str, Port] = {}
        anything: Any = Any
        for port, topic in by_port(self.subscribe).items():
            is_latched = topic.durability == "transient_local"
            outputs[port] = Port(anything, schema_of(message_class(topic.type)), retain=is_latched)
        for port, topic in by_port(self.publish).items():
            if port in outputs or hasattr(Ros, port):
                raise ValueError(f"the name {port!r} is taken. Give {topic.topic} another key, and a `topic`.")
            schema = schema_of(message_class(topic.type), may_lack_fields=True)
            schema["properties"].setdefault(EXPIRES, describe(float))
            schema["defaulted"] = list(schema["properties"])
            inputs[port] = Port(anything, schema, optional=True)
            setattr(self, port, partial(self._publish, port))
        return inputs, outputs

    async def start(self) -> None:
        from .topics import Publication, Subscription  # only now is it known that rclpy is there

        clock = getattr(self._flow_context, "clock", None)
        if clock and not clock.is_real:
            raise BadInput("--clock", "ROS runs in real time. Leave it out, or play a recording with the Player.")
        node = self._open_node()
        self._publications = {port: Publication(node, topic) for port, topic in by_port(self.publish).items()}
        self._subscriptions = [
            Subscription(node, topic, partial(self._hear, port)) for port, topic in by_port(self.subscribe).items()
        ]
        self._troubles: dict[Any, str] = {}
        self._is_stopping = False
        self._spinning = asyncio.create_task(self._spin_in_thread())
        patience_ends = monotonic() + DISCOVERY
        while monotonic() < patience_ends and not all(each.is_heard for each in self._publications.values()):
            await asyncio.sleep(0.01)

    async def stop(self) -> None:
        if self._context is None:
            return
        self._is_stopping = True
        self._executor.wake()
        self._thread.shutdown()
        for publication in getattr(self, "_publications", {}).values():
            publication.flush()
        self._node.destroy_node()
        self._context.shutdown()
        self._context = None

    def _open_node(self) -> Any:
        rclpy = import_module("rclpy")
        context = rclpy.Context()
        # The launcher decides when this process ends, so rclpy must leave Ctrl-C alone.
        rclpy.init(args=[], context=context, signal_handler_options=rclpy.SignalHandlerOptions.NO)
        name = f"funnelflow_{self._flow_name}".replace("-", "_")
        self._node = rclpy.create_node(name, context=context, enable_rosout=False, start_parameter_services=False)
        self._executor = import_module("rclpy.executors").SingleThreadedExecutor(context=context)
        self._executor.add_node(self._node)
        self._thread = ThreadPoolExecutor(1)
        self._context = context
        return self._node

    async def _publish(self, port: str, values: dict[str, Any]) -> None:
        publication = self._publications[port]
        if EXPIRES not in publication.fields and values.get(EXPIRES, inf) < self.now():
            return
        try:
            publication.send(values)
        except ValueError as error:
            raise BadInput(publication.name, f"a message cannot be published: {error}") from None

    async def _spin_in_thread(self) -> None:
        """As a task, so that an exception in the thread is the actor's failure."""
        await asyncio.wrap_future(self._thread.submit(self._spin))

    # In the thread.

    def _spin(self) -> None:
        next_look = 0.0
        while not self._is_stopping:
            if monotonic() >= next_look:
                next_look = monotonic() + LOOK_EVERY
                self._look()
            self._executor.spin_once(timeout_sec=LOOK_EVERY)

    def _hear(self, port: str, values: dict[str, Any]) -> None:
        self._flow_background.send_from_thread(partial(self._flow_context.publish, port, values))

    def _look(self) -> None:
        for subscription in self._subscriptions:
            subscription.look()
        for topic in [*self._subscriptions, *self._publications.values()]:
            trouble = topic.trouble(self.silent_after)
            if trouble == self._troubles.get(topic, ""):
                continue
            self._troubles[topic] = trouble
            if trouble:
                self.log.warning("%s: %s", topic.name, trouble)
            else:
                self.log.info("%s: it is in order now", topic.name)
