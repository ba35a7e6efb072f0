"""simulator_node: the configured model as real sensor messages, with its ground truth."""

import math
import sys
import time
from typing import Any

from nav_msgs.msg import Odometry
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from sensor_msgs.msg import JointState

from mrkf_ros.errors import MrkfError
from mrkf_ros.nodes.message_types import find_message_class
from mrkf_ros.nodes.parameters import declare_config
from mrkf_ros.nodes.playback import QUEUE_DEPTH, Playback, SourcePublisher
from mrkf_ros.nodes.runner import run_node
from mrkf_ros.nodes.tf import tf_message
from mrkf_ros.recordings.outputs import Outputs
from mrkf_ros.sensors.fields import TF
from mrkf_ros.sensors.measurement import NS, Measurement
from mrkf_ros.simulation.faults import Injector
from mrkf_ros.simulation.sensors import Truth, simulate
from mrkf_ros.simulation.staging import Staging

_SIMULATED_START = 1000 * NS
_LONGEST_WAIT, _DISCOVERY_SECONDS = 30.0, 0.5


class SimulatorNode(Node):
    """With use_sim_time it owns /clock; without, it stamps with the wall clock."""

    def __init__(self) -> None:
        super().__init__("simulator_node")
        self._config = config = declare_config(self, live=False)
        self._owns_clock = bool(self.get_parameter("use_sim_time").value)
        if config["simulator.speed"] != 1 and not self._owns_clock:
            raise MrkfError("simulator.speed other than 1 needs use_sim_time:=true on both nodes.")
        Injector(config)  # Checks the fault's parameters before anything waits.
        self._staging = staging = Staging(config, config["simulator.seed"])
        self._outlets = {
            source.name: SourcePublisher(
                self, source, staging.types[source.name], config["base_link_frame"]
            )
            for source in config.sources
        }
        self._filler = Outputs(config)
        self._true_motion = self.create_publisher(Odometry, "ground_truth/odometry", QUEUE_DEPTH)
        self._true_state = self.create_publisher(JointState, "ground_truth/state", QUEUE_DEPTH)
        tf_kind = (
            find_message_class(TF) if staging.odometer and config["odom_source"] != "own" else None
        )
        self._tf = self.create_publisher(tf_kind, "/tf", 100) if tf_kind else None

    def run(self) -> None:
        """Wait for the fusion node, and publish until the time is up."""
        config, publishers = self._config, [outlet.publisher for outlet in self._outlets.values()]
        playback = Playback(self, config["simulator.speed"], with_clock=self._owns_clock)
        self.get_logger().info(f"Waiting up to {_LONGEST_WAIT:g} s for subscribers.")

        def is_heard() -> bool:
            self._refuse_to_share(publishers)
            return all(publisher.get_subscription_count() for publisher in publishers)

        # Discovery takes a moment, in which a real driver would go unnoticed.
        playback.wait_until(lambda: self._refuse_to_share(publishers), _DISCOVERY_SECONDS)
        self.create_timer(
            0.2,
            lambda: self._refuse_to_share(publishers),
            clock=Clock(clock_type=ClockType.STEADY_TIME),
        )
        if not playback.wait_until(is_heard, _LONGEST_WAIT):
            self.get_logger().warning("Starting although some topics have no subscriber.")
        playback.wait_for_design()
        start = _SIMULATED_START if self._owns_clock else time.time_ns()
        end = start + (config["simulator.duration"] or math.inf) * NS
        self.get_logger().info("Simulating.")
        for arrival, item in simulate(config, config["simulator.seed"], start):
            if arrival > end:
                break
            playback.reach(arrival)
            if isinstance(item, Truth):
                self._publish_truth(item)
            else:
                self._publish_sample(item)
        playback.finish([*publishers, self._true_motion, self._true_state])

    def _refuse_to_share(self, publishers: list[Any]) -> bool:
        """Raise if anything else publishes on our topics. It is never done waiting for that."""
        topics = [publisher.topic_name for publisher in publishers]
        for topic in topics:
            if self.count_publishers(topic) > topics.count(topic):
                raise MrkfError(
                    f"{topic} has another publisher, so the simulator stops. On a real robot use "
                    "robot.launch.py or simulator:=false; to simulate beside it, give a namespace."
                )
        return False

    def _publish_truth(self, truth: Truth) -> None:
        state = self._staging.follow(truth)
        motion, named = Odometry(), JointState()
        self._filler.fill_motion(motion, truth.stamp_ns, state)
        self._filler.fill_named(named, truth.stamp_ns, state)
        self._true_motion.publish(motion)
        self._true_state.publish(named)

    def _publish_sample(self, sample: Measurement) -> None:
        outlet = self._outlets[sample.sensor]
        pose = self._staging.fill(message := outlet.blank(), sample)
        # It owns odom→base_link, as a real base's driver does.
        if pose and self._tf:
            frames = message.header.frame_id, message.child_frame_id
            self._tf.publish(tf_message([(sample.stamp_ns or 0, *frames, pose.spatial())]))
        outlet.publisher.publish(message)


def main() -> int:
    """Run the node."""
    return run_node(SimulatorNode, SimulatorNode.run)


if __name__ == "__main__":
    sys.exit(main())
