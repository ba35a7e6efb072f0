"""The topics /tf and /tf_static, without tf2_ros."""

from collections import deque
from collections.abc import Callable, Collection, Iterator
from typing import Any

from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message

from mrkf_ros.fusion.odom import Pose
from mrkf_ros.nodes import endpoints
from mrkf_ros.sensors.fields import fits_header, set_header, stamp_of
from mrkf_ros.sensors.orientation import set_yaw, yaw_of
from mrkf_ros.sensors.static_tree import frame_name

# Messages on /tf that are kept between two looks, and those of our own that are remembered.
_OVERHEARD, _REMEMBERED = 200, 1000
# Stamp, parent, child and pose.
Link = tuple[int, str, str, Pose]


class Tf:
    """`kind` is TFMessage. `on_static` gets each message of /tf_static."""

    def __init__(
        self, node: Node, kind: Any, on_static: Callable[[Any], None], *, publishes: bool
    ) -> None:
        self._node, self._kind, self._following = node, kind, False
        self._sent: deque[tuple[int, str, float]] = deque(maxlen=_REMEMBERED)
        self._was_alone = False
        # By number of links. Making a message costs more than filling it.
        self._messages = [
            kind(transforms=[TransformStamped() for _ in range(count)]) for count in range(3)
        ]
        latched = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        endpoints.subscription(node, kind, "/tf_static", on_static, latched)
        if publishes:
            self._publisher = endpoints.publisher(node, kind, "/tf", 100)
            lossy = QoSProfile(depth=_OVERHEARD, reliability=ReliabilityPolicy.BEST_EFFORT)
            self._ear = endpoints.subscription(node, kind, "/tf", lambda message: None, lossy)
            # It is polled. An executor would wake for each of our own transforms.
            node._subscriptions.remove(self._ear)

    def send(self, links: list[Link]) -> None:
        """Publish one or two transforms."""
        if links := [link for link in links if fits_header(link[0])]:
            message = self._messages[len(links)]
            for each, (stamp, parent, child, pose) in zip(message.transforms, links, strict=True):
                self._sent.append((stamp, child, pose.position.real))
                _fill(each, stamp, parent, child, pose)
            self._publisher.publish(message)

    def follow(self, on_link: Callable[[Any], None]) -> None:
        """Call a function with every transform that others publish, from now on."""

        def on_message(message: Any) -> None:
            for link in filter(self._is_theirs, message.transforms):
                on_link(link)

        if not self._following:
            self._following = True
            endpoints.subscription(self._node, self._kind, "/tf", on_message)

    def overheard(self, children: Collection[str]) -> Iterator[Any]:
        """Yield the transforms to these frames that others have published since the last call."""
        alone = self._node.count_publishers(self._ear.topic_name) < 2
        was_alone, self._was_alone = self._was_alone, alone
        if alone and was_alone:
            return
        names, waiting = [name.encode() for name in children], list[bytes]()
        with self._ear.handle:
            while len(waiting) < _OVERHEARD and (
                taken := self._ear.handle.take_message(self._kind, True)
            ):
                waiting.append(taken[0])
        for data in () if alone else waiting:
            if any(name in data for name in names):
                for link in deserialize_message(data, self._kind).transforms:
                    if frame_name(link.child_frame_id) in children and self._is_theirs(link):
                        yield link

    def _is_theirs(self, link: Any) -> bool:
        key = (stamp_of(link) or 0, link.child_frame_id, link.transform.translation.x)
        return key not in reversed(self._sent)


def transform(stamp: int, parent: str, child: str, pose: Pose) -> Any:
    """Return a planar pose as a TransformStamped."""
    return _fill(TransformStamped(), stamp, parent, child, pose)


def _fill(message: Any, stamp: int, parent: str, child: str, pose: Pose) -> Any:
    set_header(message, stamp, parent)
    message.child_frame_id, translation = child, message.transform.translation
    translation.x, translation.y = pose.position.real, pose.position.imag
    set_yaw(message.transform.rotation, pose.heading)
    return message


def pose_of(position: Any, rotation: Any) -> Pose:
    """Return the planar part of a point and a quaternion."""
    return Pose(complex(position.x, position.y), yaw_of(rotation))
