"""A real robot: the fusion node alone, with the rate and the transforms that Nav2 needs."""

from launch import LaunchDescription
from mrkf_ros.nodes.launching import robot


def generate_launch_description() -> LaunchDescription:
    return robot()
