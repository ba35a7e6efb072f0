"""The topics that go out once a step, and odometry/gps, which goes out with each fix."""

import cmath
from typing import Any

from nav_msgs.msg import Odometry
from rclpy.node import Node

from mrkf_ros.fusion.engine import Engine
from mrkf_ros.fusion.estimate import Estimate
from mrkf_ros.nodes import endpoints
from mrkf_ros.nodes.message_types import message_class
from mrkf_ros.recordings import cdr
from mrkf_ros.recordings.frames import Frames
from mrkf_ros.recordings.outputs import FILTERED, Outputs
from mrkf_ros.sensors.fields import fits_header, set_header
from mrkf_ros.sensors.measurement import Measurement

DEPTH = 1000
# In m²: that of an altitude that is not known.
_UNKNOWN = 1e6


class Publishing:
    """A vehicle has `frames`, and `PoseOutput` publishes its odometry/filtered."""

    def __init__(self, node: Node, engine: Engine, frames: Frames | None) -> None:
        self._engine, self._frames, config = engine, frames, engine.config
        self._filler = Outputs(config)
        self._topics: list[tuple[Any, Any, Any]] = [
            (o.fill, kind(), endpoints.publisher(node, kind, o.topic, DEPTH))
            for o in self._filler.topics
            if o.topic != FILTERED
            for kind in [message_class(o.type, o.topic)]
        ]
        if config.positions or not frames:
            topic = "odometry/gps" if frames else FILTERED
            self._odometry = endpoints.publisher(node, Odometry, topic, DEPTH)
        self._receiver = next((c.sensor.name for c in config.channels if c.kind.is_position), None)

    def publish(self, estimate: Estimate) -> None:
        """Publish a step's estimate."""
        filler = self._filler
        if self._frames:
            filler.world, filler.base = self._frames.world, self._frames.base
        elif self._odometry.get_subscription_count():
            parts = filler.odometry(estimate.state, estimate.covariance)
            self._odometry.publish(
                cdr.odometry(estimate.stamp_ns, (filler.world, filler.base), *parts)
            )
        for fill, message, publisher in self._topics:
            if publisher.get_subscription_count() and fill(message, estimate):
                publisher.publish(message)

    def publish_fix(self, sample: Measurement) -> None:
        """Publish base_link's position by a fix that the engine has just taken."""
        if not self._frames or sample.sensor != self._receiver:
            return
        engine, fix, publisher = self._engine, self._engine.projection.last, self._odometry
        if fix is None or fix.values != sample.values[:3] or not publisher.get_subscription_count():
            return
        message, config, latest = Odometry(), engine.config, engine.latest
        if not fits_header(stamp := engine.last_stamp(sample.sensor) or 0):
            return
        place, arm = fix.place, complex(*config[f"sensors.{sample.sensor}.lever_arm"][:2])
        if latest and latest.mode != "heading unknown":
            place, arm = place - arm * cmath.rect(1, latest.state[config.indices["yaw"]]), 0j
        set_header(message, stamp, self._frames.world)
        message.child_frame_id, position = self._frames.base, message.pose.pose.position
        position.x, position.y = place.real, place.imag
        position.z = 0.0 if config["zero_altitude"] else fix.height
        usual = config[f"sensors.{sample.sensor}.R"][0][0]
        reported = [v if 0 < v < _UNKNOWN else usual for v in (sample.variances or (0, 0))[:2]]
        variances = [variance + abs(arm) ** 2 / 2 for variance in reported]
        message.pose.covariance[::7] = [*variances, *[_UNKNOWN] * 4]
        publisher.publish(message)
