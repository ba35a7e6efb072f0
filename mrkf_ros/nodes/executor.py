"""The fusion node's executor: rclpy's EventsExecutor where it is sound, which halves the CPU.

That one is experimental. It takes no guard conditions and no coroutines as services, ignores
callback groups, and gives no message info. So the node needs none of these.
"""

import importlib
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.task import Future
from rclpy.utilities import get_rmw_implementation_identifier

from mrkf_ros.errors import MrkfError

# Python's signal handlers run only between two spins.
_SPIN_SECONDS = 1.0


class Executor:
    """`choice` is the parameter `executor`. With `is_in_order`, messages come as they arrived."""

    def __init__(self, choice: str) -> None:
        events = _events_executor()
        if choice == "events" and not events:
            raise MrkfError("executor is events, which this rclpy lacks. Set it to auto.")
        # Other middleware has not been shown to raise one event for each message, in order.
        is_sound = events and "fastrtps" in get_rmw_implementation_identifier()
        self.is_in_order = choice == "events" or bool(choice == "auto" and is_sound)
        self._executor: Any = events() if self.is_in_order else SingleThreadedExecutor()
        # From any thread, it has a function called on the executor's.
        self.soon = self._executor.create_task

    def spin(self, node: Node) -> None:
        """Run until ROS shuts down."""
        self._executor.add_node(node)
        try:
            while rclpy.ok():
                self._executor.spin_until_future_complete(Future(), _SPIN_SECONDS)
        finally:
            self._executor.shutdown()


def _events_executor() -> Any:
    try:
        return importlib.import_module("rclpy.experimental").EventsExecutor
    except (ImportError, AttributeError):
        return None
