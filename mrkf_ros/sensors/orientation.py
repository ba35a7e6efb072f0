"""Quaternion messages, and a sensor's mounting as roll, pitch and yaw in base_link."""

import math
from typing import Any

# A smaller share is the rounding of a right angle. Its axis is not read, and so may be NaN.
_NEGLIGIBLE_SHARE = 1e-3


def up_axis(mounting: tuple[float, ...]) -> dict[str, float]:
    """Return the share of each IMU axis in base_link's z, without those that have none."""
    roll, pitch, _ = mounting
    shares = (-math.sin(pitch), math.cos(pitch) * math.sin(roll), math.cos(pitch) * math.cos(roll))
    pairs = zip("xyz", shares, strict=True)
    return {axis: share for axis, share in pairs if abs(share) > _NEGLIGIBLE_SHARE}


def yaw_of(rotation: Any) -> float:
    """Return the heading of a quaternion message."""
    x, y, z, w = rotation.x, rotation.y, rotation.z, rotation.w
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)


def set_yaw(rotation: Any, heading: float) -> None:
    """Make a quaternion message a turn about z."""
    rotation.z, rotation.w = math.sin(heading / 2), math.cos(heading / 2)
