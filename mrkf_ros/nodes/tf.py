"""The topics /tf and /tf_static, without tf2_ros."""

from collections import deque
from collections.abc import Callable, Collection, Iterator
from typing import Any

from geometry_msgs.msg import TransformStamped
from rclpy.callback_groups import CallbackGroup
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


class _Unattended(CallbackGroup):
    """Keeps a subscription from the default executor, which is slow to wake for each message."""

    def can_execute(self, entity: Any) -> bool:
        return False

    def beginning_execution(self, entity: Any) -> bool:
        return False

    def ending_execution(self, entity: Any) -> None:
        pass


class Tf:
    """`kind` is TFMessage. `on_static` gets each message of /tf_static."""

    def __init__(
        self, node: Node, kind: Any, on_static: Callable[[Any], None], *, publishes: bool
    ) -> None:
        self._node, self._kind, self._following = node, kind, False
        self._sent: deque[tuple[int, str, float]] = deque(maxlen=_REMEMBERED)
        self._heard: deque[bytes] = deque(maxlen=_OVERHEARD)
        latched = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        endpoints.subscription(node, kind, "/tf_static", on_static, latched)
        if publishes:
            self._publisher = endpoints.publisher(node, kind, "/tf", 100)
            lossy = QoSProfile(depth=_OVERHEARD, reliability=ReliabilityPolicy.BEST_EFFORT)
            self._ear = endpoints.subscription(
                node, kind, "/tf", self._overhear, lossy, callback_group=_Unattended(), raw=True
            )

    def send(self, links: list[Link]) -> None:
        """Publish transforms."""
        if links := [link for link in links if fits_header(link[0])]:
            self._sent.extend((stamp, child, pose.position.real) for stamp, _, child, pose in links)
            self._publisher.publish(self._kind(transforms=[transform(*link) for link in links]))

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
        names, waiting = [name.encode() for name in children], list(self._heard)
        self._heard.clear()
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

    def _overhear(self, data: bytes) -> None:
        self._heard.append(data)

    def _is_theirs(self, link: Any) -> bool:
        key = (stamp_of(link) or 0, link.child_frame_id, link.transform.translation.x)
        return key not in reversed(self._sent)


def transform(stamp: int, parent: str, child: str, pose: Pose) -> Any:
    """Return a planar pose as a TransformStamped."""
    message = TransformStamped(child_frame_id=child)
    set_header(message, stamp, parent)
    translation = message.transform.translation
    translation.x, translation.y = pose.position.real, pose.position.imag
    set_yaw(message.transform.rotation, pose.heading)
    return message


def pose_of(position: Any, rotation: Any) -> Pose:
    """Return the planar part of a point and a quaternion."""
    return Pose(complex(position.x, position.y), yaw_of(rotation))
