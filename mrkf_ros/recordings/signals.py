"""Finds a vehicle's signals among the columns of a table or the fields of a message, by name.

A name is compared as its words, so `YawRate (deg/s)`, `yaw_rate_dps` and `/can/yaw_rate` are alike.
Each signal gets the name that a plain CSV drive has for it. `mrkf inspect` then tests its content.
"""

import math
import re
from collections.abc import Sequence

from mrkf_ros.sensors.orientation import G

RECEIVER, WHEELS, IMU = "gps", "wheel", "imu"
# The signals of one device: each one's index among the names.
Signals = dict[str, int]

_DEGREE = math.pi / 180
_UNITS = {
    "km/h km/hr kmh kph kmph": 1 / 3.6,
    "mph": 0.44704,
    "kn kt knots": 1852 / 3600,
    "deg/s deg/sec °/s dps degps": _DEGREE,
    "cm cm/s": 0.01,
    "mm mm/s": 0.001,
    "ft feet ft/s": 0.3048,
    "g": G,
    "m meters metres m/s mps m/sec m/s2 m/s^2 m/s² rad rad/s rad/sec radps radians": 1.0,
}
UNITS = {unit: factor for units, factor in _UNITS.items() for unit in units.split()}
DEGREES = ("deg", "degree", "degrees", "°")
_BRACKETED = re.compile(r"([^(\[]*)[(\[]([^\d].*|)[)\]]")
_UNIT_AT_END = re.compile(r"_((?:km_h|[cm]?m_s2?|deg_s|rad_s)|[a-z]+)$")


def _any(words: str) -> str:
    return rf"(?:^|_)(?:{words})(?:_|$)"


def _axes(signal: str, words: str, letter: str, axes: str = "xyz") -> dict[str, str]:
    return {
        f"{signal}{a}": rf"(?:^|_)(?:(?:{words})_?{a}|{a}_?(?:{words})|{letter}_?{a})(?:_|$)"
        for a in axes
    }


_SPEED = "speed|velocity|vel|spd"
# The first pattern that matches a name says what it is. A ? marks what is of no use.
_PATTERNS: dict[str, str] = {
    "var_east": r"position_covariance_0(_0)?$",
    "var_north": r"position_covariance_(4|1_1)$",
    "var_up": r"position_covariance_(8|2_2)$",
    "status": r"status_status$",
    "?": _any(
        "cov|covariance|var|variance|std|stdev|sd|sigma|err|error|accuracy|uncertainty|bias|valid"
        "|cmd|command|target|setpoint|desired|ref|reference|true|truth|gt|filtered|home|origin"
        "|engine|wind|air|motor|limit|max|min|mag|magnetometer|gravity|dir|vertical"
    ),
    **_axes("gyro_", "angular_velocity|angular_vel|ang_vel|gyroscope|gyro|gyr|rate", "[gw]"),
    **_axes("accel_", "acceleration|accelerometer|accel|acc", "a"),
    **_axes("q", "orientation|quaternion|quat|rotation", "q", "xyzw"),
    "?axis": _any("acceleration|accel|acc|pitch|roll|pitchrate|rollrate|down|up"),
    "vx": r"(^|_)linear_x$",
    "vy": r"(^|_)linear_y$",
    "odom_yaw_rate": r"(^|_)angular_z$",
    "yaw_rate": _any("yaw_?rate|gyro_yaw|heading_rate|turn_rate|omega")
    + "|angular_(velocity|vel)$",
    "vel_east": rf"({_SPEED}|^v)_(e|east)$|east_({_SPEED})$",
    "vel_north": rf"({_SPEED}|^v)_(n|north)$|north_({_SPEED})$",
    "latitude": rf"(?!.*({_SPEED}))(.*_)?(lat|latitude)(_|$)",
    "longitude": rf"(?!.*({_SPEED}))(.*_)?(lon|lng|long|longitude)(_|$)",
    "altitude": _any("alt|altitude|elevation"),
    "x": r"(^|_)(position|pos|pose|translation|point|utm)_x$|(^|_)easting$|^(x|east|px)$",
    "y": r"(^|_)(position|pos|pose|translation|point|utm)_y$|(^|_)northing$|^(y|north|py)$",
    "left": rf"(?=.*({_SPEED}))(.*_)?(left|rl)(_|$)",
    "right": rf"(?=.*({_SPEED}))(.*_)?(right|rr)(_|$)",
    "speed": rf"(?!.*(angular|lateral|_[yzdu]$|_f[lr]$))(.*_)?(({_SPEED}|sog)(_|$)|vx?$)",
    "bearing": _any("bearing|course|cog|track") + "|(gps|gnss)_heading",
    "heading": _any("heading|yaw|theta|azimuth|hdg"),
}
_RULES = [(signal, re.compile(pattern)) for signal, pattern in _PATTERNS.items()]
_ANCHORED = ("latitude", "longitude", "left", "right", "speed")
# The words by which a file, a topic or a column names its device.
_DEVICES = {
    RECEIVER: re.compile("gps|gnss|rtk|nmea|navsat|receiver|location|ground_speed|sog|(^|_)fix"),
    WHEELS: re.compile("wheel|odo|encoder|obd|(^|_)can(_|$)"),
    IMU: re.compile("imu|gyro|ahrs"),
}
# A file of one of these may call its columns just x, y and z.
_VECTOR = re.compile("gyro|acc|mag|grav|orient|rotat|vel")
_OF_RECEIVER = ("latitude", "longitude", "altitude", "status", "var_", "vel_", "bearing")
_PLACE = ("latitude", "longitude")
_OF_IMU = ("gyro_", "accel_")
# Names of a command, a reference or another filter's output.
DERIVED = re.compile(
    r"filtered|cmd|command|truth|reference|teleop|joy(stick|(?![a-z]))|target|setpoint"
)


def split_unit(header: str) -> tuple[str, str]:
    """Return a header without a unit in brackets, and that unit in lower case."""
    name = header.strip().strip("#%\ufeff").strip()
    found = _BRACKETED.fullmatch(name)
    return (found[1].rstrip(), found[2].strip().lower()) if found else (name, "")


def words_of(name: str) -> str:
    """Return a name in lower case, with _ between its words."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=covariance)(?=\d)", "_", name)
    return re.sub(r"[\W_]+", "_", name).strip("_").lower()


def unit_of(header: str) -> str:
    """Return the unit that a header gives in brackets or as its last words, if any."""
    name, unit = split_unit(header)
    last = _UNIT_AT_END.search(words_of(name))
    suffix = last[1].replace("_", "/") if last else ""
    return unit or (suffix if suffix in UNITS or suffix in DEGREES else "")


def is_known(unit: str) -> bool:
    """Whether a header's unit is none, or one that is converted."""
    return not unit or unit in UNITS or unit in DEGREES


def find_signals(names: Sequence[str], origin: str) -> dict[str, Signals]:
    """Return the signals of each device. `origin` is the name of the file or the topic."""
    origin, words = words_of(origin), [_bare(name) for name in names]
    if _VECTOR.search(origin):
        words = [f"{origin}_{own}" if own in ("x", "y", "z") else own for own in words]
    found = [(signal, index) for index, own in enumerate(words) if (signal := _signal(own))]
    # An acceleration in g may be called lat or long. Of two alike, the plainer name wins.
    found = [(s, i) for s, i in found if s not in _PLACE or unit_of(names[i]) not in UNITS]
    found.sort(key=lambda pair: words[pair[1]] != pair[0])
    present = {signal for signal, _ in found}
    devices: dict[str, Signals] = {}
    for signal, index in found:
        device = _device(signal, _named(words[index]), _named(origin), present)
        devices.setdefault(device, {}).setdefault(signal, index)
    return devices


def _bare(header: str) -> str:
    """Return a header's words without its unit."""
    words, unit = words_of(split_unit(header)[0]), unit_of(header).replace("/", "_")
    return words.removesuffix(f"_{unit}") if unit else words


def _signal(words: str) -> str | None:
    for signal, rule in _RULES:
        if rule.match(words) if signal in _ANCHORED else rule.search(words):
            return None if signal.startswith("?") else signal
    return None


def _named(words: str) -> str | None:
    """Return the device that a name mentions, if it is just one."""
    named = [device for device, pattern in _DEVICES.items() if pattern.search(words)]
    return named[0] if len(named) == 1 else None


def _device(signal: str, of_name: str | None, of_origin: str | None, present: set[str]) -> str:
    """Return whose a signal is: by what it is, by its own name, its origin's, or its company."""
    has_fix, has_twist = "latitude" in present, "vx" in present
    if signal.startswith(_OF_RECEIVER):
        return RECEIVER
    if signal.startswith(_OF_IMU):
        return IMU
    if signal in ("yaw_rate", "odom_yaw_rate"):
        return WHEELS if WHEELS in (of_name, of_origin) or signal != "yaw_rate" else IMU
    if signal in ("speed", "vx", "vy", "left", "right"):
        of_receiver = (of_name or of_origin) == RECEIVER or (not of_name and "bearing" in present)
        return RECEIVER if of_receiver else WHEELS
    # What is left is a pose. An odometry's is no position.
    if has_twist or WHEELS in (of_name, of_origin):
        return WHEELS
    if signal in ("x", "y"):
        return RECEIVER
    has_imu = any(own.startswith((*_OF_IMU, "yaw_rate")) for own in present)
    return RECEIVER if (has_fix or "x" in present) and not has_imu else IMU
