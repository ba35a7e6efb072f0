"""The baseline node: it republishes each input as Odometry. Its argument names the executor."""

import contextlib
import sys

import rclpy
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException
from rclpy.qos import qos_profile_sensor_data

from mrkf_ros.nodes.executor import Executor


def relay(twist):
    odometry = Odometry()
    odometry.header, odometry.twist.twist = twist.header, twist.twist
    publisher.publish(odometry)


if __name__ == "__main__":
    rclpy.init()
    node = rclpy.create_node("relay")
    publisher = node.create_publisher(Odometry, "odometry/filtered", 10)
    node.create_subscription(TwistStamped, "wheel/twist", relay, qos_profile_sensor_data)
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        (rclpy.spin if sys.argv[1] == "default" else Executor("events").spin)(node)
