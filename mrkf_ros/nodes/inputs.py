"""Subscriptions, whose messages are handed on in their order of arrival."""

import heapq
from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.subscription import Subscription
from rclpy.utilities import get_rmw_implementation_identifier

from mrkf_ros.config.settings import Config
from mrkf_ros.errors import MrkfError
from mrkf_ros.nodes import endpoints
from mrkf_ros.nodes.message_types import message_class
from mrkf_ros.recordings.messages import Decoder, make_decoder
from mrkf_ros.sensors.fields import stamp_of
from mrkf_ros.sensors.sensor import Source

_LARGEST_BATCH = 4000
_DISCOVERY_SECONDS = 0.1
_CALLBACKS_GET_INFO = hasattr(Subscription, "CallbackType")


class Inputs:
    """Calls `deliver` with the source and message of each arrival.

    Unless it `is_in_order`, the executor takes one message from each topic in turn, so under load a
    slow sensor would overtake a fast one. Taking all that wait makes the estimates free of that.
    """

    def __init__(
        self,
        node: Node,
        config: Config,
        deliver: Callable[[Source, Any], None],
        *,
        is_in_order: bool,
    ) -> None:
        self._node, self._deliver, self._is_in_order = node, deliver, is_in_order
        self._subscriptions: list[tuple[Any, Source]] = []
        self._sources = {source.name: source for source in config.sources}
        self.decoders: dict[str, Decoder] = {}
        # Other middleware reports 0, or the time of taking, as the time of receipt.
        fast_dds = "fastrtps" in get_rmw_implementation_identifier()
        self._arrival_key = "received_timestamp" if fast_dds else "source_timestamp"
        self.types: dict[str, str] = {}
        self.problems: dict[str, str] = {}
        self._untyped = [source for source in config.sources if not source.type]
        for source in config.sources:
            if source.type:
                self._subscribe(source, source.type)
        if self._untyped:
            steady = Clock(clock_type=ClockType.STEADY_TIME)
            self._timer = node.create_timer(_DISCOVERY_SECONDS, self._discover, clock=steady)

    def drain(self, first: tuple[int, int, Any] | None = None) -> None:
        """Deliver the waiting messages, and `first`: its arrival, subscription and message."""
        queues: list[list[tuple[int, int, Any]]] = [[] for _ in self._subscriptions]
        if first:
            queues[first[1]].append(first)
        before, count = -1, 0
        # Until a whole round finds nothing, an earlier message may still be waiting.
        while before < count < _LARGEST_BATCH:
            before = count
            for index, (subscription, _) in enumerate(self._subscriptions):
                with subscription.handle:
                    while count < _LARGEST_BATCH and (
                        taken := subscription.handle.take_message(subscription.msg_type, False)
                    ):
                        queues[index].append((self._arrival(*taken), index, taken[0]))
                        count += 1
        for _, index, message in (
            [first] if first and not count else heapq.merge(*queues, key=itemgetter(0))
        ):
            self._deliver(self._subscriptions[index][1], message)

    def poll(self) -> None:
        """Do what the executor would, while it does not run."""
        if self._untyped:
            self._discover()
        self.drain()

    def configure(self, config: Config) -> None:
        """Read messages as another config for the same sensors says."""
        self._sources = {source.name: source for source in config.sources}
        for subscription, source in self._subscriptions:
            self._read_as(source, self.types[source.name], subscription.msg_type)

    def _read_as(self, source: Source, type_name: str, kind: Any) -> None:
        self.decoders[source.name] = make_decoder(self._sources[source.name], type_name, kind())

    def _arrival(self, message: Any, info: Any) -> int:
        """Return the best available key for the order of arrival."""
        return int(info[self._arrival_key]) if _CALLBACKS_GET_INFO else stamp_of(message) or 0

    def _subscribe(self, source: Source, type_name: str) -> None:
        kind, index = message_class(type_name, f"{source.key}.type"), len(self._subscriptions)
        self._read_as(source, type_name, kind)

        def with_info(message: Any, info: Any) -> None:
            self.drain((self._arrival(message, info), index, message))

        def on_humble(message: Any) -> None:
            with_info(message, None)

        callback: Any = with_info if _CALLBACKS_GET_INFO else on_humble
        if self._is_in_order:
            callback = partial(self._deliver, source)
        subscription = endpoints.subscription(self._node, kind, source.topic, callback)
        self._subscriptions.append((subscription, source))
        self.types[source.name] = type_name

    def _discover(self) -> None:
        for source in list(self._untyped):
            topic = self._node.resolve_topic_name(source.topic)
            if publishers := self._node.get_publishers_info_by_topic(topic):
                self._untyped.remove(source)
                try:
                    self._subscribe(source, publishers[0].topic_type)
                except MrkfError as error:
                    self.problems[source.name] = str(error)
                    self._node.get_logger().error(f"{topic} cannot be used. {error}")
        if not self._untyped:
            self._timer.cancel()
