"""Quaternion messages, and a sensor's mounting as roll, pitch and yaw in base_link."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

Quaternion = tuple[float, float, float, float]
# Standard gravity, in m/s².
G = 9.80665
# A rotation's squared norm is 1. Drivers that have none leave zeros.
_LEAST_NORM = 0.25
# A smaller share is the rounding of a right angle. Its axis is not read, and so may be NaN.
_NEGLIGIBLE_SHARE = 1e-3


def base_axis(mounting: tuple[float, ...], axis: int) -> dict[str, float]:
    """Return the share of each sensor axis in base_link's x, y or z, without those of none."""
    (x, y, z, w), (a, b, c) = _undoing(mounting), (float(axis == own) for own in range(3))
    shares = product(product((x, y, z, w), (a, b, c, 0.0)), (-x, -y, -z, w))
    pairs = zip("xyz", shares, strict=False)
    return {name: share for name, share in pairs if abs(share) > _NEGLIGIBLE_SHARE}


def attitude_of(rotation: Any, mounting: tuple[float, ...]) -> tuple[float, float, float] | None:
    """Return base_link's roll, pitch and heading from a sensor's quaternion, unless it is blank."""
    x, y, z, w = product((rotation.x, rotation.y, rotation.z, rotation.w), _undoing(mounting))
    if x * x + y * y + z * z + w * w < _LEAST_NORM:
        return None
    left, up = 2 * (w * x + y * z), w * w - x * x - y * y + z * z
    pitch = math.atan2(2 * (w * y - z * x), math.hypot(left, up))
    heading = math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
    return math.atan2(left, up), pitch, heading


def set_attitude(
    rotation: Any,
    mounting: tuple[float, ...],
    *,
    tilt: tuple[float, float] | None = None,
    heading: float | None = None,
) -> None:
    """Change a mounted sensor's quaternion message. A blank one is first taken as level."""
    is_blank = not (rotation.x or rotation.y or rotation.z)
    roll, pitch, yaw = (0.0,) * 3 if is_blank else attitude_of(rotation, mounting) or (0.0,) * 3
    base = quaternion(*(tilt or (roll, pitch)), yaw if heading is None else heading)
    rotation.x, rotation.y, rotation.z, rotation.w = product(base, quaternion(*mounting))


def quaternion(roll: float, pitch: float, yaw: float) -> Quaternion:
    """Return the rotation by these angles about the fixed x, y and z, in that order."""
    about_z = (0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2))
    if not (roll or pitch):
        return about_z
    about_x = (math.sin(roll / 2), 0.0, 0.0, math.cos(roll / 2))
    return product(product(about_z, (0.0, math.sin(pitch / 2), 0.0, math.cos(pitch / 2))), about_x)


def body_rates(
    roll: Any, pitch: Any, rates: Sequence[Any], trig: Any = math
) -> tuple[Any, Any, Any]:
    """Return the turns about the body's x, y and z, from the rates of roll, pitch and heading."""
    rolling, pitching, turning = rates
    level, cos, sin = turning * trig.cos(pitch), trig.cos(roll), trig.sin(roll)
    return (
        rolling - turning * trig.sin(pitch),
        pitching * cos + level * sin,
        level * cos - pitching * sin,
    )


@lru_cache(maxsize=16)
def _undoing(mounting: tuple[float, ...]) -> Quaternion:
    """Return the inverse of the mounting's rotation."""
    x, y, z, w = quaternion(*mounting)
    return -x, -y, -z, w


def product(first: Quaternion, second: Quaternion) -> Quaternion:
    """Return the rotation by the second, and then by the first."""
    (a, b, c, d), (x, y, z, w) = first, second
    return (
        d * x + a * w + b * z - c * y,
        d * y - a * z + b * w + c * x,
        d * z + a * y - b * x + c * w,
        d * w - a * x - b * y - c * z,
    )


def yaw_of(rotation: Any) -> float:
    """Return the heading of a quaternion message."""
    x, y, z, w = rotation.x, rotation.y, rotation.z, rotation.w
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)


def set_yaw(rotation: Any, heading: float) -> None:
    """Make a quaternion message a turn about z."""
    rotation.z, rotation.w = math.sin(heading / 2), math.cos(heading / 2)
