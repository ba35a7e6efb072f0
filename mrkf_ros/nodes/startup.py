"""The time until the node has its first gains, of which it lets others know."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from itertools import count
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rclpy.node import Node

from mrkf_ros.config.settings import Config
from mrkf_ros.design.result import Design
from mrkf_ros.design.storage import load_design
from mrkf_ros.design.worker import DesignProcess
from mrkf_ros.nodes import endpoints
from mrkf_ros.nodes.runner import check_signals

# A topic that has a publisher, and no messages, until the node is ready.
_BUSY = "_mrkf_designing"
# Seconds between two polls, and polls to a status.
_POLL, _POLLS_A_STATUS = 0.02, 50


def is_designing(node: Node) -> bool:
    """Whether a fusion node in this node's namespace is not ready yet."""
    return bool(node.count_publishers(node.resolve_topic_name(_BUSY)))


class Startup:
    """Until `finish`, `is_designing` is true for all who see endpoints made after this."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._flag: Any = node.create_publisher(DiagnosticStatus, _BUSY, 1)
        self._publisher = endpoints.publisher(node, DiagnosticArray, "/diagnostics", 10)

    def first_design(self, config: Config, poll: Callable[[], None]) -> Design:
        """Return a design to start on. If that takes time, call `poll` meanwhile."""
        if config["design.file"]:
            return load_design(config["design.file"], config)
        if config.model.ground:
            self._node.get_logger().info("Designing the gains. Computed ones serve meanwhile.")
            return Design(config, ())
        self._node.get_logger().info("Designing the gains. Messages are kept meanwhile.")
        process = DesignProcess(config)
        with ThreadPoolExecutor(1) as pool:
            try:
                job, polls = pool.submit(process.result), count(1)
                while wait([job], _POLL).not_done:
                    check_signals()
                    poll()
                    if not next(polls) % _POLLS_A_STATUS:
                        self.report()
                return job.result()
            finally:
                process.cancel()

    def report(self) -> None:
        """Publish the status, unless the node is ready."""
        if self._flag:
            name = self._node.get_fully_qualified_name()
            status = DiagnosticStatus(
                name=f"{name.lstrip('/')}: design", message="designing the gains", hardware_id=name
            )
            self._publisher.publish(DiagnosticArray(status=[status]))

    def finish(self, headline: Callable[[], str]) -> None:
        """Say that the node is ready, once."""
        if self._flag:
            self._node.destroy_publisher(self._flag)
            self._node.destroy_publisher(self._publisher)
            self._flag = None
            self._node.get_logger().info(f"Ready: {headline()}")
