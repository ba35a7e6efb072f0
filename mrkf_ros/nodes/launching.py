"""What the launch files share."""

import os
import sys
from pathlib import Path
from typing import Any

from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch_ros.actions import Node

from launch import LaunchDescription
from mrkf_ros.config.loading import find_config, read_parameters
from mrkf_ros.config.parameters import parameters_for
from mrkf_ros.errors import MrkfError
from mrkf_ros.parameters.yaml_text import read_value

_OF_THE_SIMULATOR = ("speed", "duration", "fault", "fault_sensor")
_FOR_NAV2 = {"publish_rate": 30.0, "transform_time_offset": 0.3, "global_from_ll": True}
_TF_REMAPS = [("/tf", "tf"), ("/tf_static", "tf_static")]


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


def robot() -> Any:
    """Return the description that starts the fusion node alone, as Nav2 needs it."""
    arguments = {
        "config": (None, "A parameter file, from mrkf inspect or mrkf convert"),
        "use_sim_time": ("false", "Follow /clock, from Gazebo or a bag"),
    }

    def nodes(given: dict[str, str]) -> list[Any]:
        settings: dict[str, Any] = {"use_sim_time": _flag(given, "use_sim_time")}
        own = read_parameters(find_config(given["config"]))
        unset = parameters_for(str(own.get("model.type")).lower(), ()).keys() - own.keys()
        settings |= {key: value for key, value in _FOR_NAV2.items() if key in unset}
        return [_node("fusion_node", given, settings)]

    return _description(arguments, nodes, remap_tf="true")


def playback() -> Any:
    """Return the description that plays a recording to the fusion node."""
    arguments = {
        "recording": (None, "A bag, or a folder of CSV files"),
        "config": ("vehicle", "A parameter file, or the name of a shipped config"),
        "rate": ("1.0", "A multiple of real time"),
    }

    def nodes(given: dict[str, str]) -> list[Any]:
        words = ["play", given["recording"], "--config", given["config"], "--rate", given["rate"]]
        # However long the design takes. If the node fails, the launch ends.
        player = _node("mrkf", given, None, arguments=[*words, "--wait", "inf"])
        return [_node("fusion_node", given, {"use_sim_time": True}), player]

    return _description(arguments, nodes)


def _flag(given: dict[str, str], name: str) -> bool:
    value = read_value(given[name], name)
    if value not in (True, False):
        raise MrkfError(f"{name}:={given[name]} is not understood. Give true or false.")
    return bool(value)


def _description(arguments: dict[str, Any], nodes: Any, remap_tf: str = "false") -> Any:
    arguments = {
        **arguments,
        "namespace": ("", "Namespace of the nodes and their topics"),
        "remap_tf": (remap_tf, "Put /tf and /tf_static into that namespace too, as Nav2 does"),
    }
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
        remappings=_TF_REMAPS if _flag(given, "remap_tf") else None,
        on_exit=_end_all,
        **more,
    )


def _end_all(event: Any, context: Any) -> list[Any]:
    """End the launch with its first process. Only an exception makes its exit code other than 0."""
    if event.returncode and not context.is_shutdown:
        raise MrkfError(
            f"{event.process_name} failed with exit code {event.returncode}; see above."
        )
    return [Shutdown()]
