"""Where each quantity lies in each message type. Works on rclpy's and rosbags' messages alike."""

import math
import re
from collections.abc import Callable
from operator import attrgetter
from typing import Any

from mrkf_ros.config.settings import Source
from mrkf_ros.errors import MrkfError
from mrkf_ros.sensors.measurement import NS

FIX, IMU, ODOMETRY = "sensor_msgs/msg/NavSatFix", "sensor_msgs/msg/Imu", "nav_msgs/msg/Odometry"

# Quantity: (field, the field of its variance).
Layout = dict[str | None, tuple[str, str | None]]


def _vector(quantities: str, prefix: str, covariance: str | None = None, size: int = 6) -> Layout:
    return {
        quantity: (f"{prefix}{axis}", covariance and f"{covariance}[{index * (size + 1)}]")
        for index, (quantity, axis) in enumerate(zip(quantities.split(), "xyz", strict=True))
    }


def _twist(prefix: str, covariance: str | None = None) -> Layout:
    linear = _vector("vx vy vz", f"{prefix}linear.", covariance)
    turn = (f"{prefix}angular.z", covariance and f"{covariance}[35]")
    return {"vx": linear["vx"], "yaw_rate": turn, **linear, "gyro": turn}


_POSE = _vector("x y z", "pose.pose.position.", "pose.covariance")
_TURN = ("angular_velocity.z", "angular_velocity_covariance[8]")
_LAYOUTS: dict[str, Layout] = {
    ODOMETRY: {**_twist("twist.twist.", "twist.covariance"), **_POSE},
    IMU: {
        **_vector("ax ay az", "linear_acceleration.", "linear_acceleration_covariance", 3),
        "yaw_rate": _TURN,
        "gyro": _TURN,
    },
    "geometry_msgs/msg/Twist": _twist(""),
    "geometry_msgs/msg/TwistStamped": _twist("twist."),
    "geometry_msgs/msg/TwistWithCovarianceStamped": _twist("twist.twist.", "twist.covariance"),
    "geometry_msgs/msg/PointStamped": _vector("x y z", "point."),
    "geometry_msgs/msg/PoseStamped": _vector("x y z", "pose.position."),
    "geometry_msgs/msg/PoseWithCovarianceStamped": _POSE,
    "geometry_msgs/msg/Accel": _vector("ax ay az", "linear."),
    "geometry_msgs/msg/AccelStamped": _vector("ax ay az", "accel.linear."),
    "std_msgs/msg/Float32": {None: ("data", None)},
    "std_msgs/msg/Float64": {None: ("data", None)},
    "std_msgs/msg/Float64MultiArray": {str(i): (f"data[{i}]", None) for i in range(32)},
}
SPEED_TYPES = tuple(name for name, layout in _LAYOUTS.items() if "vx" in layout)
_PATH = re.compile(r"[A-Za-z]\w*(\[\d+\])?(\.[A-Za-z]\w*(\[\d+\])?)*")


def fields_of(source: Source, message_type: str) -> list[tuple[str, str | None]]:
    """Return the field of each row, with that of its variance if there is one."""
    layout = _LAYOUTS.get(message_type, {})
    if source.fields:
        for path in source.fields:
            if not _PATH.fullmatch(path):
                raise MrkfError(
                    f"{source.key}.fields holds {path!r}. Write it like twist.linear.x."
                )
        return [(path, dict(layout.values()).get(path)) for path in source.fields]
    if all(quantity and quantity in layout for quantity in source.quantities):
        return [layout[quantity] for quantity in source.quantities]
    # Where the states' names or the type say nothing, the rows take the fields in order.
    in_order = list(dict.fromkeys(layout.values()))
    untold = not any(source.quantities) or message_type.startswith("std_msgs/")
    if not untold or len(in_order) < len(source.quantities):
        raise MrkfError(
            f"{source.key}: a {message_type} has no default field for this sensor. "
            f"Set {source.key}.fields to the path of one number for each row."
        )
    return in_order[: len(source.quantities)]


def up_axis(mounting: tuple[float, ...]) -> dict[str, float]:
    """Return the share of each IMU axis in base_link's z, without those that have none."""
    roll, pitch, _ = mounting
    shares = (-math.sin(pitch), math.cos(pitch) * math.sin(roll), math.cos(pitch) * math.cos(roll))
    return {axis: share for axis, share in zip("xyz", shares, strict=True) if abs(share) > 1e-3}


def getter(path: str) -> Callable[[Any], Any]:
    """Return a function that reads a path such as ranges[3] or twist.linear.x."""
    head, bracket, tail = path.partition("[")
    read = attrgetter(head)
    if not bracket:
        return read
    digits, _, rest = tail.partition("]")
    index = int(digits)
    if not rest:
        return lambda message: read(message)[index]
    then = getter(rest[1:])
    return lambda message: then(read(message)[index])


def set_field(message: Any, path: str, value: float) -> None:
    """Write a number to a path, and lengthen a list at its end as needed."""
    if path.endswith("]"):
        owner, _, digits = path[:-1].rpartition("[")
        sequence = getter(owner)(message)
        while len(sequence) <= int(digits):
            sequence.append(0.0)
        sequence[int(digits)] = value
    else:
        owner, _, name = path.rpartition(".")
        holder = getter(owner)(message) if owner else message
        setattr(holder, name, round(value) if isinstance(getattr(holder, name), int) else value)


def stamp_of(message: Any) -> int | None:
    """Return the header's stamp in nanoseconds, or None if it is missing or zero."""
    try:
        stamp = message.header.stamp
    except AttributeError:
        return None
    return int(stamp.sec * NS + stamp.nanosec) or None


def fits_header(stamp_ns: int) -> bool:
    """Whether a header's 32-bit seconds can hold this time."""
    return 0 <= stamp_ns < 2**31 * NS


def set_header(message: Any, stamp_ns: int, frame: str) -> None:
    """Fill in a message's header."""
    header = message.header
    header.stamp.sec, header.stamp.nanosec = divmod(stamp_ns, NS)
    header.frame_id = frame


def yaw_of(rotation: Any) -> float:
    """Return the heading of a quaternion message."""
    x, y, z, w = rotation.x, rotation.y, rotation.z, rotation.w
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)


def set_yaw(rotation: Any, heading: float) -> None:
    """Make a quaternion message a turn about z."""
    rotation.z, rotation.w = math.sin(heading / 2), math.cos(heading / 2)
