"""Reads and writes the common messages as bytes, which is many times cheaper than objects.

The offsets in these types depend only on the lengths of their strings. In CDR a number is aligned
to its size, counted from the end of a 4-byte preamble. ROS 1's format has no padding.
"""

import struct
import sys
from collections.abc import Callable, Iterable, Sequence
from functools import cache, lru_cache
from operator import itemgetter
from typing import Any

from mrkf_ros.arrays import Array
from mrkf_ros.sensors.fields import CLOCK, FIX, IMU, ODOMETRY, POINT_STAMPED, TWIST_STAMPED
from mrkf_ros.sensors.measurement import NS

# A field is a struct code, a string, a number of float64, or more fields.
Fields = dict[str, Any]
_LITTLE_ENDIAN, _STRING = b"\x00\x01\x00\x00", "s"
# A CDR message may be padded to a multiple of four bytes.
_MOST_PADDING = 3

_TIME = {"sec": "i", "nanosec": "I"}
_HEADER = {"header": {"stamp": _TIME, "frame_id": _STRING}}
_VECTOR, _QUATERNION = dict.fromkeys("xyz", "d"), dict.fromkeys("xyzw", "d")
_POSE = {"pose": {"position": _VECTOR, "orientation": _QUATERNION}}
_TWIST = {"twist": {"linear": _VECTOR, "angular": _VECTOR}}
_UNCERTAIN_POSE = {"pose": {**_POSE, "covariance": 36}}
_UNCERTAIN_TWIST = {"twist": {**_TWIST, "covariance": 36}}
TYPES: dict[str, Fields] = {
    CLOCK: {"clock": _TIME},
    FIX: {
        **_HEADER,
        "status": {"status": "b", "service": "H"},
        **dict.fromkeys(("latitude", "longitude", "altitude"), "d"),
        "position_covariance": 9,
        "position_covariance_type": "B",
    },
    IMU: {
        **_HEADER,
        "orientation": _QUATERNION,
        "orientation_covariance": 9,
        "angular_velocity": _VECTOR,
        "angular_velocity_covariance": 9,
        "linear_acceleration": _VECTOR,
        "linear_acceleration_covariance": 9,
    },
    ODOMETRY: {**_HEADER, "child_frame_id": _STRING, **_UNCERTAIN_POSE, **_UNCERTAIN_TWIST},
    POINT_STAMPED: {**_HEADER, "point": _VECTOR},
    TWIST_STAMPED: {**_HEADER, **_TWIST},
    "geometry_msgs/msg/Twist": _TWIST["twist"],
    "geometry_msgs/msg/TwistWithCovarianceStamped": {**_HEADER, **_UNCERTAIN_TWIST},
    "geometry_msgs/msg/PoseStamped": {**_HEADER, **_POSE},
    "geometry_msgs/msg/PoseWithCovarianceStamped": {**_HEADER, **_UNCERTAIN_POSE},
}


class Reader:
    """Turns the bytes of one topic into read-only messages with the type's attributes."""

    def __init__(self, type_name: str, *, ros1: bool = False) -> None:
        self._ros1, (self._view, self._codes) = ros1, _view_of(type_name)
        # ROS 1 has a sequence number where CDR has its preamble, if the type has a header.
        self._start = 4 * (not ros1 or "header" in TYPES[type_name])
        self._layout = struct.Struct("")
        self._size = -1
        # Where each string's length lies, and its four bytes.
        self._lengths: list[tuple[bytes, int]] = []

    def read(self, data: bytes) -> Any:
        """Return the message, or None if the bytes are damaged or in another encoding."""
        is_as_before = len(data) == self._size and (self._ros1 or data[1] == 1)
        for length, at in self._lengths:
            is_as_before = is_as_before and data[at : at + 4] == length
        if not is_as_before and not self._lay_out(data):
            return None
        return self._view(self._layout.unpack_from(data))

    def _lay_out(self, data: bytes) -> bool:
        if not self._ros1 and data[:2] != _LITTLE_ENDIAN[:2]:
            return False
        layout, at, lengths = f"<{self._start}x", self._start, []
        for code in self._codes:
            size = 4 if code == _STRING else 8 if isinstance(code, int) else struct.calcsize(code)
            padding = 0 if self._ros1 else (self._start - at) % size
            layout, at = f"{layout}{padding}x", at + padding
            if code == _STRING:
                lengths.append((bytes(data[at : at + 4]), at))
                length = int.from_bytes(lengths[-1][0], "little")
                layout, at = f"{layout}4x{length}s", at + 4 + length
            elif isinstance(code, int):
                layout, at = f"{layout}{8 * code}s", at + 8 * code
            else:
                layout, at = layout + code, at + size
        if not 0 <= len(data) - at <= (0 if self._ros1 else _MOST_PADDING):
            return False
        self._layout, self._size, self._lengths = struct.Struct(layout), len(data), lengths
        return True


def reader_of(type_name: str, *, ros1: bool = False) -> Reader | None:
    """Return a reader, if the type is one of `TYPES`. Arrays are read in this machine's order."""
    is_known = type_name in TYPES and sys.byteorder == "little"
    return Reader(type_name, ros1=ros1) if is_known else None


@cache
def _view_of(type_name: str) -> tuple[type, list[Any]]:
    """Return a class that gives a flat tuple the type's attributes, and each entry's code."""
    codes: list[Any] = []

    def view(fields: Fields) -> type:
        attributes: dict[str, Any] = {"__slots__": ()}
        for name, code in fields.items():
            if isinstance(code, dict):
                attributes[name] = property(view(code))
            else:
                attributes[name] = property(_entry(len(codes), code))
                codes.append(code)
        return type("Message", (tuple,), attributes)

    return view(TYPES[type_name]), codes


def _entry(index: int, code: Any) -> Callable[[Any], Any]:
    if code == _STRING:
        return lambda flat: flat[index].rstrip(b"\0").decode(errors="replace")
    if isinstance(code, int):
        return lambda flat: memoryview(flat[index]).cast("d")
    return itemgetter(index)


def odometry(
    stamp: int,
    frames: tuple[str, str],
    pose: tuple[Sequence[float], Array],
    twist: tuple[Sequence[float], Array],
) -> bytes:
    """Return an Odometry. The pose has 7 values and the twist 6, each with its 6×6 covariance."""
    return b"".join(
        (
            _LITTLE_ENDIAN,
            _stamped(0, stamp, frames),
            struct.pack("<7d", *pose[0]),
            pose[1].astype("<f8", copy=False).tobytes(),
            struct.pack("<6d", *twist[0]),
            twist[1].astype("<f8", copy=False).tobytes(),
        )
    )


def tf_message(links: Iterable[tuple[int, tuple[str, str], Sequence[float]]]) -> bytes:
    """Return a TFMessage of stamps, parents with children, and translations with quaternions."""
    body, count = b"", 0
    for stamp, frames, pose in links:
        body += _stamped(4 + len(body), stamp, frames) + struct.pack("<7d", *pose)
        count += 1
    return _LITTLE_ENDIAN + struct.pack("<I", count) + body


def _stamped(at: int, stamp: int, frames: tuple[str, str]) -> bytes:
    """Return a header and a child frame that start at this offset, padded for a float64."""
    return struct.pack("<iI", *divmod(stamp, NS)) + _strings(at % 8, frames)


@lru_cache(maxsize=32)
def _strings(at: int, texts: tuple[str, ...]) -> bytes:
    data = b""
    for text in texts:
        encoded = text.encode() + b"\0"
        data += bytes(-len(data) % 4) + struct.pack("<I", len(encoded)) + encoded
    return data + bytes(-(at + len(data)) % 8)
