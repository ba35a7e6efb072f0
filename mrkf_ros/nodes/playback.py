"""Publishes timed messages at a multiple of real time: the core of the simulator and the player."""

import time
from collections.abc import Callable, Iterable
from typing import Any

from rclpy.duration import Duration
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rosgraph_msgs.msg import Clock

from mrkf_ros.nodes.flow_control import Window, clock_message
from mrkf_ros.nodes.message_types import message_class
from mrkf_ros.nodes.runner import check_signals
from mrkf_ros.nodes.startup import is_designing
from mrkf_ros.recordings.messages import encode, make_decoder
from mrkf_ros.sensors.measurement import NS, Measurement
from mrkf_ros.sensors.sensor import Source

QUEUE_DEPTH = 1000
_CLOCK_SECONDS = 0.01
# A publisher sees a match a moment before the subscriber does, and best effort has no replay.
_MATCHING_SECONDS = 0.5
# Best effort also loses part of a burst when the subscriber's process is briefly off the CPU.
_SHORTEST_INTERVAL, _LONGEST_CATCH_UP = 0.0005, 0.02


class SourcePublisher:
    """Publishes a source's measurements as messages of a type."""

    def __init__(self, node: Node, source: Source, type_name: str, frame: str) -> None:
        self.source, self.type_name, self._frame = source, type_name, frame
        self.blank = message_class(type_name, f"{source.key}.type")
        make_decoder(source, type_name, self.blank())  # Checks the fields.
        self.publisher = node.create_publisher(self.blank, source.topic, QUEUE_DEPTH)

    def message(self, sample: Measurement) -> Any:
        """Return the message for a measurement."""
        message = self.blank()
        encode(self.source, self.type_name, sample, message, self._frame)
        return message


class Playback:
    """Keeps time. The node's services stay responsive while it waits."""

    def __init__(self, node: Node, speed: float, *, with_clock: bool) -> None:
        self._node, self._speed = node, speed
        self._clock = node.create_publisher(Clock, "/clock", 10) if with_clock else None
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)
        self._window = Window(node, self._hold) if with_clock else None
        self._start: tuple[float, int] | None = None
        self._ticked = self._previous = (0.0, 0)

    def wait_until(self, ready: Callable[[], bool], longest: float) -> bool:
        """Wait for subscribers, and return whether they came."""
        deadline = time.monotonic() + longest
        while not ready() and time.monotonic() < deadline:
            self._spin(0.05)
        time.sleep(_MATCHING_SECONDS)
        return ready()

    def wait_for_design(self) -> None:
        """A run is the same each time only if the node has its gains from the start."""
        while is_designing(self._node):
            self._spin(0.05)

    def reach(self, time_ns: int) -> None:
        """Return when it is time to publish what arrives at `time_ns`."""
        check_signals()
        if self._window:
            self._window.admit(time_ns)
        wall_start, first = self._start = self._start or (time.monotonic(), time_ns)
        due = wall_start + (time_ns - first) / NS / self._speed
        previous_due, previous_ns = self._previous
        # Never slower than real time, however dense the messages are.
        interval = min(_SHORTEST_INTERVAL, (time_ns - previous_ns) / NS)
        due = max(due, max(previous_due, time.monotonic() - _LONGEST_CATCH_UP) + interval)
        self._previous = (due, time_ns)
        while (left := due - time.monotonic()) > 0:
            self._tick(time_ns - round(left * self._speed * NS))
            if left > 0.002:
                self._spin(min(left - 0.001, _CLOCK_SECONDS))
            else:
                time.sleep(left)
        self._tick(time_ns)

    def finish(self, publishers: Iterable[Any]) -> None:
        """Let the last messages leave, and be fused."""
        if self._window:
            self._window.drain()
        for publisher in publishers:
            publisher.wait_for_all_acked(Duration(seconds=2))
        time.sleep(_MATCHING_SECONDS)

    def _hold(self) -> None:
        """The node reports by the clock, so that must have reached the last message."""
        if self._clock:
            self._ticked = time.monotonic(), max(self._ticked[1], self._previous[1])
            self._clock.publish(clock_message(self._ticked[1]))
        self._spin(_CLOCK_SECONDS)

    def _spin(self, seconds: float) -> None:
        check_signals()
        self._executor.spin_once(timeout_sec=seconds)

    def _tick(self, time_ns: int) -> None:
        now, (last_wall, last_time) = time.monotonic(), self._ticked
        stale = now - last_wall >= _CLOCK_SECONDS or time_ns - last_time >= NS // 4
        if self._clock and stale and time_ns > last_time:
            self._clock.publish(clock_message(time_ns))
            self._ticked = (now, time_ns)
