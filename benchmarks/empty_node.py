"""The baseline: a node that takes a rover's typed messages, and publishes three blank outputs.

Its argument names the executor.
"""

import contextlib
import importlib
import sys

import rclpy
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException, SingleThreadedExecutor
from rclpy.qos import qos_profile_sensor_data
from rclpy.task import Future
from sensor_msgs.msg import Imu, NavSatFix
from tf2_msgs.msg import TFMessage

if __name__ == "__main__":
    rclpy.init()
    node = rclpy.create_node("empty")
    for kind, topic in ((Odometry, "/wheel"), (Imu, "/imu"), (NavSatFix, "/fix")):
        node.create_subscription(kind, topic, lambda message: None, qos_profile_sensor_data)
    outputs = [
        (node.create_publisher(type(message), topic, 10), message)
        for topic, message in (
            ("odometry/filtered", Odometry()),
            ("odometry/local", Odometry()),
            ("/tf", TFMessage(transforms=[TransformStamped(), TransformStamped()])),
        )
    ]
    node.create_timer(
        1 / 30, lambda: [publisher.publish(message) for publisher, message in outputs]
    )
    executor = SingleThreadedExecutor()
    if sys.argv[1] == "events":
        executor = importlib.import_module("rclpy.experimental").EventsExecutor()
    executor.add_node(node)
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        # The events executor notices a signal only between two spins.
        while rclpy.ok():
            executor.spin_until_future_complete(Future(), 1.0)
