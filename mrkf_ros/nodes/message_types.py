"""Message classes by name."""

import importlib
from typing import Any

from mrkf_ros.errors import MrkfError


def find_message_class(name: str) -> Any:
    """Return the class for a name such as sensor_msgs/msg/Imu, or None if it is not installed."""
    *module, short_name = name.split("/")
    try:
        return getattr(importlib.import_module(".".join(module)), short_name)
    except (ImportError, AttributeError, ValueError):
        return None


def find_service(name: str) -> Any:
    """Return one of robot_localization's service types, or None if it is not installed."""
    return find_message_class(f"robot_localization/srv/{name}")


def message_class(name: str, origin: str) -> Any:
    """Return the class, or blame `origin`, the parameter or topic that names it."""
    if (found := find_message_class(name)) is None:
        raise MrkfError(
            f"{origin}: the message type {name} is not installed. "
            "Check its spelling, and source the workspace that builds it."
        )
    return found
