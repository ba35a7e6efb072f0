"""The node's output topics, at each step or at a rate of their own."""

import cmath
from collections.abc import Callable
from operator import itemgetter
from typing import Any

from nav_msgs.msg import Odometry
from rclpy.node import Node

from mrkf_ros.fusion.engine import Engine
from mrkf_ros.fusion.estimate import Estimate
from mrkf_ros.fusion.odom import Motion, Pose
from mrkf_ros.nodes import endpoints
from mrkf_ros.nodes.message_types import message_class
from mrkf_ros.nodes.odom_frame import OdomFrame
from mrkf_ros.recordings.frames import Frames
from mrkf_ros.recordings.outputs import FILTERED, Outputs
from mrkf_ros.sensors.fields import fits_header, set_header
from mrkf_ros.sensors.measurement import NS, Measurement
from mrkf_ros.sensors.orientation import set_yaw

_DEPTH = 1000
# A pose is carried forward for a step and this many seconds at most. Coasting lags half of that.
_FURTHEST_AHEAD = 1.0
# In m²: that of an altitude that is not known.
_UNKNOWN = 1e6


class Publishing:
    """A vehicle has `frames` and an `odom` frame. While `is_held`, the last pose is repeated.

    `catch_up` fuses the messages that wait.
    """

    def __init__(
        self,
        node: Node,
        engine: Engine,
        now: Callable[[], int | None],
        vehicle: tuple[Frames, OdomFrame] | None,
        catch_up: Callable[[], None],
    ) -> None:
        self._catch_up = catch_up
        self._engine, self._now, self._vehicle, config = engine, now, vehicle, engine.config
        self._filler, self.is_held = Outputs(config), False
        self._topics = {
            o.topic: (o.fill, kind(), endpoints.publisher(node, kind, o.topic, _DEPTH))
            for o in self._filler.topics
            for kind in [message_class(o.type, o.topic)]
        }
        self._last: tuple[Estimate, Motion] | None = None
        self._held_until = self._paced_until = -1
        self._rate: float = config.values.get("publish_rate") or 0.0
        if not vehicle:
            return
        _, self._pose_message, self._filtered = self._topics.pop(FILTERED)
        self._planar = itemgetter(*(config.indices[q] for q in ("x", "y", "yaw", "vx", "yaw_rate")))
        self._local, self._gps = (
            endpoints.publisher(node, Odometry, f"odometry/{name}", _DEPTH)
            for name in ("local", "gps")
        )
        self._receiver = next(c for c in config.channels if c.kind.is_position).sensor.name
        self._seconds_driven = 0.0
        self._timer = node.create_timer(1 / self._rate if self._rate else config.dt, self._on_timer)
        self.hold(is_held=False)

    def hold(self, *, is_held: bool) -> None:
        """Start or stop repeating the last pose."""
        self.is_held = is_held
        if self._vehicle:
            (self._timer.reset if is_held or self._rate else self._timer.cancel)()

    def publish(self, estimates: list[Estimate]) -> None:
        """Publish the estimates of some steps."""
        for estimate in estimates:
            if not fits_header(stamp := estimate.stamp_ns):
                continue
            if self._vehicle:
                self._filler.base = self._vehicle[0].base
                self._advance(estimate, self._vehicle[1])
            for fill, message, publisher in self._topics.values():
                if publisher.get_subscription_count() and fill(message, estimate):
                    publisher.publish(message)
            # The steps that bridge a hold would go back in time.
            if not self._rate and not 0 <= self._held_until - stamp < self._engine.longest_gap:
                self._publish_pose(stamp, stamp)

    def publish_fix(self, sample: Measurement) -> None:
        """Publish base_link's position by a fix that the engine has just taken."""
        if not self._vehicle or sample.sensor != self._receiver:
            return
        engine, fix = self._engine, self._engine.projection.last
        if fix is None or fix.values != sample.values[:3] or not self._gps.get_subscription_count():
            return
        message, config, latest = Odometry(), engine.config, engine.latest
        if not fits_header(stamp := engine.last_stamp(sample.sensor) or 0):
            return
        place, arm = fix.place, complex(*config[f"sensors.{sample.sensor}.lever_arm"])
        if latest and latest.mode != "heading unknown":
            place, arm = place - arm * cmath.rect(1, self._planar(latest.state)[2]), 0j
        set_header(message, stamp, config["map_frame"])
        message.child_frame_id, position = self._vehicle[0].base, message.pose.pose.position
        position.x, position.y = place.real, place.imag
        position.z = 0.0 if config["zero_altitude"] else fix.height
        usual = config[f"sensors.{sample.sensor}.R"][0][0]
        reported = [v if 0 < v < _UNKNOWN else usual for v in (sample.variances or (0, 0))[:2]]
        variances = [variance + abs(arm) ** 2 / 2 for variance in reported]
        message.pose.covariance[::7] = [*variances, *[_UNKNOWN] * 4]
        self._gps.publish(message)

    def _advance(self, estimate: Estimate, odom: OdomFrame) -> None:
        east, north, heading, *rates = self._planar(estimate.state)
        motion = Motion(estimate.stamp_ns, Pose(complex(east, north), heading), *rates)
        self._last = (estimate, motion)
        self._seconds_driven += self._engine.config.dt * (estimate.mode != "standstill")
        odom.advance(motion)

    def _on_timer(self) -> None:
        # Under load, simulated time overtakes the sensors' queues.
        self._catch_up()
        if self._last is None or (receipt := self._now()) is None:
            return
        now, last = self._engine.timeline.now(receipt), self._last[1].stamp
        # Unless time has gone back by much, stamps must rise.
        if 0 <= self._paced_until - now < NS or not fits_header(now):
            return
        if self.is_held:
            self._held_until = self._paced_until = now
            self._publish_pose(now, last)
        elif now - last < (self._engine.config.dt + _FURTHEST_AHEAD) * NS:
            self._paced_until = now
            self._publish_pose(now, now)

    def _publish_pose(self, stamp: int, at: int) -> None:
        """Publish the pose of the time `at`, with this stamp."""
        if not self._vehicle or not self._last:
            return
        (frames, odom), (estimate, motion), message = self._vehicle, self._last, self._pose_message
        listened = [p.get_subscription_count() for p in (self._filtered, self._local)]
        if any(listened):
            self._filler.fill_estimate(message, estimate)
        if listened[0]:
            self._filtered.publish(_placed(message, stamp, frames.map, motion.at(at)))
        if listened[1] and (local := odom.at(at)):
            config, covariance = self._engine.config, message.pose.covariance
            walks = [config[f"model.{name}_noise"] for name in ("position", "position", "heading")]
            covariance[[1, 5, 6, 11, 30, 31]] = 0.0
            covariance[[0, 7, 35]] = [w**2 * (self._seconds_driven + config.dt) for w in walks]
            self._local.publish(_placed(message, stamp, frames.odom, local))
        odom.broadcast(stamp, at)


def _placed(message: Any, stamp: int, frame: str, pose: Pose) -> Any:
    set_header(message, stamp, frame)
    position = message.pose.pose.position
    position.x, position.y = pose.position.real, pose.position.imag
    set_yaw(message.pose.pose.orientation, pose.heading)
    return message
