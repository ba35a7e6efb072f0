"""The paper's car: the fusion node, fed by the simulator."""

from launch import LaunchDescription
from mrkf_ros.nodes.launching import simulation


def generate_launch_description() -> LaunchDescription:
    return simulation("car")
