"""Quaternion messages, and a sensor's mounting as roll, pitch and yaw in base_link."""

import math
from functools import lru_cache
from typing import Any

Quaternion = tuple[float, float, float, float]
# A rotation's squared norm is 1. Drivers that have none leave zeros.
_LEAST_NORM = 0.25
# A smaller share is the rounding of a right angle. Its axis is not read, and so may be NaN.
_NEGLIGIBLE_SHARE = 1e-3


def up_axis(mounting: tuple[float, ...]) -> dict[str, float]:
    """Return the share of each IMU axis in base_link's z, without those that have none."""
    roll, pitch, _ = mounting
    shares = (-math.sin(pitch), math.cos(pitch) * math.sin(roll), math.cos(pitch) * math.cos(roll))
    pairs = zip("xyz", shares, strict=True)
    return {axis: share for axis, share in pairs if abs(share) > _NEGLIGIBLE_SHARE}


def forward_axis(mounting: tuple[float, ...]) -> dict[str, float]:
    """Return the same for base_link's x."""
    x, y, z, w = undoing = _undoing(mounting)
    shares = product(product(undoing, (1.0, 0.0, 0.0, 0.0)), (-x, -y, -z, w))
    pairs = zip("xyz", shares, strict=False)
    return {axis: share for axis, share in pairs if abs(share) > _NEGLIGIBLE_SHARE}


def heading_of(rotation: Any, mounting: tuple[float, ...]) -> float | None:
    """Return base_link's heading from a mounted sensor's quaternion, or None if that is blank."""
    x, y, z, w = product((rotation.x, rotation.y, rotation.z, rotation.w), _undoing(mounting))
    if x * x + y * y + z * z + w * w < _LEAST_NORM:
        return None
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)


def set_heading(rotation: Any, heading: float, mounting: tuple[float, ...]) -> None:
    """Make a quaternion message that of a mounted sensor on a level base."""
    x, y, z, w = _undoing(mounting)
    level = (0.0, 0.0, math.sin(heading / 2), math.cos(heading / 2))
    rotation.x, rotation.y, rotation.z, rotation.w = product(level, (-x, -y, -z, w))


@lru_cache(maxsize=16)
def _undoing(mounting: tuple[float, ...]) -> Quaternion:
    """Return the inverse of the mounting's rotation."""
    (cr, sr), (cp, sp), (cy, sy) = ((math.cos(a / 2), -math.sin(a / 2)) for a in mounting)
    return product(product((sr, 0.0, 0.0, cr), (0.0, sp, 0.0, cp)), (0.0, 0.0, sy, cy))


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
