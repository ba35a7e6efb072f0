"""The vehicle's transforms, as REP 105 lays them out: map → odom → base_link."""

from operator import itemgetter
from typing import Any

from geometry_msgs.msg import TransformStamped
from rclpy.node import Node

from mrkf_ros.config.settings import Config
from mrkf_ros.fusion.estimate import Estimate
from mrkf_ros.fusion.odom import DeadReckoning, Pose, PoseTrail
from mrkf_ros.models.model import Ground
from mrkf_ros.nodes import endpoints
from mrkf_ros.nodes.message_types import TF, find_message_class
from mrkf_ros.sensors.fields import ODOMETRY, set_header, stamp_of
from mrkf_ros.sensors.orientation import set_yaw, yaw_of
from mrkf_ros.sensors.sensor import Source


class Transforms:
    """Broadcasts map→odom, and odom→base_link too unless another node owns it."""

    def __init__(self, node: Node, config: Config, ground: Ground) -> None:
        self._node, self._source = node, config["odom_source"]
        self._map, self._odom, self._base = (
            config[f"{f}_frame"] for f in ("map", "odom", "base_link")
        )
        self._wheel = ground.odometer
        if self._wheel is None and self._source != "tf":
            self._source = "own"
        self._planar = itemgetter(*(config.indices[q] for q in ("x", "y", "yaw", "vx", "yaw_rate")))
        self._own, self._theirs = DeadReckoning(2 * config.dt), PoseTrail()
        self._kind, self._publisher = find_message_class(TF), None
        if self._kind is None:
            node.get_logger().warning(
                "tf2_msgs is not installed, so no transforms are published; all else runs. "
                "Install it, or set publish_tf: false."
            )
            return
        self._publisher = endpoints.publisher(node, self._kind, "/tf", 100)
        if self._source == "tf":
            endpoints.subscription(node, self._kind, "/tf", self._on_tf)

    def note_message(
        self, source: Source, type_name: str, message: Any, receipt: int | None
    ) -> None:
        """Learn from the wheel sensor's messages who owns odom→base_link, and its value."""
        if self._wheel is None or source.name != self._wheel.name:
            return
        if self._source == "auto" or (self._source == "wheel" and type_name != ODOMETRY):
            self._source = "wheel" if type_name == ODOMETRY else "own"
            owner = f"the publisher of {source.topic}" if type_name == ODOMETRY else "this node"
            self._node.get_logger().info(
                f"{source.topic} is a {type_name}, so {self._odom}→{self._base} is left to "
                f"{owner}. odom_source changes that."
            )
        if self._source == "wheel":
            pose = message.pose.pose
            self._theirs.add(
                stamp_of(message) or receipt or 0, _pose(pose.position, pose.orientation)
            )

    def publish(self, estimate: Estimate) -> None:
        """Broadcast the transforms of a step."""
        if self._publisher is None:
            return
        (east, north, heading, speed, yaw_rate), stamp = (
            self._planar(estimate.state),
            estimate.stamp_ns,
        )
        transforms = []
        if self._source == "own":
            in_odom: Pose | None = self._own.advance(stamp, speed, yaw_rate)
        else:
            in_odom = self._theirs.at(stamp)
        if in_odom is None:
            return
        in_map = Pose(complex(east, north), heading)
        transforms.append(transform(stamp, self._map, self._odom, in_map.without(in_odom)))
        if self._source == "own":
            transforms.append(transform(stamp, self._odom, self._base, in_odom))
        self._publisher.publish(self._kind(transforms=transforms))

    def _on_tf(self, message: Any) -> None:
        for link in message.transforms:
            if (link.header.frame_id, link.child_frame_id) == (self._odom, self._base):
                pose = _pose(link.transform.translation, link.transform.rotation)
                self._theirs.add(stamp_of(link) or 0, pose)


def transform(stamp: int, parent: str, child: str, pose: Pose) -> Any:
    """Return a planar pose as a TransformStamped."""
    message = TransformStamped(child_frame_id=child)
    set_header(message, stamp, parent)
    translation = message.transform.translation
    translation.x, translation.y = pose.position.real, pose.position.imag
    set_yaw(message.transform.rotation, pose.heading)
    return message


def _pose(position: Any, rotation: Any) -> Pose:
    return Pose(complex(position.x, position.y), yaw_of(rotation))
