"""simulator_node: the configured model as real sensor messages, with its ground truth."""

import math
import sys
import time
from itertools import islice
from typing import Any

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from sensor_msgs.msg import JointState

from mrkf_ros.errors import MrkfError
from mrkf_ros.fusion.odom import DeadReckoning
from mrkf_ros.geodesy import MapFrame
from mrkf_ros.nodes.message_types import find_message_class
from mrkf_ros.nodes.parameters import declare_config
from mrkf_ros.nodes.playback import QUEUE_DEPTH, Playback, SourcePublisher
from mrkf_ros.nodes.runner import run_node
from mrkf_ros.nodes.tf import transform
from mrkf_ros.recordings.messages import is_fix, usual_type
from mrkf_ros.recordings.outputs import Outputs
from mrkf_ros.sensors.fields import ODOMETRY, TF
from mrkf_ros.sensors.measurement import NS, Measurement
from mrkf_ros.sensors.orientation import set_yaw
from mrkf_ros.simulation.faults import Injector
from mrkf_ros.simulation.sensors import Truth, simulate

_DEFAULT_DATUM = (48.1, 11.5)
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
        ground = config.model.ground
        self._odometer = ground.odometer if ground else None
        self._outlets = {
            source.name: SourcePublisher(
                self,
                source,
                usual_type(source, with_pose=source is self._odometer),
                config["base_link_frame"],
            )
            for source in config.sources
        }
        # The rows of each fix.
        self._fixes = {
            source.name: len(source.kinds[0].quantities)
            for source in config.sources
            if is_fix(source, self._outlets[source.name].type_name)
        }
        latitude, longitude = (config["datum"] or _DEFAULT_DATUM)[:2]
        self._map = MapFrame(
            latitude, longitude, 0.0, math.radians(config.values.get("track_bearing") or 0)
        )
        self._origin = self._first_fix()
        self._filler = Outputs(config)
        self._true_motion = self.create_publisher(Odometry, "ground_truth/odometry", QUEUE_DEPTH)
        self._true_state = self.create_publisher(JointState, "ground_truth/state", QUEUE_DEPTH)
        self._yaw_rate, self._wheel_odometry = 0.0, DeadReckoning(math.inf)
        self._tf_kind = (
            find_message_class(TF) if self._odometer and config["odom_source"] != "own" else None
        )
        self._tf = self.create_publisher(self._tf_kind, "/tf", 100) if self._tf_kind else None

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

    def _first_fix(self) -> list[float]:
        """Return where the fusion node will put its origin, so that truth shares its frame."""
        if self._fixes and not self._config["datum"]:
            for _, item in islice(simulate(self._config, self._config["simulator.seed"]), 20_000):
                if isinstance(item, Measurement) and item.sensor in self._fixes:
                    return [*item.values[: self._fixes[item.sensor]], 0.0, 0.0]
        return [0.0] * 3

    def _publish_truth(self, truth: Truth) -> None:
        state, indices = truth.state.tolist(), self._config.indices
        for axis, origin in zip("xyz", self._origin, strict=False):
            if axis in indices:
                state[indices[axis]] -= origin
        if self._config.model.ground:
            self._yaw_rate = state[indices["yaw_rate"]]
            state[indices["yaw"]] = math.remainder(state[indices["yaw"]], math.tau)
        motion, named = Odometry(), JointState()
        self._filler.fill_motion(motion, truth.stamp_ns, state)
        self._filler.fill_named(named, truth.stamp_ns, state)
        self._true_motion.publish(motion)
        self._true_state.publish(named)

    def _publish_sample(self, sample: Measurement) -> None:
        outlet = self._outlets[sample.sensor]
        if rows := self._fixes.get(sample.sensor):
            metres = (np.array(sample.values[:rows]) - self._origin[:rows]).tolist()
            east, north = metres[:2] if len(metres) > 1 else self._map.along_track(metres[0])
            latitude, longitude = map(float, self._map.unproject(east, north))
            sample = Measurement.fix(
                sample.sensor,
                sample.stamp_ns,
                latitude,
                longitude,
                altitude=sum(metres[2:], 0.0),
                others=sample.values[rows:],
            )
        elif self._fixes and outlet.source.quantities[:2] == ("x", "y"):
            east, north = np.subtract(sample.values[:2], self._origin[:2]).tolist()
            sample = sample._replace(values=(east, north, *sample.values[2:]))
        message = outlet.message(sample)
        has_own_pose = {"x", "yaw"} & set(outlet.source.quantities)
        if outlet.source is self._odometer and outlet.type_name == ODOMETRY and not has_own_pose:
            self._add_wheel_pose(message, sample.stamp_ns or 0)
        outlet.publisher.publish(message)

    def _add_wheel_pose(self, message: Any, stamp: int) -> None:
        """Own odom→base_link, as a real base's driver does."""
        odom, base = self._config["odom_frame"], self._config["base_link_frame"]
        pose = self._wheel_odometry.advance(stamp, message.twist.twist.linear.x, self._yaw_rate)
        message.header.frame_id, message.child_frame_id = odom, base
        message.pose.pose.position.x, message.pose.pose.position.y = (
            pose.position.real,
            pose.position.imag,
        )
        set_yaw(message.pose.pose.orientation, pose.heading)
        if self._tf and self._tf_kind:
            self._tf.publish(self._tf_kind(transforms=[transform(stamp, odom, base, pose)]))


def main() -> int:
    """Run the node."""
    return run_node(SimulatorNode, SimulatorNode.run)


if __name__ == "__main__":
    sys.exit(main())
