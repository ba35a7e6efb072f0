"""The topics /tf and /tf_static, without tf2_ros."""

from collections import deque
from collections.abc import Callable, Collection, Iterator
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message

from mrkf_ros.config.settings import Config
from mrkf_ros.fusion.odom import Pose
from mrkf_ros.nodes import endpoints
from mrkf_ros.nodes.message_types import find_message_class
from mrkf_ros.recordings import cdr
from mrkf_ros.sensors.fields import TF, fits_header
from mrkf_ros.sensors.orientation import yaw_of
from mrkf_ros.sensors.static_tree import frame_name

# Messages on /tf that are kept between two looks, and those of our own that are remembered.
_OVERHEARD, _REMEMBERED = 200, 1000
# Stamp, parent, child, and the translation with the quaternion.
Link = tuple[int, str, str, tuple[float, ...]]


class Tf:
    """`kind` is TFMessage. `on_static` gets each message of /tf_static."""

    def __init__(
        self, node: Node, kind: Any, on_static: Callable[[Any], None], *, publishes: bool
    ) -> None:
        self._node, self._kind = node, kind
        self._sent: deque[bytes] = deque(maxlen=_REMEMBERED)
        self._ear: Any = None
        latched = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        endpoints.subscription(node, kind, "/tf_static", on_static, latched)
        if publishes:
            self._publisher = endpoints.publisher(node, kind, "/tf", 100)
            self.listen()

    def listen(self) -> None:
        """Subscribe to /tf, for `overheard`."""
        lossy = QoSProfile(depth=_OVERHEARD, reliability=ReliabilityPolicy.BEST_EFFORT)
        self._ear = self._ear or endpoints.polled(self._node, self._kind, "/tf", lossy)

    def send(self, links: list[Link]) -> None:
        """Publish some transforms."""
        if links := [link for link in links if fits_header(link[0])]:
            self._sent.append(tf_message(links))
            self._publisher.publish(self._sent[-1])

    def overheard(self, children: Collection[str]) -> Iterator[Any]:
        """Yield the transforms to these frames that others have published since the last call."""
        names = [name.encode() for name in children]
        for data, _ in endpoints.waiting(self._ear, raw=True):
            if any(name in data for name in names) and data not in reversed(self._sent):
                for link in _links(data, self._kind):
                    if frame_name(link.child_frame_id) in children:
                        yield link


def open_tf(node: Node, config: Config, on_static: Callable[[Any], None]) -> Tf | None:
    """Return the topics, if their type is installed."""
    if kind := find_message_class(TF):
        return Tf(node, kind, on_static, publishes=config["publish_tf"])
    if config["publish_tf"]:
        node.get_logger().warning(
            "tf2_msgs is not installed, so no transforms are published or read; all else runs. "
            "Install it, or set publish_tf: false."
        )
    return None


def tf_message(links: list[Link]) -> bytes:
    """Return a serialised TFMessage."""
    return cdr.tf_message((t, (parent, child), pose) for t, parent, child, pose in links)


def _links(data: bytes, kind: Any) -> Any:
    try:
        return deserialize_message(data, kind).transforms
    except (RuntimeError, ValueError):
        return ()


def pose_of(position: Any, rotation: Any) -> Pose:
    """Return the planar part of a point and a quaternion."""
    return Pose(complex(position.x, position.y), yaw_of(rotation))
