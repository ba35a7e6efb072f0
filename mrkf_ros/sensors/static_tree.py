"""The transforms of /tf_static: where each frame is fixed to another."""

import math
from typing import Any, NamedTuple

from mrkf_ros.sensors.orientation import Quaternion, product

# Bounds the memory, whatever is published.
_MOST_FRAMES = 10_000
# In metres. No robot is larger.
_FARTHEST = 1e4


class Placement(NamedTuple):
    """A frame's origin and rotation in another."""

    origin: tuple[float, ...] = (0.0, 0.0, 0.0)
    rotation: Quaternion = (0.0, 0.0, 0.0, 1.0)

    def then(self, inner: "Placement") -> "Placement":
        """Return the placement of a frame that has `inner` in this one."""
        x, y, z, w = self.rotation
        a, b, c = inner.origin
        turned = product(product(self.rotation, (a, b, c, 0.0)), (-x, -y, -z, w))
        origin = tuple(own + more for own, more in zip(self.origin, turned, strict=False))
        return Placement(origin, product(self.rotation, inner.rotation))

    def inverse(self) -> "Placement":
        """Return the other frame's placement in this one."""
        x, y, z, w = self.rotation
        back = Placement(rotation=(-x, -y, -z, w))
        return back.then(Placement(tuple(-value for value in self.origin)))

    @property
    def angles(self) -> tuple[float, float, float]:
        """Roll, pitch and yaw, as in a URDF."""
        x, y, z, w = self.rotation
        sine = 2 * (w * y - z * x)
        if abs(sine) > 1 - 1e-9:
            # Pointing straight up or down, roll and yaw turn about the same axis.
            return (
                0.0,
                math.copysign(math.pi / 2, sine),
                math.remainder(2 * math.atan2(z, w), math.tau),
            )
        return (
            math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y)),
            math.asin(sine),
            math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z)),
        )


class StaticTree:
    """A link that is not finite, or would close a loop, is ignored."""

    def __init__(self) -> None:
        self._parents: dict[str, tuple[str, Placement]] = {}

    def __bool__(self) -> bool:
        return bool(self._parents)

    def __contains__(self, frame: str) -> bool:
        return frame in self._parents or any(frame == p for p, _ in self._parents.values())

    def add(self, link: Any) -> None:
        """Take a TransformStamped."""
        parent, child = frame_name(link.header.frame_id), frame_name(link.child_frame_id)
        place, turn = link.transform.translation, link.transform.rotation
        origin, norm = (place.x, place.y, place.z), math.hypot(turn.x, turn.y, turn.z, turn.w)
        is_valid = math.hypot(*origin) < _FARTHEST and 0.5 < norm < 2 and parent and child
        if is_valid and child not in self.lineage(parent) and len(self._parents) < _MOST_FRAMES:
            rotation = (turn.x / norm, turn.y / norm, turn.z / norm, turn.w / norm)
            self._parents[child] = (parent, Placement(origin, rotation))

    def lineage(self, frame: str) -> list[str]:
        """Return a frame, its parent, and so on up to the root."""
        frames = [frame]
        while frames[-1] in self._parents:
            frames.append(self._parents[frames[-1]][0])
        return frames

    def placement(self, frame: str, within: str) -> Placement | None:
        """Return where a frame is in another, if they are fixed to each other."""
        if self.lineage(frame)[-1] != self.lineage(within)[-1]:
            return None
        return self._in_root(within).inverse().then(self._in_root(frame))

    def _in_root(self, frame: str) -> Placement:
        placement = Placement()
        for child in self.lineage(frame)[:-1]:
            placement = self._parents[child][1].then(placement)
        return placement


def frame_name(text: str) -> str:
    """Return a frame's name without the leading slash of ROS 1."""
    return text.lstrip("/")
