"""The subscriptions to the sensors and to /clock. They are polled, and no executor sees them."""

import heapq
import time
from operator import itemgetter
from typing import Any, NamedTuple

from rclpy.node import Node
from rclpy.serialization import deserialize_message
from rclpy.utilities import get_rmw_implementation_identifier

from mrkf_ros.config.settings import Config
from mrkf_ros.errors import MrkfError
from mrkf_ros.nodes import endpoints
from mrkf_ros.nodes.clock import RosClock
from mrkf_ros.nodes.message_types import message_class
from mrkf_ros.recordings.cdr import Reader, reader_of
from mrkf_ros.recordings.messages import Decoder, make_decoder
from mrkf_ros.sensors.fields import CLOCK
from mrkf_ros.sensors.measurement import NS
from mrkf_ros.sensors.sensor import Source

# Bounds the time of one look, however fast messages come.
_MOST_ROUNDS = 4
_DISCOVERY_SECONDS = 0.1
# The node looks more often than this. After a longer pause it was not running, and the middleware
# may take as long again to hand over what had queued.
_STALL = NS // 2


class Arrival(NamedTuple):
    """`time` is on the system's clock and `receipt` on ROS's. A damaged message is None."""

    time: int
    receipt: int | None
    source: Source
    message: Any


class _Inlet(NamedTuple):
    subscription: Any
    reader: Reader | None
    # None for /clock.
    source: Source | None


class Inputs:
    """Gives messages in their order of arrival, and with its time, however late the node is."""

    def __init__(self, node: Node, config: Config) -> None:
        self._node, self.clock = node, RosClock(node)
        self._inlets: list[_Inlet] = []
        self._sources = {source.name: source for source in config.sources}
        self.decoders: dict[str, Decoder] = {}
        self.types: dict[str, str] = {}
        self.problems: dict[str, str] = {}
        self.of_sensors: list[Any] = []
        self.of_clock: list[Any] = []
        # Other middleware reports 0, or the time of taking, as the time of receipt.
        fast_dds = "fastrtps" in get_rmw_implementation_identifier()
        self._order = "received_timestamp" if fast_dds else "source_timestamp"
        # When the last look began, likewise the one before the last stall, and when that ended.
        self.looked = self._before_stall = self.resumed = time.time_ns()
        # The time between the last two looks. A step of the system's clock is no stall.
        self.stall, self._steady = 0, time.monotonic_ns()
        # The seconds up to the last look, less stalls. Only in these can a sensor be called silent.
        self.listened = 0.0
        self._untyped, self._discovered = [s for s in config.sources if not s.type], 0.0
        for source in config.sources:
            if source.type:
                self._subscribe(source, source.type)

    @property
    def is_discovering(self) -> bool:
        """Whether the type of a topic is still to be learned from its publisher."""
        return bool(self._untyped)

    def take(self) -> list[Arrival]:
        """Return the messages that wait, and bring the clock up to date."""
        self._complete()
        # In this order, a stall before `looked` is noticed now, wherever it has hit.
        previous, self.looked = self.looked, time.time_ns()
        taken = self._taken()
        steady, now = time.monotonic_ns(), time.time_ns()
        self.stall, self._steady = steady - self._steady, steady
        if self.stall > _STALL:
            self._before_stall, self.resumed = previous, now
        else:
            self.listened += self.stall / NS
        since = self._before_stall if now - self.resumed < _STALL else previous
        arrivals, clock = [], self.clock
        for _, source, message, info in taken:
            if source is None:
                if message is not None:
                    clock.advance(message.clock.sec * NS + message.clock.nanosec, now)
                continue
            # The sender's time holds even if this process was stopped, unless its clock is off.
            sent, received = info["source_timestamp"], min(info["received_timestamp"] or now, now)
            arrived = sent if since <= sent <= received else received
            arrivals.append(Arrival(arrived, clock.at(arrived), source, message))
        return arrivals

    def configure(self, config: Config) -> None:
        """Read messages as another config for the same sensors says."""
        self._sources = {source.name: source for source in config.sources}
        for subscription, _, source in self._inlets:
            if source:
                self._read_as(source, self.types[source.name], subscription.msg_type)

    def _taken(self) -> Any:
        queues: list[list[tuple[int, Source | None, Any, Any]]] = [[] for _ in self._inlets]
        # Until a whole round finds nothing, an earlier message may still be waiting.
        for _ in range(_MOST_ROUNDS):
            found = False
            for (subscription, reader, source), queue in zip(self._inlets, queues, strict=True):
                for message, info in endpoints.waiting(subscription, raw=reader is not None):
                    read = reader and (reader.read(message) or _typed(message, subscription))
                    queue.append((info[self._order], source, read if reader else message, info))
                    found = True
            if not found:
                break
        filled = list(filter(None, queues))
        return filled[0] if len(filled) == 1 else heapq.merge(*filled, key=itemgetter(0))

    def _complete(self) -> None:
        """Subscribe to what could not be subscribed to before."""
        if not self.of_clock and self.clock.is_simulated:
            kind = message_class(CLOCK, "use_sim_time")
            self.of_clock.append(endpoints.polled(self._node, kind, "/clock"))
            self._inlets.append(_Inlet(self.of_clock[0], reader_of(CLOCK), None))
        if self._untyped and time.monotonic() > self._discovered + _DISCOVERY_SECONDS:
            self._discovered = time.monotonic()
            self._discover()

    def _read_as(self, source: Source, type_name: str, kind: Any) -> None:
        self.decoders[source.name] = make_decoder(self._sources[source.name], type_name, kind())

    def _subscribe(self, source: Source, type_name: str) -> None:
        kind = message_class(type_name, f"{source.key}.type")
        self._read_as(source, type_name, kind)
        self.of_sensors.append(endpoints.polled(self._node, kind, source.topic))
        self._inlets.append(_Inlet(self.of_sensors[-1], reader_of(type_name), source))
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


def _typed(data: bytes, subscription: Any) -> Any:
    """Return a message that our reader has declined, such as a big-endian one."""
    try:
        return deserialize_message(data, subscription.msg_type)
    except (RuntimeError, ValueError):
        return None
