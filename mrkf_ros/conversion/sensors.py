"""The inputs of robot_localization's filters, as our sensors."""

import re
from collections.abc import Callable

from mrkf_ros.conversion.source import Input, Section
from mrkf_ros.inspection.config_text import Entries
from mrkf_ros.sensors.fields import FIX, IMU, ODOMETRY

_TYPES = {
    "odom": ODOMETRY,
    "imu": IMU,
    "pose": "geometry_msgs/msg/PoseWithCovarianceStamped",
    "twist": "geometry_msgs/msg/TwistWithCovarianceStamped",
}
# The output of navsat_transform_node, by its usual names.
_OF_NAVSAT = re.compile(r"gps|gnss|navsat")
_OF_A_FILTER = re.compile(r"filtered|odometry/(local|global)")
# Its config holds neither noise nor rates, so these stand in: variances, and Hz.
_USUAL_R = {"position": 2.25, "speed": 0.01, "yaw_rate": 0.01, "gyro": 0.0001, "heading": 0.01}
_USUAL_RATE = {"gps": 1.0, "wheel": 30.0, "imu": 50.0, "pose": 10.0}
# What a ground vehicle's filter holds at 0, or has no use for.
_PLANAR = frozenset(("z", "roll", "pitch", "vz", "vroll", "vpitch", "az"))
Note = Callable[[str], object]


def sensors_of(filters: list[Section], has_navsat: bool, note: Note) -> dict[str, Entries]:
    """Return each sensor's settings by its name. An input that both filters fuse is one sensor."""
    inputs: dict[str, tuple[Input, bool]] = {}
    for section in filters:
        in_map = section.is_global
        for own in section.inputs():
            other, was_in_map = inputs.get(key := own.topic.strip("/"), (own, False))
            inputs[key] = (other._replace(fused=other.fused | own.fused), in_map or was_in_map)
    for key in [key for key in inputs if _OF_A_FILTER.search(key) and not _OF_NAVSAT.search(key)]:
        note(f"{inputs.pop(key)[0].topic} is taken for a filter's own output, and is left out.")
    places = [own for own, _ in inputs.values() if own.kind == "odom" and "x" in own.fused]
    of_navsat = [own for own in places if _OF_NAVSAT.search(own.topic.lower())]
    of_navsat = of_navsat or [own for own in places if has_navsat and "vx" not in own.fused][-1:]
    sensors: dict[str, Entries] = {}
    for own, in_map in inputs.values():
        role, topic, message_type = "", _topic(own, note), _TYPES[own.kind]
        if own in of_navsat:
            role, measures, topic, message_type = "gps", ["position"], "gps/fix", FIX
            note(
                f"{own.topic} is taken for navsat_transform_node's output. Its input is usually "
                "gps/fix: check sensors.gps.topic."
            )
        else:
            measures = _measures(own, in_map and not (of_navsat or has_navsat), note)
            role = "pose" if {"position", "heading"} & set(measures) else "wheel"
            role = "imu" if own.kind == "imu" else role
        if measures and (role != "gps" or role not in sensors):
            name = (
                role
                if role not in sensors
                else f"{role}{1 + sum(n.startswith(role) for n in sensors)}"
            )
            sensors[name] = _entries(role, topic, message_type, measures)
        elif measures:
            note(f"{own.topic}: add this second receiver by hand, as in docs/sensors.md.")
    has_position = any("position" in entries["measures"][0] for entries in sensors.values())
    if not has_position:
        if not has_navsat:
            note("It fuses no absolute position, so the receiver that mrkf_ros needs is added.")
        sensors["gps"] = _entries("gps", "gps/fix", FIX, ["position"])
    return dict(
        sorted(
            sensors.items(), key=lambda item: list(_USUAL_RATE).index(item[0].rstrip("0123456789"))
        )
    )


def _topic(own: Input, note: Note) -> str:
    """Return the topic without a placeholder that a launch file fills in."""
    topic = re.sub(r"^/?(<[^>]*>|\$\([^)]*\))/?", "", own.topic)
    if topic != own.topic:
        note(f"{own.label}: {own.topic} becomes {topic}, in the node's namespace.")
    return topic


def _measures(own: Input, in_map: bool, note: Note) -> list[str]:
    fused, measures, used = own.fused, [], set(_PLANAR)
    has_pose, has_twist = own.kind in ("odom", "pose"), own.kind in ("odom", "twist")
    # Beside a receiver, another pose lies in a map of its own, and `in_map` is false.
    # Wheels that give a pose as well have only summed their twist.
    is_placed = has_pose and own.is_absolute and in_map and not (has_twist and "vx" in fused)
    if is_placed and {"x", "y"} <= fused:
        measures, used = ["position"], used | {"x", "y"}
    if has_twist and ("vx" in fused or ("x" in fused and not measures)):
        measures, used = [*measures, "speed"], used | {"vx", "vy", "x", "y"}
    knows_north = "yaw" in fused and own.is_absolute and (own.kind == "imu" or is_placed)
    turns = "vyaw" in fused or ("yaw" in fused and not knows_north)
    if turns and own.kind != "pose":
        measures.append("gyro" if own.kind == "imu" else "yaw_rate")
        used |= {"vyaw", "yaw"}
    if knows_north:
        measures, used = [*measures, "heading"], used | {"yaw"}
    if summed := [
        s
        for s in ("x", "y", "yaw")
        if s in fused & used and not (knows_north if s == "yaw" else "position" in measures)
    ]:
        note(f"{own.topic}: its {', '.join(summed)} is not fused as a pose, but through its rates.")
    if "vy" in fused & used:
        note(f"{own.topic}: vy is taken as 0, which does not suit a base that moves sideways.")
    if dropped := sorted(fused - used):
        note(
            f"{own.topic}: {', '.join(dropped)} is not fused." + " It is left out." * (not measures)
        )
    return measures


def _entries(role: str, topic: str, message_type: str, measures: list[str]) -> Entries:
    variances = [_USUAL_R[kind] for kind in measures]
    return {
        "topic": (topic, ""),
        "type": (message_type, ""),
        "measures": (measures, ""),
        "rate": (_USUAL_RATE[role], "Hz; a guess. Set what ros2 topic hz shows"),
        "R": (variances if len(variances) > 1 else variances[0], "a guess, for each of measures"),
    }
