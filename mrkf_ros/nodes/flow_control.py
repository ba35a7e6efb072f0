"""Keeps a simulated clock from outrunning the fusion node.

The node's inputs are best effort, and it sheds what it cannot work off. So it reports how far it
has fused, and `mrkf play` and the simulator wait for it.
"""

import time
from collections import deque
from collections.abc import Callable

from rclpy.node import Node
from rosgraph_msgs.msg import Clock

from mrkf_ros.sensors.measurement import NS

TOPIC = "_mrkf_fused_until"
# Messages that may be under way: a tenth of a second's work, and far fewer than any queue holds.
_WINDOW = 300
# Seconds. A node that takes longer hangs or follows another clock, and is no longer waited for.
_PATIENCE = 10.0


def clock_message(time_ns: int) -> Clock:
    """Return a time as on /clock."""
    message = Clock()
    message.clock.sec, message.clock.nanosec = divmod(time_ns, NS)
    return message


class Acknowledger:
    """The fusion node's side."""

    def __init__(self, node: Node) -> None:
        self._publisher, self._last = node.create_publisher(Clock, TOPIC, 1), (0, 0.0)

    @property
    def has_listener(self) -> bool:
        """Whether a sender follows the reports."""
        return bool(self._publisher.get_subscription_count())

    def report(self, time_ns: int | None) -> None:
        """Say that all which arrived before this ROS time is fused and published."""
        if not time_ns or not self.has_listener:
            return
        # The same time is repeated now and then, for a listener that was still connecting.
        if time_ns != self._last[0] or time.monotonic() > self._last[1] + 0.2:
            self._publisher.publish(clock_message(time_ns))
            self._last = time_ns, time.monotonic()


class Window:
    """The sender's side. `idle` is called while it waits, and must spin the node."""

    def __init__(self, node: Node, idle: Callable[[], None]) -> None:
        self._node, self._idle = node, idle
        self._topic = node.create_subscription(Clock, TOPIC, self._on_report, 1).topic_name
        self._sent: deque[int] = deque(maxlen=_WINDOW)
        self._fused_until = self._given_up_at = 0

    def admit(self, time_ns: int) -> None:
        """Return once there is room for a message of this time."""
        if len(self._sent) == _WINDOW:
            self._wait_for(self._sent[0])
        self._sent.append(time_ns)

    def drain(self) -> None:
        """Return once the node has fused every message."""
        if self._sent:
            self._wait_for(self._sent[-1])

    def _wait_for(self, time_ns: int) -> None:
        deadline = time.monotonic() + _PATIENCE
        while self._given_up_at <= self._fused_until < time_ns:
            if not self._node.count_publishers(self._topic):
                return
            self._idle()
            if time.monotonic() > deadline:
                self._given_up_at = time_ns

    def _on_report(self, message: Clock) -> None:
        self._fused_until = message.clock.sec * NS + message.clock.nanosec
