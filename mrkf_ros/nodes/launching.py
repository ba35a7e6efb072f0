"""What the launch files share."""

import os
import sys
from pathlib import Path
from typing import Any

from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch_ros.actions import Node

from launch import LaunchDescription
from mrkf_ros.config.loading import find_config
from mrkf_ros.errors import MrkfError
from mrkf_ros.parameters.yaml_text import read_value

_OF_THE_SIMULATOR = ("speed", "duration", "fault", "fault_sensor")


def simulation(config: str) -> Any:
    """Return the description that starts the fusion node and, unless told not to, the simulator."""
    arguments = {
        "config": (config, "A parameter file, or the name of a shipped config"),
        "use_sim_time": ("false", "Follow /clock, which the simulator then publishes"),
        "simulator": ("true", "false leaves the simulator out, for real sensors or a bag"),
        "speed": ("", "simulator.speed: a multiple of real time; needs use_sim_time"),
        "duration": ("", "simulator.duration: seconds after which all stops"),
        "fault": ("", "simulator.fault, such as zero, frozen, negated, scaled, offset or drift"),
        "fault_sensor": ("", "simulator.fault_sensor: the sensor that has the fault"),
    }

    def nodes(given: dict[str, str]) -> list[Any]:
        settings: dict[str, Any] = {"use_sim_time": _flag(given, "use_sim_time")}
        started = [_node("fusion_node", given, settings)]
        if _flag(given, "simulator"):
            own = {f"simulator.{name}": given[name] for name in _OF_THE_SIMULATOR if given[name]}
            started.append(_node("simulator_node", given, {**settings, **own}))
        return started

    return _description(arguments, nodes)


def playback() -> Any:
    """Return the description that plays a recording to the fusion node."""
    arguments = {
        "recording": (None, "A bag, or a folder of CSV files"),
        "config": ("vehicle", "A parameter file, or the name of a shipped config"),
        "rate": ("1.0", "A multiple of real time"),
    }

    def nodes(given: dict[str, str]) -> list[Any]:
        words = ["play", given["recording"], "--config", given["config"], "--rate", given["rate"]]
        player = _node("mrkf", given, None, arguments=words)
        return [_node("fusion_node", given, {"use_sim_time": True}), player]

    return _description(arguments, nodes)


def _flag(given: dict[str, str], name: str) -> bool:
    value = read_value(given[name], name)
    if value not in (True, False):
        raise MrkfError(f"{name}:={given[name]} is not understood. Give true or false.")
    return bool(value)


def _description(arguments: dict[str, Any], nodes: Any) -> Any:
    arguments = {**arguments, "namespace": ("", "Namespace of the nodes and their topics")}
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in arguments.items()
    ]
    start = OpaqueFunction(function=lambda context: nodes(context.launch_configurations))
    return LaunchDescription([*declared, start])


def _node(
    executable: str, given: dict[str, str], settings: dict[str, Any] | None, **more: Any
) -> Any:
    # colcon puts executables in lib/mrkf_ros, where launch looks; pip puts them beside Python.
    by_pip = Path(sys.executable).with_name(executable)
    from_colcon = any(
        Path(prefix, "lib", "mrkf_ros", executable).exists()
        for prefix in os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)
    )
    return Node(
        package="mrkf_ros" if from_colcon else None,
        executable=executable if from_colcon else str(by_pip),
        namespace=given["namespace"] or None,
        parameters=settings and [str(find_config(given["config"])), settings],
        output="screen",
        on_exit=Shutdown(),
        **more,
    )
