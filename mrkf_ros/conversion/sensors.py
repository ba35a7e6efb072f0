"""The inputs of robot_localization's filters, as our sensors."""

import re
from collections.abc import Callable
from typing import NamedTuple

from mrkf_ros.conversion.source import Input, Note, Section
from mrkf_ros.inspection.config_text import Entries
from mrkf_ros.sensors.fields import FIX, IMU, ODOMETRY

_TYPES = {
    "odom": ODOMETRY,
    "imu": IMU,
    "pose": "geometry_msgs/msg/PoseWithCovarianceStamped",
    "twist": "geometry_msgs/msg/TwistWithCovarianceStamped",
}
# The remaps are in a launch file, so the outputs of a config's own nodes are known by name alone.
_OF_NAVSAT, _LIKE_NAVSAT = re.compile(r"(^|/)odometry/gps$"), re.compile(r"gps|gnss|navsat")
_OF_A_FILTER = re.compile(r"(^|[/_])filtered($|[/_])|odometry/(local|global)$")
_COMMAND = re.compile(r"cmd|command")
# Its config holds neither noise nor rates, so these stand in: variances, and Hz.
_USUAL_R = {"position": 0.01, "speed": 0.01, "yaw_rate": 0.01, "gyro": 0.0001, "heading": 0.01}
_USUAL_R |= {"lateral_speed": 0.01, "tilt": 0.0004, "height": 9.0}
_FIX_R = 2.25
_USUAL_RATE = {"gps": 1.0, "wheel": 30.0, "imu": 50.0, "pose": 10.0}
# What two_d_mode holds at 0.
_SPATIAL = frozenset(("z", "roll", "pitch", "vz", "vroll", "vpitch", "az"))


class _Sensor(NamedTuple):
    role: str
    topic: str
    type: str
    measures: list[str]
    more: Entries


def sensors_of(
    filters: list[Section], has_navsat: bool, slides: Callable[[str], bool], note: Note
) -> dict[str, Entries]:
    """Return each sensor's settings by its name. An input that both filters fuse is one sensor.

    `slides` says whether a topic is known to report a lateral speed.
    """
    inputs = _inputs(filters, note)
    places = [own for own in inputs if own.kind == "odom" and "x" in own.fused]
    of_navsat = [own for own in places if _OF_NAVSAT.search(own.topic)]
    if has_navsat and not of_navsat:
        of_navsat = [own for own in places if _LIKE_NAVSAT.search(own.topic.lower())]
        of_navsat = of_navsat or [own for own in places if "vx" not in own.fused][-1:]
    if has_navsat and not of_navsat:
        note("No filter fuses the output of navsat_transform_node, so there is no receiver.")
    found: list[_Sensor] = []
    for own in inputs:
        if own not in of_navsat:
            has_wheels = any("vx" in other.fused and other.has_twist for other in inputs)
            topic = _topic(own, note)
            named = own._replace(topic=topic, slides="vy" in own.fused and slides(topic))
            found += _sensors(named, has_wheels, note)
        elif own is of_navsat[0]:
            has_height = "z" in own.fused and not own.is_planar
            found.append(_Sensor("gps", "gps/fix", FIX, ["position", *["height"] * has_height], {}))
            note(
                f"{own.topic} is taken for navsat_transform_node's output. Its input is usually "
                "gps/fix: check sensors.gps.topic."
            )
        else:
            note(f"{own.topic}: add this second receiver by hand, as in docs/sensors.md.")
    has_position = any("position" in sensor.measures for sensor in found)
    sensors: dict[str, Entries] = {}
    for sensor in sorted(found, key=lambda own: list(_USUAL_RATE).index(own.role)):
        count = sum(name.startswith(sensor.role) for name in sensors)
        entries = sensors[f"{sensor.role}{count + 1 if count else ''}"] = _entries(sensor)
        if has_position and sensor.role == "imu":
            entries.pop("heading_offset", None)  # Motion finds it better.
    return sensors


def _inputs(filters: list[Section], note: Note) -> list[Input]:
    """Return each topic once, without those that one filter gives to another."""
    inputs: dict[str, Input] = {}
    users: dict[str, int] = {}
    for own in (own for section in filters for own in section.inputs(note)):
        first = inputs.get(key := own.topic.strip("/"), own)
        inputs[key] = first._replace(
            fused=first.fused | own.fused, is_planar=first.is_planar and own.is_planar
        )
        users[key] = users.get(key, 0) + 1
    for key, own in list(inputs.items()):
        may_be_ours = own.kind == "odom" and users[key] < len(filters)
        if may_be_ours and _OF_A_FILTER.search(key) and not _LIKE_NAVSAT.search(key):
            note(f"{inputs.pop(key).topic} is taken for a filter's own output, and is left out.")
    return list(inputs.values())


def _topic(own: Input, note: Note) -> str:
    """Return the topic without a placeholder that a launch file fills in."""
    topic = re.sub(r"^/?(<[^>]*>|\$\([^)]*\))/?", "", own.topic)
    if topic != own.topic:
        note(f"{own.label}: {own.topic} becomes {topic}, in the node's namespace.")
    if _COMMAND.search(topic):
        note(f"{topic} looks like a command. It is fused as a measurement, as it was before.")
    return topic


def _sensors(own: Input, has_wheels: bool, note: Note) -> list[_Sensor]:
    """Return one sensor for what is fused as it is, and one for a pose's increments."""
    rates, used = _rates(own, note)
    direct, summed, more = [], [], Entries()
    place = own.fused & {"x", "y"} if own.kind in ("odom", "pose") else set()
    has_yaw = "yaw" in own.fused and own.kind != "twist"
    # A filter's only odometry has just summed its motion, and so has one that gives a twist too.
    is_odometry = own.kind == "odom" and ("speed" in rates or not (own.in_map or has_wheels))
    if len(place) == 2 and not (is_odometry or own.is_differential or own.is_relative):
        direct, used = ["position"], used | place
    elif len(place) == 2 or (place and "speed" in rates):
        summed, used = ["speed"] * ("speed" not in rates), used | place
    if has_yaw and (direct or (own.kind == "imu" and not own.is_differential)):
        direct.append("heading")
        more = {} if own.is_relative else {"heading_offset": (0.0, "rad; it was fused as it is")}
    elif has_yaw and not {"yaw_rate", "gyro"} & set(rates):
        summed.append("gyro" if own.kind == "imu" else "yaw_rate")
    used |= {"yaw"} if has_yaw else set()
    if pose := sorted(used & {"x", "y"} if "position" not in direct else set()) + ["yaw"] * (
        has_yaw and "heading" not in direct
    ):
        how = "its increments" if summed else "the rates that it gives too"
        note(f"{own.topic}: its {', '.join(pose)} is not fused as a pose, but through {how}.")
    measures = [*direct[:1], *rates, *direct[1:]] if "position" in direct else [*rates, *direct]
    if own.kind == "imu" and not own.is_planar and {"roll", "pitch"} <= own.fused:
        measures, more = [*measures, "tilt"], {**more, "tilt_from": ("orientation", "")}
        used |= {"roll", "pitch", *(("vroll", "vpitch") if "gyro" in measures else ())}
    if "position" in measures and "z" in own.fused and not own.is_planar:
        measures, used = [*measures, "height"], used | {"z"}
    if dropped := sorted(own.fused - used - (_SPATIAL if own.is_planar else set())):
        note(f"{own.topic}: {', '.join(dropped)} is not fused.")
    if not (measures or summed):
        note(f"{own.topic} gives nothing that a planar vehicle uses, and is left out.")
    role = "imu" if own.kind == "imu" else "pose" if "position" in direct else "wheel"
    increments: Entries = {"differential": (True, ""), "averaging": ("auto", "")}
    pairs = ((measures, more), (summed, increments))
    return [_Sensor(role, own.topic, _TYPES[own.kind], *pair) for pair in pairs if pair[0]]


def _rates(own: Input, note: Note) -> tuple[list[str], set[str]]:
    """Return the rates that an input gives, and the states of its mask that they stand for."""
    rates, used = [], set[str]()

    def has(usual: str, others: set[str]) -> bool:
        """A mask is in the sensor's frame, so one other axis alone is taken for the usual one."""
        chosen = {usual} & own.fused or others & own.fused
        if len(chosen) == 1 and usual not in chosen:
            note(f"{own.topic}: {min(chosen)} is taken for base_link's {usual}, by /tf_static.")
        used.update(chosen if len(chosen) == 1 else ())
        return len(chosen) == 1

    # Beside a pose, a lone vy only says that the base does not slide.
    if own.has_twist and has("vx", set() if "x" in own.fused else {"vy", "vz"}):
        rates.append("speed")
    if own.kind != "pose" and has("vyaw", {"vroll", "vpitch"}):
        rates.append("gyro" if own.kind == "imu" else "yaw_rate")
    if own.has_twist and "vy" in own.fused - used:
        used.add("vy")
        if own.slides and "speed" in rates:
            rates.append("lateral_speed")
        else:
            note(
                f"{own.topic}: vy is taken as 0. If the base moves sideways, add lateral_speed to "
                "measures, and its variance to R."
            )
    return rates, used


def _entries(sensor: _Sensor) -> Entries:
    variances = [_USUAL_R[kind] for kind in sensor.measures]
    variances[0] = _FIX_R if sensor.type == FIX else variances[0]
    return {
        "topic": (sensor.topic, ""),
        "type": (sensor.type, ""),
        "measures": (sensor.measures, ""),
        **sensor.more,
        "rate": (_USUAL_RATE[sensor.role], "Hz; a guess"),
        "R": (variances if len(variances) > 1 else variances[0], "a guess, for each of measures"),
        "guessed": (["rate", *["R"] * ("position" in sensor.measures)], "the node measures these"),
    }
