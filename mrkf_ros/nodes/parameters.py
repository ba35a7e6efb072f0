"""Declares a config as ROS parameters."""

from collections.abc import Mapping
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node

from mrkf_ros.config.building import build_config
from mrkf_ros.config.parameters import parameters_for
from mrkf_ros.config.settings import Config
from mrkf_ros.errors import MrkfError
from mrkf_ros.parameters.values import MATRIX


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
        if value is None or definition.kind is MATRIX:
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


def describe(values: Mapping[str, Any]) -> str:
    """Return the settings that are in effect, for the log."""
    shown = {k: v for k, v in values.items() if v != "" and not k.startswith("simulator.")}
    return ", ".join(f"{name}={value}" for name, value in shown.items())
