"""Sleeps until there is work, and has an executor serve requests only when there are some.

An executor builds its wait set in Python, and an object from each message. For a robot's sensors
that costs more than all of the estimation.
"""

from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node

from mrkf_ros.sensors.measurement import NS


class Waiter:
    """For one thread."""

    def __init__(self, node: Node) -> None:
        self._node, self._executor = node, SingleThreadedExecutor()
        self._executor.add_node(node)
        self._wait_set: Any = None
        self._size = (0, 0)
        self._find_callbacks()

    def wait(self, seconds: float, polled: list[Any]) -> bool:
        """Return after this time, or on a message to `polled`. True means that `serve` is due."""
        size = (len(self._subscriptions) + len(polled), len(self._services))
        if size[0] > self._size[0] or size[1] > self._size[1]:
            self._size, handle = size, self._node.context.handle
            self._wait_set = rclpy_implementation.WaitSet(size[0], 0, 0, 0, size[1], 0, handle)
        wait_set = self._wait_set
        wait_set.clear_entities()
        own = set(map(wait_set.add_subscription, self._subscriptions))
        for subscription in polled:
            wait_set.add_subscription(subscription.handle)
        for service in self._services:
            wait_set.add_service(service)
        wait_set.wait(max(0, round(seconds * NS)))
        return bool(wait_set.get_ready_entities("service")) or any(
            wait_set.is_ready("subscription", index) for index in own
        )

    def serve(self) -> None:
        """Run one callback."""
        self._executor.spin_once(timeout_sec=0)
        self._find_callbacks()

    def close(self) -> None:
        """Let go of the node."""
        self._wait_set = None
        self._executor.shutdown()

    def _find_callbacks(self) -> None:
        # rclpy's own subscription to /clock would have the executor run at every tick.
        self._subscriptions = [
            s.handle for s in self._node.subscriptions if s.msg_type.__name__ != "Clock"
        ]
        self._services = [service.handle for service in self._node.services]
