"""Reads and writes fields by their paths. Works on rclpy's and rosbags' messages alike."""

from collections.abc import Callable
from operator import attrgetter
from typing import Any

from mrkf_ros.sensors.measurement import NS

FIX, IMU, ODOMETRY = "sensor_msgs/msg/NavSatFix", "sensor_msgs/msg/Imu", "nav_msgs/msg/Odometry"
GPS_FIX = "gps_msgs/msg/GPSFix"
GPS_FIXES = (GPS_FIX, "gps_common/msg/GPSFix")  # The second is its name in ROS 1.
# These share the fields of a fix.
FIXES = (FIX, *GPS_FIXES)
JOINT_STATE = "sensor_msgs/msg/JointState"
TF, CLOCK = "tf2_msgs/msg/TFMessage", "rosgraph_msgs/msg/Clock"
TWIST_STAMPED = "geometry_msgs/msg/TwistStamped"
POINT_STAMPED = "geometry_msgs/msg/PointStamped"
# An Imu has this as the first entry of the covariance of what it does not measure.
NOT_PROVIDED = -1

# The types that hold a twist or a pose: the prefix of its fields, and its 6×6 covariance.
TWISTS: dict[str, tuple[str, str | None]] = {
    ODOMETRY: ("twist.twist.", "twist.covariance"),
    "geometry_msgs/msg/Twist": ("", None),
    TWIST_STAMPED: ("twist.", None),
    "geometry_msgs/msg/TwistWithCovarianceStamped": ("twist.twist.", "twist.covariance"),
}
POSES: dict[str, tuple[str, str | None]] = {
    ODOMETRY: ("pose.pose.", "pose.covariance"),
    "geometry_msgs/msg/PoseStamped": ("pose.", None),
    "geometry_msgs/msg/PoseWithCovarianceStamped": ("pose.pose.", "pose.covariance"),
}


def variance_field(message_type: str, path: str) -> str | None:
    """Return the field that holds the variance of the number at this path, if there is one."""
    owner, _, axis = path.rpartition(".")
    if axis not in ("x", "y", "z"):
        return None
    index = "xyz".index(axis)
    if message_type == IMU and owner in ("angular_velocity", "linear_acceleration"):
        return f"{owner}_covariance[{4 * index}]"
    for table, vectors in ((TWISTS, ("linear", "angular")), (POSES, ("position",))):
        prefix, covariance = table.get(message_type, ("", None))
        for block, vector in enumerate(vectors):
            if covariance and owner == prefix + vector:
                return f"{covariance}[{7 * (3 * block + index)}]"
    return None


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
