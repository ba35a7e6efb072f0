"""fusion_node: sensor messages in, estimates out."""

import sys
import time
from typing import Any

import numpy as np
import rclpy
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from std_srvs.srv import Empty

from mrkf_ros.config.settings import Config
from mrkf_ros.design.result import Design
from mrkf_ros.design.storage import load_design
from mrkf_ros.design.summary import headline
from mrkf_ros.design.worker import DesignProcess
from mrkf_ros.errors import MrkfError
from mrkf_ros.fusion.engine import Engine
from mrkf_ros.fusion.estimate import Estimate
from mrkf_ros.nodes import endpoints
from mrkf_ros.nodes.diagnostics import Diagnostics
from mrkf_ros.nodes.inputs import Inputs
from mrkf_ros.nodes.message_types import message_class
from mrkf_ros.nodes.parameters import current_values, declare_config, describe
from mrkf_ros.nodes.retuning import Retuning
from mrkf_ros.nodes.runner import run_node
from mrkf_ros.nodes.transforms import Transforms
from mrkf_ros.recordings.messages import Decoder
from mrkf_ros.recordings.outputs import Outputs
from mrkf_ros.sensors.fields import fits_header
from mrkf_ros.sensors.measurement import NS
from mrkf_ros.sensors.orientation import yaw_of
from mrkf_ros.sensors.sensor import Source

# Longer than the gaps between messages of a running robot.
_SILENCE_SECONDS = 0.25
# The timer's shortest period, which bounds the CPU that coasting takes.
_FASTEST_TICK = 0.02
_PLANAR_AXES = np.ix_([0, 1, 5], [0, 1, 5])


class FusionNode(Node):
    """Steps follow the messages' stamps. The node's clock only matters when all inputs stop."""

    def __init__(self) -> None:
        super().__init__("fusion_node")
        config = declare_config(self, live=True)
        log = self.get_logger()
        log.info(f"Settings: {describe(current_values(self, config))}")
        design = _first_design(config)
        for note in config.schedule.notes:
            log.warning(note)
        self._engine = Engine(design, lambda text: log.warning(text))
        self._retuning = Retuning(self, design, config, self._engine.retune)
        self._outputs = []
        for output in Outputs(config).topics:
            kind = message_class(output.type, output.topic)
            self._outputs.append(
                (output.fill, kind(), endpoints.publisher(self, kind, output.topic, 1000))
            )
        ground = config.model.ground
        self._transforms = (
            Transforms(self, config, ground) if ground and config["publish_tf"] else None
        )
        self.create_service(Empty, "reset", self._on_reset)
        if ground:
            self.create_subscription(PoseWithCovarianceStamped, "set_pose", self._on_set_pose, 1)
        self._inputs = Inputs(self, config, self._on_message)
        self._diagnostics = Diagnostics(self, self._engine, self._inputs, self._retuning)
        self._last_message, self._next_report = -np.inf, 0.0
        self._timer = self.create_timer(
            1.0, self._on_timer, clock=Clock(clock_type=ClockType.STEADY_TIME)
        )
        log.info(f"Ready: {headline(design)}")

    def run(self) -> None:
        """Spin until ROS shuts down."""
        try:
            rclpy.spin(self)
        finally:
            self._retuning.cancel()

    def _now(self) -> int | None:
        """Return ROS time, or None while simulated time has not started."""
        return self.get_clock().now().nanoseconds or None

    def _on_message(self, source: Source, decode: Decoder, message: Any) -> None:
        self._last_message, receipt = time.monotonic(), self._now()
        if self._transforms:
            self._transforms.note_message(source, self._inputs.types[source.name], message, receipt)
        self._publish(self._engine.add(decode(message, receipt)))

    def _publish(self, estimates: list[Estimate]) -> None:
        for estimate in estimates:
            if not fits_header(estimate.stamp_ns):
                continue
            for fill, message, publisher in self._outputs:
                if publisher.get_subscription_count() and fill(message, estimate):
                    publisher.publish(message)
            if self._transforms:
                self._transforms.publish(estimate)

    def _on_timer(self) -> None:
        """Report once a second. While all inputs are silent, tick at every step and predict."""
        self._inputs.drain()
        coasted, now = None, self._now()
        if now and time.monotonic() - self._last_message > _SILENCE_SECONDS:
            coasted = self._engine.coast(now)
            self._publish(coasted or [])
        period = 1.0 if coasted is None else min(max(self._engine.config.dt, _FASTEST_TICK), 1.0)
        self._timer.timer_period_ns = round(period * NS)
        if time.monotonic() >= self._next_report:
            self._next_report = time.monotonic() + 0.95
            self._diagnostics.report()

    def _on_reset(self, request: Any, response: Any) -> Any:
        self._engine.reset("the reset service was called")
        return response

    def _on_set_pose(self, message: Any) -> None:
        pose, frame = message.pose.pose, self._engine.config["map_frame"]
        try:
            if message.header.frame_id.lstrip("/") not in ("", frame):
                raise MrkfError(
                    f"It is in the frame {message.header.frame_id}. Give it in {frame}."
                )
            covariance = np.reshape(message.pose.covariance, (6, 6))[_PLANAR_AXES]
            self._engine.set_pose(
                (pose.position.x, pose.position.y, yaw_of(pose.orientation)), covariance
            )
            if self._engine.projection.frame is None:
                self.get_logger().warning(
                    "set_pose came before any fix. The first fix will replace its position, "
                    "and keep its heading."
                )
        except MrkfError as error:
            self.get_logger().error(f"A pose on set_pose was ignored. {error}")


def _first_design(config: Config) -> Design:
    if config["design.file"]:
        return load_design(config["design.file"], config)
    process = DesignProcess(config)
    try:
        return process.result()
    finally:
        process.cancel()


def main() -> int:
    """Run the node."""
    return run_node(FusionNode, FusionNode.run)


if __name__ == "__main__":
    sys.exit(main())
