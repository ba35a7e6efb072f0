"""The fusion node, fed by a recording."""

from launch import LaunchDescription
from mrkf_ros.nodes.launching import playback


def generate_launch_description() -> LaunchDescription:
    return playback()
