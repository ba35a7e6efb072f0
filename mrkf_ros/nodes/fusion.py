"""fusion_node: sensor messages in, estimates out."""

import gc
import math
import sys
import time
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.node import Node

from mrkf_ros.config.settings import Config
from mrkf_ros.design.result import Design
from mrkf_ros.fusion.engine import Engine
from mrkf_ros.fusion.estimate import Estimate
from mrkf_ros.nodes import endpoints
from mrkf_ros.nodes.backlog import OVERLOAD, Backlog
from mrkf_ros.nodes.controls import Controls
from mrkf_ros.nodes.diagnostics import Diagnostics
from mrkf_ros.nodes.flow_control import Acknowledger
from mrkf_ros.nodes.geography import Geography
from mrkf_ros.nodes.inputs import Inputs
from mrkf_ros.nodes.message_types import find_service
from mrkf_ros.nodes.odom_frame import OdomFrame
from mrkf_ros.nodes.parameters import declare_config, describe, refusal_of_unknown
from mrkf_ros.nodes.pose_output import PoseOutput
from mrkf_ros.nodes.publishing import Publishing
from mrkf_ros.nodes.retuning import Retuning
from mrkf_ros.nodes.runner import check_signals, run_node
from mrkf_ros.nodes.startup import Startup
from mrkf_ros.nodes.tf import open_tf
from mrkf_ros.nodes.waiting import Waiter
from mrkf_ros.recordings.frames import Frames
from mrkf_ros.recordings.guesses import Guesses
from mrkf_ros.sensors.fields import fits_header
from mrkf_ros.sensors.measurement import NS, Measurement

# The longest work between two looks at the inputs and the clock.
_SLICE = NS // 100
# A controller notices when the pose is this late.
_LATE = NS // 20
# Longer than the gaps between messages of a running robot.
_SILENCE = NS // 4
# Seconds of sleep: with nothing to do; while no message wakes the node; and while /clock runs.
_IDLE, _POLLING, _TICKING = 0.25, 0.05, 0.002
# Seconds between two steps of coasting at least, which bounds the CPU that it takes.
_FASTEST_COASTING = 0.02
# After the first message, /tf_static should have come within this.
_STATIC = 4 * NS


class FusionNode(Node):
    """Steps follow the messages' stamps. The clock only paces the pose, and bridges silence.

    Times here are the system's, in ns. One thread does all, in `run`.
    """

    def __init__(self) -> None:
        super().__init__("fusion_node")
        config = declare_config(self, live=True)
        self._inform(f"Settings: {describe(self, config)}")
        self._startup, self._inputs = Startup(self), Inputs(self, config)
        self._acknowledger = Acknowledger(self)
        self._backlog = Backlog(self._warn, self._inform)
        self._guesses = Guesses(config, self._inform)
        self._first_message, self._last_message, self._next_report = math.inf, 0, 0
        self._slice_end, self._is_coasting = math.inf, False
        # What /tf_static and the messages' frames have shown, until the filter can take it.
        self._found: dict[str, Any] = {}
        self._frames: Frames | None = None
        self._pose: PoseOutput | None = None
        self._controls: Controls | None = None
        design = self._startup.first_design(config, self._collect)
        for note in config.schedule.notes:
            self._inform(note)
        self._engine = Engine(design, self._warn, inform=self._inform, meanwhile=self._keep_time)
        self._retuning = Retuning(self, design, config, self._adopt)
        if config.model.ground:
            self._place_vehicle(config)
        self._publishing = Publishing(self, self._engine, self._frames)
        self._controls = Controls(self, self._engine, self._pose)
        self._geography = Geography(self, self._engine) if self._pose and config.positions else None
        self._diagnostics = Diagnostics(
            self, self._engine, self._inputs, self._retuning, self._backlog
        )
        endpoints.warn_of_unused_overrides(self, [source.topic for source in config.sources])

    def run(self) -> None:
        """Work until a signal comes."""
        waiter, is_asked = Waiter(self), False
        # A full collection of all that has been imported would pause the output.
        gc.freeze()
        try:
            while True:
                check_signals()
                self._collect()
                self._impose()
                self._fuse()
                if is_asked:
                    waiter.serve()
                    self._inputs.clock.refresh()
                self._tick()
                self._acknowledge()
                self._look_after()
                is_asked = waiter.wait(*self._sleep())
        finally:
            self._retuning.cancel()
            waiter.close()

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

    def _place_vehicle(self, config: Config) -> None:
        self._frames = frames = Frames(config, self._inform, self._warn)
        tf = open_tf(self, config, lambda static: self._found.update(frames.note_static(static)))
        if not find_service("SetPose"):
            self._inform("robot_localization is not installed, so nor are its services' types.")
        self._odom = OdomFrame(self, config, frames, tf)
        self._pose = PoseOutput(self, self._engine, self._inputs.clock, frames, self._odom)

    def _adopt(self, design: Design) -> None:
        self._engine.retune(design)
        self._inputs.configure(design.config)
        if self._pose:
            self._pose.configure()

    def _impose(self) -> None:
        if self._found and self._slice_end == math.inf:
            found, self._found = self._found, {}
            self._retuning.impose(found)

    def _collect(self) -> None:
        """Move the messages that have come into the backlog."""
        inputs, frames, is_paused = self._inputs, self._frames, self._is_paused
        for arrived, receipt, source, message in inputs.take():
            self._last_message = arrived
            if frames and message is not None:
                type_name = inputs.types[source.name]
                if settings := frames.note_message(source, type_name, message):
                    self._found.update(settings)
                    self._impose()
                self._odom.note_message(source, type_name, message, receipt)
            if is_paused:
                continue
            if message is None:
                sample = Measurement(source.name, receipt, ())
            else:
                sample = inputs.decoders[source.name](message, receipt)
            self._backlog.waiting.append((arrived, sample))
            if self._guesses.samples:
                self._guesses.add(sample)
            if self._pose:
                self._pose.extrapolator.add(sample)
        # The middleware may have dropped what came while this process did not run.
        if inputs.stall > OVERLOAD and self._last_message and not self._is_awaited:
            self._backlog.note_overload(time.time_ns(), inputs.stall)

    @property
    def _is_paused(self) -> bool:
        return bool(self._controls and self._controls.pause)

    @property
    def _is_awaited(self) -> bool:
        """Whether the clock waits for this node, which is then never behind."""
        return self._inputs.clock.is_simulated and self._acknowledger.has_listener

    def _fuse(self) -> None:
        """Work on the backlog for one slice of time."""
        backlog, engine, now = self._backlog, self._engine, time.time_ns()
        if (backlog.is_overloaded or not self._is_awaited) and backlog.must_shed(now):
            self._shed()
        if backlog.is_overloaded:
            engine.excuse_sensors(self._inputs.clock.now())
        self._slice_end = end = now + _SLICE
        while backlog.waiting and time.time_ns() < end:
            sample = backlog.waiting[0][1]
            if estimates := engine.add(sample):
                self._publish(estimates)
            backlog.waiting.popleft()
            if self._geography and sample.fix_status is not None:
                self._publishing.publish_fix(sample)
                self._geography.release()
        self._slice_end = math.inf

    def _keep_time(self) -> None:
        """The filter calls this between its steps, since one message can cost hundreds of them."""
        if time.time_ns() > self._slice_end:
            self._collect()
            self._tick()
            self._slice_end = time.time_ns() + _SLICE

    def _tick(self) -> None:
        if self._pose:
            # In fast playback, exact steps are worth more than prompt ones.
            limit = OVERLOAD if self._inputs.clock.is_fast else _LATE
            is_late = self._backlog.lag(time.time_ns()) > limit and not self._is_awaited
            self._odom.listen()
            self._pose.tick(is_late=is_late and self._engine.timeline.follows_receipt)

    def _acknowledge(self) -> None:
        if not self._backlog.waiting:
            self._acknowledger.report(self._inputs.clock.now())

    def _shed(self) -> None:
        timeline, receipt = self._engine.timeline, self._backlog.waiting[-1][1].receipt_ns
        self._backlog.clear()
        pose = self._pose.skip_to(timeline.now(receipt)) if self._pose else None
        self._engine.skip_to(receipt, pose if timeline.follows_receipt else None)

    def _publish(self, estimates: list[Estimate]) -> None:
        timeline, oldest = self._engine.timeline, -math.inf
        if self._backlog.is_overloaded and timeline.follows_receipt:
            oldest = timeline.now(self._inputs.clock.now()) - OVERLOAD - self._engine.config.dt * NS
        for estimate in estimates:
            if fits_header(estimate.stamp_ns):
                is_old = estimate.stamp_ns < oldest
                if self._pose:
                    self._pose.advance(estimate, is_old=is_old)
                if not is_old:
                    self._publishing.publish(estimate)

    def _look_after(self) -> None:
        """Predict while all inputs are silent, follow a redesign, and report once a second."""
        now, inputs, coasted = time.time_ns(), self._inputs, None
        # Of the time since the last look nothing is known: this process may have been stopped.
        is_silent = inputs.looked - max(self._last_message, inputs.resumed) > _SILENCE
        if is_silent and not (self._is_paused or self._backlog.waiting):
            clock = inputs.clock.at(inputs.looked)
            coasted = None if clock is None else self._engine.coast(clock)
            self._publish(coasted or [])
        self._is_coasting = coasted is not None
        self._retuning.update()
        if self._retuning.has_gains:
            self._startup.finish(self._retuning.headline)
        if 0 < self._next_report - now <= NS:
            return
        self._next_report = now + NS
        self._found.update(self._guesses.settings())
        self._startup.report()
        assert self._controls
        self._diagnostics.report(self._controls.pause, is_ready=self._retuning.has_gains)
        if self._geography:
            self._geography.release()
        if self._last_message:
            self._first_message = min(self._first_message, now)
        if self._frames and now > self._first_message + _STATIC:
            self._frames.warn_of_loose_frames()

    def _sleep(self) -> tuple[float, list[Any]]:
        """Return the seconds to sleep, and the subscriptions that end the sleep."""
        inputs, pose, seconds = self._inputs, self._pose, _IDLE
        if self._backlog.waiting:
            return 0.0, []
        if self._is_coasting:
            seconds = min(seconds, max(self._engine.config.dt, _FASTEST_COASTING))
        if inputs.is_discovering:
            seconds = min(seconds, _POLLING)
        if not (pose and pose.is_timed):
            return seconds, inputs.of_sensors
        # Taking all messages at each output costs far less than waking for each.
        if not inputs.clock.is_simulated:
            return min(seconds, _POLLING, pose.seconds_left()), []
        if time.time_ns() - inputs.clock.ticked < _TICKING * NS:
            return _TICKING, []
        return min(seconds, _POLLING), inputs.of_clock


def main() -> int:
    """Run the node."""
    return run_node(FusionNode, FusionNode.run)


if __name__ == "__main__":
    sys.exit(main())
