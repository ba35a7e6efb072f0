"""The planar vehicle: the fusion node, fed by a simulated route."""

from launch import LaunchDescription
from mrkf_ros.nodes.launching import simulation


def generate_launch_description() -> LaunchDescription:
    return simulation("vehicle")
