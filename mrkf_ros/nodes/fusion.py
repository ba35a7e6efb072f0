"""fusion_node: sensor messages in, estimates out."""

import math
import sys
import time
from collections import deque
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from mrkf_ros.config.settings import Config
from mrkf_ros.design.result import Design
from mrkf_ros.design.summary import headline
from mrkf_ros.fusion.engine import Engine
from mrkf_ros.nodes import endpoints
from mrkf_ros.nodes.controls import Controls
from mrkf_ros.nodes.diagnostics import Diagnostics
from mrkf_ros.nodes.executor import Executor
from mrkf_ros.nodes.geography import Geography
from mrkf_ros.nodes.inputs import Inputs
from mrkf_ros.nodes.message_types import find_message_class, find_service
from mrkf_ros.nodes.odom_frame import OdomFrame
from mrkf_ros.nodes.parameters import declare_config, describe, refusal_of_unknown
from mrkf_ros.nodes.publishing import Publishing
from mrkf_ros.nodes.retuning import Retuning
from mrkf_ros.nodes.runner import run_node
from mrkf_ros.nodes.startup import first_design, while_designing
from mrkf_ros.nodes.tf import Tf
from mrkf_ros.recordings.frames import Frames
from mrkf_ros.sensors.fields import TF
from mrkf_ros.sensors.measurement import NS
from mrkf_ros.sensors.sensor import Source

# Longer than the gaps between messages of a running robot.
_SILENCE_SECONDS = 0.25
# The timer's shortest period, which bounds the CPU that coasting takes.
_FASTEST_TICK = 0.02
# Bounds the memory: some minutes of a usual robot's messages.
_MOST_EARLY = 30_000
# Seconds after the first message by which /tf_static should have come.
_STATIC_SECONDS = 4.0


class FusionNode(Node):
    """Steps follow the messages' stamps. The node's clock only matters when all inputs stop."""

    def __init__(self) -> None:
        super().__init__("fusion_node")
        config = declare_config(self, live=True)
        log = self.get_logger()
        log.info(f"Settings: {describe(self, config)}")
        self._executor = Executor(config["executor"])
        # What comes while the gains are designed, with its time of receipt.
        self._early: deque[tuple[Source, Any, int | None]] | None = deque(maxlen=_MOST_EARLY)
        with while_designing(self):
            self._inputs = Inputs(
                self, config, self._on_message, is_in_order=self._executor.is_in_order
            )
            design = first_design(self, config, self._inputs.poll)
        for note in config.schedule.notes:
            log.info(note)
        self._engine = Engine(design, self._warn, inform=self._inform)
        self._retuning = Retuning(self, design, config, self._adopt, self._executor.soon)
        self._vehicle = self._frames_of(config) if config.model.ground else None
        self._publishing = Publishing(
            self, self._engine, self._now, self._vehicle, self._inputs.drain
        )
        self._controls = Controls(self, self._engine, self._publishing)
        self._geography = Geography(self, self._engine) if self._vehicle else None
        self._diagnostics = Diagnostics(self, self._engine, self._inputs, self._retuning)
        endpoints.warn_of_unused_overrides(self, [source.topic for source in config.sources])
        self._first_message = math.inf
        self._last_message, self._next_report = -math.inf, 0.0
        self._timer = self.create_timer(
            1.0, self._on_timer, clock=Clock(clock_type=ClockType.STEADY_TIME)
        )
        log.info(f"Ready: {headline(design)}")
        early, self._early = self._early, None
        if len(early) == _MOST_EARLY:
            log.warning(f"Only the last {_MOST_EARLY} messages were kept. Set design.file.")
        for arrival in early:
            self._fuse(*arrival)

    def run(self) -> None:
        """Spin until ROS shuts down."""
        try:
            self._executor.spin(self)
        finally:
            self._retuning.cancel()

    def set_parameters_atomically(self, parameter_list: list[Any]) -> SetParametersResult:
        """Both services end here. rclpy's own refusal of an unknown name has no remedy."""
        if reason := refusal_of_unknown(self, [parameter.name for parameter in parameter_list]):
            return SetParametersResult(successful=False, reason=reason)
        return super().set_parameters_atomically(parameter_list)

    # rclpy ties a severity to the line that logs, so each needs its own.
    def _inform(self, text: str) -> None:
        self.get_logger().info(text)

    def _warn(self, text: str) -> None:
        self.get_logger().warning(text)

    def _now(self) -> int | None:
        """Return ROS time, or None while simulated time has not started."""
        return self.get_clock().now().nanoseconds or None

    def _frames_of(self, config: Config) -> tuple[Frames, OdomFrame]:
        log, kind, publishes = self.get_logger(), find_message_class(TF), config["publish_tf"]
        frames = Frames(config, self._inform, self._warn)

        def on_static(message: Any) -> None:
            if settings := frames.note_static(message):
                self._retuning.impose(settings)

        if publishes and not kind:
            log.warning(
                "tf2_msgs is not installed, so no transforms are published or read; all else runs. "
                "Install it, or set publish_tf: false."
            )
        if not find_service("FromLL"):
            log.info("robot_localization is not installed, so nor are the types of its services.")
        tf = Tf(self, kind, on_static, publishes=publishes) if kind else None
        return frames, OdomFrame(self, config, frames, tf)

    def _adopt(self, design: Design) -> None:
        self._engine.retune(design)
        self._inputs.configure(design.config)

    def _on_message(self, source: Source, message: Any) -> None:
        if self._early is None:
            self._fuse(source, message, self._now())
        else:
            self._early.append((source, message, self._now()))

    def _fuse(self, source: Source, message: Any, receipt: int | None) -> None:
        self._last_message = time.monotonic()
        self._first_message = min(self._first_message, self._last_message)
        if self._vehicle:
            (frames, odom), type_name = self._vehicle, self._inputs.types[source.name]
            if settings := frames.note_message(source, type_name, message):
                self._retuning.impose(settings)
            odom.note_message(source, type_name, message, receipt)
        if self._controls.pause:
            return
        sample = self._inputs.decoders[source.name](message, receipt)
        self._publishing.publish(self._engine.add(sample))
        if self._geography and sample.fix_status is not None:
            self._publishing.publish_fix(sample)
            self._geography.release()

    def _is_silent(self) -> bool:
        return time.monotonic() - self._last_message > _SILENCE_SECONDS

    def _on_timer(self) -> None:
        """Report once a second. While all inputs are silent, tick at every step and predict."""
        if self._is_silent():
            self._inputs.drain()
        coasted, now = None, self._now()
        if now and self._is_silent() and not self._controls.pause:
            coasted = self._engine.coast(now)
            self._publishing.publish(coasted or [])
        period = 1.0 if coasted is None else min(max(self._engine.config.dt, _FASTEST_TICK), 1.0)
        self._timer.timer_period_ns = round(period * NS)
        if time.monotonic() >= self._next_report:
            self._next_report = time.monotonic() + 0.95
            self._diagnostics.report(self._controls.pause)
            if self._geography:
                self._geography.release()
            if self._vehicle and time.monotonic() > self._first_message + _STATIC_SECONDS:
                self._vehicle[0].warn_of_loose_frames()


def main() -> int:
    """Run the node."""
    return run_node(FusionNode, FusionNode.run)


if __name__ == "__main__":
    sys.exit(main())
