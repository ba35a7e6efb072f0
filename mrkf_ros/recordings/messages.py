"""Messages to measurements, for the node and for bags; and back, for simulation and playback."""

import math
from collections.abc import Callable
from typing import Any

from mrkf_ros.config.sensors import INPUT
from mrkf_ros.config.settings import Source
from mrkf_ros.errors import MrkfError
from mrkf_ros.sensors.fields import (
    FIX,
    IMU,
    ODOMETRY,
    fields_of,
    getter,
    set_field,
    set_header,
    stamp_of,
    up_axis,
)
from mrkf_ros.sensors.measurement import Measurement

Decoder = Callable[[Any, int | None], Measurement]
_COVARIANCE_UNKNOWN, _COVARIANCE_DIAGONAL = 0, 2


def make_decoder(source: Source, message_type: str, example: Any) -> Decoder:
    """Return a function from a message and its time of receipt to a measurement.

    Only the fields in use are read. `example` is a message of the type, to check them on.
    """
    name = source.name
    if message_type == FIX and not source.fields:
        if name == INPUT or source.quantities[0] not in ("x", None) or len(source.quantities) > 3:
            raise MrkfError(
                f"{source.key}: a NavSatFix gives distance along a track, or east, north and up. "
                f"Change the rows, or set {source.key}.fields."
            )
        return lambda message, receipt: _decode_fix(source, message, receipt)
    terms = _terms(source, message_type)
    for row in terms:
        for path in row:
            _check_path(source, message_type, example, path)
    rows = [_weighted_sum(row, scale) for row, scale in zip(terms, source.scale, strict=True)]
    spreads = [
        (getter(variance), scale**2)
        for (_, variance), scale in zip(fields_of(source, message_type), source.scale, strict=True)
        if variance
    ]

    def decode(message: Any, receipt: int | None) -> Measurement:
        try:
            values = tuple([row(message) for row in rows])
        except (IndexError, AttributeError, TypeError, ValueError):
            values = ()
        variances = None
        if len(spreads) == len(rows):
            variances = tuple([float(read(message)) * factor for read, factor in spreads])
        return Measurement(name, stamp_of(message), values, variances, receipt)

    return decode


def encode(
    source: Source, message_type: str, sample: Measurement, message: Any, frame: str
) -> None:
    """Fill in a blank message so that it decodes to `sample`."""
    if hasattr(message, "header"):
        set_header(message, sample.stamp_ns or 0, frame)
    if sample.fix_status is not None:
        message.latitude, message.longitude, message.altitude = sample.values
        message.status.status = sample.fix_status
        for axis, variance in enumerate(sample.variances or ()):
            message.position_covariance[4 * axis] = variance
            message.position_covariance_type = _COVARIANCE_DIAGONAL
        return
    for row, scale, value in zip(
        _terms(source, message_type), source.scale, sample.values, strict=True
    ):
        for path, share in row.items():
            set_field(message, path, value * share / scale)


def usual_type(source: Source, *, with_pose: bool = False) -> str:
    """Return the type in which to publish a source: its own, or one that has its fields."""
    first = source.quantities[0]
    if source.type:
        return source.type
    if source.fields:
        raise MrkfError(f"{source.key}.type is needed to publish {source.key}.fields. Set it.")
    if first in ("x", "y", "z"):
        return FIX if first == "x" else "geometry_msgs/msg/PointStamped"
    if first in ("gyro", "ax", "ay", "az"):
        return IMU
    if source.name == INPUT:
        return "geometry_msgs/msg/AccelStamped"
    return ODOMETRY if with_pose else "geometry_msgs/msg/TwistStamped"


def _decode_fix(source: Source, message: Any, receipt: int | None) -> Measurement:
    variances = None
    if message.position_covariance_type != _COVARIANCE_UNKNOWN:
        variances = fix_variances(source, *message.position_covariance[::4].tolist())
    values = (message.latitude, message.longitude, message.altitude)
    return Measurement(
        source.name, stamp_of(message), values, variances, receipt, message.status.status
    )


def fix_variances(source: Source, east: float, north: float, up: float) -> tuple[float, ...]:
    """Return a fix's variance for each row. A track, which may point anywhere, takes the mean."""
    rows = len(source.quantities)
    return (east, north, up)[:rows] if rows > 1 else ((east + north) / 2,)


def _terms(source: Source, message_type: str) -> list[dict[str, float]]:
    """Return each row as a weighted sum of fields."""
    return [
        {f"angular_velocity.{axis}": share for axis, share in up_axis(source.mounting).items()}
        if path == "angular_velocity.z" and not source.fields
        else {path: 1.0}
        for path, _ in fields_of(source, message_type)
    ]


def _weighted_sum(row: dict[str, float], scale: float) -> Callable[[Any], float]:
    terms = [(getter(path), share * scale) for path, share in row.items()]
    if len(terms) > 1:
        return lambda message: sum(float(read(message)) * weight for read, weight in terms)
    read, weight = terms[0]
    return lambda message: float(read(message)) * weight


def _check_path(source: Source, message_type: str, example: Any, path: str) -> None:
    try:
        math.isnan(getter(path)(example))
    except IndexError:
        return  # A list may be longer in later messages.
    except (AttributeError, TypeError):
        raise MrkfError(
            f"{source.key}.fields: {path} is not a number in a {message_type}. "
            f"ros2 interface show {message_type} lists its fields."
        ) from None
