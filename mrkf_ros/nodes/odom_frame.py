"""The vehicle's pose in the odom frame, and its transforms: map → odom → base_link (REP 105)."""

import math
import time
from typing import Any

from rclpy.node import Node

from mrkf_ros.config.settings import Config
from mrkf_ros.fusion.odom import DeadReckoning, Motion, Pose, PoseTrail
from mrkf_ros.nodes.tf import Tf, pose_of
from mrkf_ros.recordings.frames import Frames
from mrkf_ros.sensors.fields import ODOMETRY, stamp_of
from mrkf_ros.sensors.measurement import NS
from mrkf_ros.sensors.sensor import Source
from mrkf_ros.sensors.static_tree import Placement, frame_name

# Seconds for which another node's transform is awaited or missed. Discovery takes up to two.
_PATIENCE = 3.0
# Seconds between two looks at who else publishes on /tf.
_LOOK_EVERY = 0.25
# In m and rad: more than interpolating between two poses gets wrong.
_SAME_PLACE, _SAME_HEADING = 0.03, 0.01


class OdomFrame:
    """Publishes the transforms that nobody else does. The pose in odom is from `source`."""

    def __init__(self, node: Node, config: Config, frames: Frames, tf: Tf | None) -> None:
        self._log, self._frames, self._tf = node.get_logger(), frames, tf
        self._chosen, self._publishes = config["odom_source"], bool(config["publish_tf"])
        self._wheel = config.model.ground.odometer if config.model.ground else None
        self.source: str = self._chosen if self._wheel or self._chosen == "tf" else "own"
        # The estimate itself is then the pose in odom, and there is no map.
        self._is_local = config.is_local
        if self._is_local and self.source == "auto":
            self.source = "own"
        self._own, self._theirs = DeadReckoning(2 * config.dt), PoseTrail()
        self._offset = round(config["transform_time_offset"] * NS)
        self._map_to_odom: Pose | None = None
        # The pose of base_link in odom at the last step.
        self.local: Pose | None = None
        # When another node was last seen to give each of the two a parent, by the steady clock.
        self._base_seen = self._odom_seen = self._looked = -_PATIENCE
        self._first_step = math.inf
        if tf and self.source == "tf":
            tf.listen()

    def note_message(
        self, source: Source, type_name: str, message: Any, receipt: int | None
    ) -> None:
        """Take the pose in the wheels' Odometry."""
        if self._wheel is None or source.name != self._wheel.name:
            return
        if self.source == "auto" or (self.source == "wheel" and type_name != ODOMETRY):
            self.source = "wheel" if type_name == ODOMETRY else "own"
        if self.source == "wheel":
            pose = pose_of(message.pose.pose.position, message.pose.pose.orientation)
            self._add(stamp_of(message) or receipt or 0, pose, self._frames.of_wheels)

    def advance(self, motion: Motion) -> None:
        """Take a step's estimate."""
        self.listen()
        self._first_step = self._looked if self._first_step == math.inf else self._first_step
        own = self._own.advance(motion.stamp, motion.speed, motion.yaw_rate)
        in_odom = own if self.source == "own" else self._theirs.at(motion.stamp)
        in_odom = motion.pose if self._is_local else in_odom
        if in_odom is not None:
            self.local, self._map_to_odom = in_odom, motion.pose.without(in_odom)

    def move_on(self, travel: Pose) -> None:
        """Have the next step start this far from the last, whatever time lies between them."""
        self._own.restart(self._own.pose.then(travel))

    def broadcast(self, stamp: int, in_odom: tuple[float, ...], height: float) -> None:
        """Publish base_link's translation and quaternion, and odom at this height in the map."""
        frames = self._frames
        if not (self._tf and self._publishes) or self._map_to_odom is None:
            return
        links = []
        has_parent = len(frames.tree.lineage(frames.odom)) > 1 or self._is_recent(self._odom_seen)
        if not (has_parent or self._is_local):
            links.append(
                (stamp + self._offset, frames.map, frames.odom, self._map_to_odom.spatial(height))
            )
        if self.source == "own" and frames.odom not in frames.tree.lineage(frames.base):
            if (root := frames.root) != frames.base:
                below = _placement(Pose().without(self._base_in(root)).spatial())
                origin, rotation = _placement(in_odom).then(below)
                in_odom = (*origin, *rotation)
            links.append((stamp, frames.odom, root, in_odom))
        self._tf.send(links)

    def listen(self) -> None:
        """Read /tf: at each call if the pose is from there, and else now and then."""
        now, frames = time.monotonic(), self._frames
        is_due = self._publishes and now > self._looked + _LOOK_EVERY
        if not self._tf or not (is_due or self.source == "tf"):
            return
        self._looked, root, parents = now, frames.root, list[str]()
        for link in self._tf.overheard((root, frames.odom)):
            parent, child = frame_name(link.header.frame_id), frame_name(link.child_frame_id)
            if child == frames.odom:
                self._odom_seen, parents = now, [parent]
            elif parent in (frames.map, frames.odom) or "odom" in parent.lower():
                self._base_seen = now
                frames.note_link(parent, frames.base, "/tf")
                self._follow(link)
            else:
                # A footprint under a body that tilts is no odom frame, but part of the vehicle.
                frames.tree.add(link)
        if self._publishes:
            self._share_out(parents or frames.tree.lineage(frames.odom)[1:2])

    def _share_out(self, parents: list[str]) -> None:
        """Leave each frame to whoever else gives it a parent, and take over where nobody does."""
        frames, root = self._frames, self._frames.root
        if parents and not self._is_local:
            frames.say(
                f"Another node publishes {parents[0]}→{frames.odom}, so this one does not publish "
                f"{frames.map}→{frames.odom} meanwhile. Stop that node, or set publish_tf: false."
            )
        link = f"{frames.odom}→{frames.root}"
        if self.source == "own" and self._is_recent(self._base_seen):
            self.source, self._theirs = "tf", PoseTrail()
            frames.say(
                f"Another node gives {root} a parent on /tf, so this one leaves {link} to it. Set "
                "odom_source: tf, or turn that node's transform off."
            )
        elif self.source != "own" and not self._is_recent(max(self._base_seen, self._first_step)):
            if self._chosen in ("wheel", "tf"):
                frames.say(
                    f"Nobody publishes {link}. Have the driver do so, or set odom_source: own."
                )
                return
            self.source = "own"
            self._own.pose = self.local or self._own.pose
            self._log.info(f"Nobody else publishes {link}, so this node does from now on.")

    def _follow(self, link: Any) -> None:
        """The wheels' pose stands for the transform only while the two are the same."""
        stamp, frames = stamp_of(link) or 0, self._frames
        pose = pose_of(link.transform.translation, link.transform.rotation)
        if self.source == "tf":
            self._add(stamp, pose, frames.root)
        if self.source != "wheel" or self._is_local or not self._theirs.spans(stamp):
            return
        pose, wheels = pose.then(self._base_in(frames.root)), self._theirs.at(stamp) or Pose()
        turn = math.remainder(pose.heading - wheels.heading, math.tau)
        if abs(pose.position - wheels.position) < _SAME_PLACE and abs(turn) < _SAME_HEADING:
            return
        text = f"{frames.odom}→{frames.root} on /tf is not the pose in the wheels' Odometry"
        if self._chosen == "wheel":
            frames.say(f"{text}, so {frames.map}→{frames.odom} is wrong. Set odom_source: tf.")
            return
        self.source, self._theirs = "tf", PoseTrail()
        self._log.info(f"{text}, so it is read from /tf.")

    def _is_recent(self, seen: float) -> bool:
        return self._looked - seen < _PATIENCE

    def _add(self, stamp: int, pose: Pose, frame: str) -> None:
        self._theirs.add(stamp, pose.then(self._base_in(frame)))

    def _base_in(self, frame: str) -> Pose:
        base = self._frames.base
        placement = self._frames.tree.placement(base, frame) if frame != base else None
        return Pose(complex(*placement.origin[:2]), placement.angles[2]) if placement else Pose()


def _placement(pose: tuple[float, ...]) -> Placement:
    *origin, x, y, z, w = pose
    return Placement(tuple(origin), (x, y, z, w))
