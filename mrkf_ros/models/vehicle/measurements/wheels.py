"""Speed and yaw rate from left and right wheels, or from speed and a steering angle."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from mrkf_ros.errors import MrkfError
from mrkf_ros.models.vehicle.measurements.kind import Setup
from mrkf_ros.sensors.carriers import Carrier, Columns
from mrkf_ros.sensors.fields import getter, set_field
from mrkf_ros.sensors.quantities import COLUMNS_OF

# The prefix of the fields in each type.
ACKERMANN = {
    "ackermann_msgs/msg/AckermannDrive": "",
    "ackermann_msgs/msg/AckermannDriveStamped": "drive.",
}
WHEN_ABSENT = "a JointState needs a velocity for each of left_joints and right_joints"
_SIDES = ("left", "right")
_NAMED = (
    re.compile(r"left|(^|[_/])(l|[fbr]l|l[fb])([_/]|$)"),
    re.compile(r"right|(^|[_/])(r|[fbr]r|r[fb])([_/]|$)"),
)
_NOT_DRIVEN = re.compile(r"steer|caster|castor|suspension|rocker|hinge|arm|finger|gripper")
_STEERING = ("steering_angle", "steering", "steer", "steering_angle_deg")


def length(setup: Setup, name: str) -> Any:
    """Return a parameter of the wheels' geometry that this message type needs."""
    if not setup.option(name):
        raise MrkfError(f"{setup.key}.{name} is needed to read this type. Set it, in metres.")
    return setup.option(name)


def from_joints(setup: Setup, left: float, right: float) -> Carrier:
    """Return the carrier of a weighted sum of the two sides' speeds in a JointState."""
    length(setup, "wheel_radius")
    radii, given = _radii(setup), [setup.option(f"{side}_joints") for side in _SIDES]

    @lru_cache(maxsize=8)
    def sides(names: tuple[str, ...]) -> list[list[int]]:
        return [_wheels_among(names, side, chosen) for side, chosen in enumerate(given)]

    def read(message: Any) -> Sequence[float] | None:
        found, rates = sides(tuple(message.name)), message.velocity
        if not all(found) or len(rates) != len(message.name):
            return None
        means = [sum(float(rates[index]) for index in side) / len(side) for side in found]
        return (left * radii[0] * means[0] + right * radii[1] * means[1],)

    def write(message: Any, values: Sequence[float]) -> None:
        # Speed and yaw rate are orthogonal, so each adds its own share to the wheels.
        names = [
            chosen or (f"{side}_wheel_joint",) for side, chosen in zip(_SIDES, given, strict=True)
        ]
        shares = np.array([left, right]) / (left**2 + right**2) / radii * values[0]
        rates = np.repeat(shares, [len(side) for side in names])
        message.name = [*names[0], *names[1]]
        message.velocity = (rates + (message.velocity if len(message.velocity) else 0)).tolist()

    return Carrier(read, write)


def from_sides(setup: Setup, left: float, right: float) -> Columns:
    """Return the same sum for two columns, in m/s or, with a radius, in rad/s."""
    weights = np.multiply([[left], [right]], np.reshape(_radii(setup), (2, 1)))
    names = tuple((side, f"{side}_wheel", f"{side}_speed", f"{side}_velocity") for side in _SIDES)
    return Columns(names, lambda sides: sides @ weights)


def driven_speed(message_type: str) -> Carrier:
    """Return the carrier of an Ackermann drive's speed."""
    speed, angle = (f"{ACKERMANN[message_type]}{name}" for name in ("speed", "steering_angle"))
    read_speed, read_angle = getter(speed), getter(angle)

    def write(message: Any, values: Sequence[float]) -> None:
        if values[0]:  # A yaw rate that was written first is kept.
            turning = read_speed(message) * math.tan(read_angle(message))
            set_field(message, angle, math.atan(turning / values[0]))
        set_field(message, speed, values[0])

    return Carrier(lambda message: (float(read_speed(message)),), write, (speed,))


def steered(setup: Setup, message_type: str) -> Carrier:
    """Return the carrier of speed × tan(steering angle) / wheelbase."""
    speed, angle = (f"{ACKERMANN[message_type]}{name}" for name in ("speed", "steering_angle"))
    read_speed, read_angle, wheelbase = getter(speed), getter(angle), length(setup, "wheelbase")

    def read(message: Any) -> Sequence[float]:
        return (read_speed(message) * math.tan(read_angle(message)) / wheelbase,)

    def write(message: Any, values: Sequence[float]) -> None:
        if values[0]:
            set_field(message, speed, read_speed(message) or 1.0)
            set_field(message, angle, math.atan(values[0] * wheelbase / read_speed(message)))

    return Carrier(read, write, (speed, angle))


def from_steering(wheelbase: float) -> Columns:
    """Return the same for two columns."""
    names = (COLUMNS_OF["vx"], _STEERING)
    return Columns(names, lambda both: both[:, :1] * np.tan(both[:, 1:]) / wheelbase, True)


def _wheels_among(names: Sequence[str], side: int, chosen: Sequence[str] | None) -> list[int]:
    """Return the chosen joints, or else those that are named like wheels on this side."""
    if chosen:
        return [index for index, name in enumerate(names) if name in chosen]
    lower = [name.lower() for name in names]
    found = [i for i, n in enumerate(lower) if _NAMED[side].search(n) and not _NOT_DRIVEN.search(n)]
    return [index for index in found if "wheel" in lower[index]] or found


def _radii(setup: Setup) -> tuple[float, ...]:
    radii = setup.option("wheel_radius") or (1.0,)
    if len(radii) > len(_SIDES) or not all(radii):
        raise MrkfError(f"{setup.key}.wheel_radius needs one radius or two, and none of them 0.")
    return (radii[0], radii[-1])
