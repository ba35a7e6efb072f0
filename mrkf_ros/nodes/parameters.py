"""Declares a config as ROS parameters."""

from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node

from mrkf_ros.config.building import build_config
from mrkf_ros.config.parameters import parameters_for
from mrkf_ros.config.settings import Config
from mrkf_ros.errors import MrkfError, did_you_mean
from mrkf_ros.parameters.values import MATRICES, MATRIX


def declare_config(node: Node, *, live: bool) -> Config:
    """Check the node's start-up parameters, and declare every one that applies.

    They are dynamically typed, so that 10 serves for 10.0 and a matrix may be text or a list.
    """
    # Humble has no public way to list overrides without declaring them with fixed types.
    given = {name: plain_value(parameter) for name, parameter in node._parameter_overrides.items()}
    if "sensors.names" not in given:
        raise MrkfError(
            f"No config reached {node.get_fully_qualified_name()}: sensors.names is not set. "
            "Pass --ros-args --params-file FILE, and start that file with /**: for any node name."
        )
    config = build_config(given)
    for name, definition in parameters_for(config["model.type"], config["sensors.names"]).items():
        descriptor = ParameterDescriptor(
            description=definition.description
            + f" Unit: {definition.unit}." * bool(definition.unit),
            additional_constraints=f"{definition.kind.expected}; {definition.allowed}".rstrip("; "),
            read_only=not (live and definition.live),
            dynamic_typing=True,
        )
        value = config[name]
        if value is None or definition.kind in (MATRIX, MATRICES):
            value = ""
        node.declare_parameter(name, list(value) if isinstance(value, tuple) else value, descriptor)
    return config


def current_values(node: Node, config: Config) -> dict[str, Any]:
    """Return what the node's parameters hold now."""
    return {name: plain_value(node.get_parameter(name)) for name in config.values}


def plain_value(parameter: Any) -> Any:
    """Return a parameter's value, with any array as a list."""
    value = parameter.value
    return value if value is None or isinstance(value, str | int | float) else list(value)


def refusal_of_unknown(node: Node, names: list[str]) -> str:
    """Return why a change of these parameters is refused, or nothing if the node has them all."""
    for name in (name for name in names if not node.has_parameter(name)):
        hint = did_you_mean(name, node.get_parameters_by_prefix(""))
        return f"{name} is not a parameter of this node.{hint or ' ros2 param list shows them.'}"
    return ""


def describe(node: Node, config: Config) -> str:
    """Return the main settings for the log. ros2 param dump has them all."""
    sensors = (
        f"{sensor.name} on {node.resolve_topic_name(sensor.source.topic)} at {sensor.rate:g} Hz"
        for sensor in config.sensors
    )
    return f"dt={config.dt:g} s, {config['model.type']} model; {', '.join(sensors)}"
