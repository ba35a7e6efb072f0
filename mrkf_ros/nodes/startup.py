"""The node's first design. It hears its sensors meanwhile, and lets others know that it is busy."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rclpy.node import Node

from mrkf_ros.config.settings import Config
from mrkf_ros.design.result import Design
from mrkf_ros.design.storage import load_design
from mrkf_ros.design.worker import DesignProcess
from mrkf_ros.nodes import endpoints

# A topic that has a publisher, and no messages, until the node is ready.
_BUSY = "_mrkf_designing"
# Seconds between two polls, which bounds the error of a time of receipt; and polls to a status.
_POLL, _POLLS_A_STATUS = 0.02, 50


@contextmanager
def while_designing(node: Node) -> Iterator[None]:
    """Make `is_designing` true in the namespace, for all who see endpoints made in the block."""
    flag = node.create_publisher(DiagnosticStatus, _BUSY, 1)
    try:
        yield
    finally:
        node.destroy_publisher(flag)


def is_designing(node: Node) -> bool:
    """Whether a fusion node in this node's namespace is not ready yet."""
    return bool(node.count_publishers(node.resolve_topic_name(_BUSY)))


def first_design(node: Node, config: Config, poll: Callable[[], None]) -> Design:
    """Return the saved design or a new one, and call `poll` until then."""
    if config["design.file"]:
        return load_design(config["design.file"], config)
    node.get_logger().info("Designing the gains. Messages are kept meanwhile.")
    publisher, name = (
        endpoints.publisher(node, DiagnosticArray, "/diagnostics", 10),
        node.get_fully_qualified_name(),
    )
    status = DiagnosticStatus(
        name=f"{name.lstrip('/')}: design", message="designing the gains", hardware_id=name
    )
    process, polls = DesignProcess(config), 0
    with ThreadPoolExecutor(1) as pool:
        try:
            job = pool.submit(process.result)
            while wait([job], _POLL).not_done:
                poll()
                if not (polls := polls + 1) % _POLLS_A_STATUS:
                    publisher.publish(DiagnosticArray(status=[status]))
            return job.result()
        finally:
            process.cancel()
            node.destroy_publisher(publisher)
