"""Builds sensors and the input from their parameters."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.config.settings import Sensor, Source
from mrkf_ros.errors import MrkfError
from mrkf_ros.lmi.system import LinearModel
from mrkf_ros.models.quantities import quantity_of_row
from mrkf_ros.models.vehicle import dynamics as vehicle
from mrkf_ros.parameters.values import covariance, shaped

INPUT = "input"
_TOPIC = re.compile(r"(~?/)?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)
_MEASURES_BY_TYPE = {
    "NavSatFix": "position",
    "PointStamped": "position",
    "PoseStamped": "position",
    "PoseWithCovarianceStamped": "position",
    "Imu": "gyro",
    "Odometry": "speed",
    "Twist": "speed",
    "TwistStamped": "speed",
    "TwistWithCovarianceStamped": "speed",
}
_MEASURES_BY_NAME = {"gps": "position", "wheel": "speed", "imu": "gyro"}


def required(values: Mapping[str, Any], key: str) -> Any:
    """Return the value of a parameter that has no default."""
    if not values[key]:
        raise MrkfError(f"{key} is required. Add it to the config; docs/parameters.md explains it.")
    return values[key]


def sized(values: Mapping[str, Any], key: str, count: int) -> Any:
    """Return a list that is unset or has `count` entries."""
    value = values.get(key)
    if value is not None and len(value) != count:
        raise MrkfError(f"{key} has {len(value)} entries. Give {count}.")
    return value


def build_input(values: Mapping[str, Any], model: LinearModel) -> Source | None:
    """Return the source of u, if the model has B."""
    if not model.B.size:
        return None
    return _source(values, INPUT, INPUT, (None,) * model.B.shape[1])


def build_sensors(values: Mapping[str, Any], states: tuple[str, ...]) -> tuple[Sensor, ...]:
    """Return the sensors in the order of sensors.names."""
    sensors: list[Sensor] = []
    for name in values["sensors.names"]:
        key = f"sensors.{name}"
        lever_arm = sized(values, f"{key}.lever_arm", 2) or (0.0, 0.0)
        if values["model.type"] == "vehicle":
            quantities, C, R = _vehicle_rows(values, name, lever_arm)
        else:
            C = shaped(f"{key}.C", required(values, f"{key}.C"), None, len(states))
            R = covariance(f"{key}.R", required(values, f"{key}.R"), len(C), definite=True)
            quantities = tuple(quantity_of_row(row, states) for row in C)
            is_fix = (values[f"{key}.type"] or "").endswith("NavSatFix") and not values[
                f"{key}.fields"
            ]
            if is_fix and len(C) <= 3 and not any(quantities):
                quantities = tuple("xyz"[: len(C)])
        first_row = sensors[-1].rows.stop if sensors else 0
        use_covariance = values[f"{key}.use_covariance"]
        if use_covariance is None:
            use_covariance = quantities[0] in ("x", "y")
        sensors.append(
            Sensor(
                name=name,
                source=_source(values, name, key, quantities),
                rows=slice(first_row, first_row + len(C)),
                rate=required(values, f"{key}.rate"),
                offset=values[f"{key}.offset"],
                C=C,
                R=R,
                latency=values[f"{key}.latency"],
                lever_arm=lever_arm,
                use_covariance=use_covariance,
                accept_unknown_status=values[f"{key}.accept_unknown_status"],
            )
        )
    return tuple(sensors)


def _vehicle_rows(
    values: Mapping[str, Any], name: str, lever_arm: tuple[float, ...]
) -> tuple[tuple[str | None, ...], Array, Array]:
    key = f"sensors.{name}"
    by_type = _MEASURES_BY_TYPE.get((values[f"{key}.type"] or "").rpartition("/")[2])
    measures = values[f"{key}.measures"] or (_MEASURES_BY_NAME.get(name, by_type or ""),)
    is_position = measures == ("position",)
    if not is_position and not set(measures) <= {"speed", "yaw_rate", "gyro"}:
        raise MrkfError(f"Set {key}.measures to [position], or to any of speed, yaw_rate and gyro.")
    if any(lever_arm) and not is_position:
        raise MrkfError(f"{key}.lever_arm applies to a position sensor only. Remove it.")
    variances = np.ravel(required(values, f"{key}.R"))
    if len(variances) != len(measures) or variances.min() <= 0:
        raise MrkfError(f"{key}.R needs one variance above 0 for each of: {', '.join(measures)}.")
    quantities = ("x", "y") if is_position else tuple("vx" if m == "speed" else m for m in measures)
    R = np.diag(np.resize(variances, len(quantities)))
    return quantities, vehicle.measurement_rows(quantities, lever_arm), R


def _source(
    values: Mapping[str, Any], name: str, key: str, quantities: tuple[str | None, ...]
) -> Source:
    topic, message_type = values[f"{key}.topic"] or name, values[f"{key}.type"]
    if not _TOPIC.fullmatch(topic):
        raise MrkfError(f"{key}.topic is {topic!r}. Give a ROS topic name such as gps/fix.")
    if message_type:
        parts = re.fullmatch(r"(\w+)/(?:msg/)?(\w+)", message_type)
        if not parts:
            raise MrkfError(f"{key}.type is {message_type!r}. Write it like sensor_msgs/msg/Imu.")
        message_type = f"{parts[1]}/msg/{parts[2]}"
    scale = values[f"{key}.scale"]
    scale = scale * len(quantities) if len(scale) == 1 else scale
    if len(scale) != len(quantities) or not all(scale):
        raise MrkfError(f"{key}.scale needs 1 or {len(quantities)} factors, none of them 0.")
    mounting = sized(values, f"{key}.mounting", 3) or (0.0, 0.0, 0.0)
    if max(map(abs, mounting)) > 6.3:
        raise MrkfError(f"{key}.mounting is {list(mounting)}. Give radians, not degrees.")
    return Source(
        name=name,
        key=key,
        topic=topic,
        type=message_type,
        quantities=quantities,
        fields=sized(values, f"{key}.fields", len(quantities)),
        scale=scale,
        columns=sized(values, f"{key}.columns", len(quantities)),
        mounting=mounting,
    )
