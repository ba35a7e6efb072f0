"""Messages to measurements, for the node and for bags; and back, for simulation and playback."""

import math
import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from operator import mul
from typing import Any, NamedTuple

from mrkf_ros.errors import MrkfError
from mrkf_ros.sensors.carriers import Carrier, at_paths
from mrkf_ros.sensors.fields import FIXES, ODOMETRY, getter, set_header, stamp_of
from mrkf_ros.sensors.fixes import FIX_SIZE, degree_rows, fix_variances
from mrkf_ros.sensors.kind import Kind
from mrkf_ros.sensors.measurement import ABSENT, Measurement
from mrkf_ros.sensors.sensor import Source

Decoder = Callable[[Any, int | None], Measurement]
_COVARIANCE_UNKNOWN, _COVARIANCE_DIAGONAL = 0, 2
_PATH = re.compile(r"[A-Za-z]\w*(\[\d+\])?(\.[A-Za-z]\w*(\[\d+\])?)*")
_BARE_NUMBERS = ("std_msgs/msg/Float32", "std_msgs/msg/Float64")


class _Part(NamedTuple):
    carrier: Carrier
    scale: tuple[float, ...]


class _Layout(NamedTuple):
    """With `is_fix`, the first part is latitude, longitude and perhaps altitude."""

    parts: list[_Part]
    is_fix: bool


def make_decoder(source: Source, message_type: str, example: Any) -> Decoder:
    """Return a function from a message and its time of receipt to a measurement.

    Only the fields in use are read. `example` is a message of the type, to check them on.
    """
    name, (parts, is_fix) = source.name, _layout(source, message_type)
    for path in (path for part in parts for path in part.carrier.paths):
        _check_path(source, message_type, example, path)
    read_values, read_variances = _value_reader(parts), _variance_reader(parts)

    def decode(message: Any, receipt: int | None) -> Measurement:
        variances = read_variances(message) if read_variances else None
        return Measurement(name, stamp_of(message), read_values(message), variances, receipt)

    def decode_fix(message: Any, receipt: int | None) -> Measurement:
        values, status, variances = read_values(message), 0, None
        if values and len(parts[0].scale) < FIX_SIZE:
            values = (*values[:2], math.nan, *values[2:])
        if message_type in FIXES:
            status = message.status.status
            if message.position_covariance_type != _COVARIANCE_UNKNOWN:
                variances = fix_variances(source, *message.position_covariance[::4].tolist())
                others = read_variances(message)[FIX_SIZE:] if read_variances else ()
                variances += others or (ABSENT,) * (len(values) - FIX_SIZE)
        return Measurement(name, stamp_of(message), values, variances, receipt, status)

    return decode_fix if is_fix else decode


def is_fix(source: Source, message_type: str) -> bool:
    """Whether the source's position is in degrees in this type."""
    return _layout(source, message_type).is_fix


def encode(
    source: Source, message_type: str, sample: Measurement, message: Any, frame: str
) -> None:
    """Fill in a blank message so that it decodes to `sample`."""
    (parts, in_degrees), values = _layout(source, message_type), list(sample.values)
    if in_degrees != (sample.fix_status is not None):
        raise MrkfError(
            f"{source.key}: a {message_type} cannot hold positions in "
            f"{'metres' if in_degrees else 'degrees'}. Set {source.key}.type to one that can."
        )
    if hasattr(message, "header"):
        set_header(message, sample.stamp_ns or 0, frame)
    if in_degrees:
        del values[len(parts[0].scale) : FIX_SIZE]
    if in_degrees and message_type in FIXES:
        message.status.status = sample.fix_status
        variances = (sample.variances or ())[: len(source.kinds[0].quantities)]
        # A track's one variance holds in every direction.
        for axis, variance in enumerate(variances * 2 if len(variances) == 1 else variances):
            message.position_covariance[4 * axis] = variance
            message.position_covariance_type = _COVARIANCE_DIAGONAL
    for carrier, scale in parts:
        carrier.write(message, [values.pop(0) / factor for factor in scale])


def usual_type(source: Source, *, with_pose: bool = False) -> str:
    """Return the type in which to publish a source: its own, or one that has its fields."""
    if source.type:
        return source.type
    if source.fields:
        raise MrkfError(f"{source.key}.type is needed to publish {source.key}.fields. Set it.")
    first, *others = source.kinds
    candidates = [ODOMETRY] * with_pose + first.published_as()
    fitting = (name for name in candidates if all(kind.carrier(name) for kind in others))
    return next(fitting, candidates[0])


@lru_cache(maxsize=64)
def _layout(source: Source, message_type: str) -> _Layout:
    for path in source.fields or ():
        if not _PATH.fullmatch(path):
            raise MrkfError(f"{source.key}.fields holds {path!r}. Write it like twist.linear.x.")
    (first, own), *others = source.parts()
    fix = _fix(source, message_type, first, own)
    parts = [
        _Part(_carrier(source, message_type, kind, rows), source.scale[rows])
        for kind, rows in (others if fix else source.parts())
    ]
    return _Layout([fix, *parts] if fix else parts, fix is not None)


def _fix(source: Source, message_type: str, kind: Kind, own: slice) -> _Part | None:
    """Return where the fix is, if the source's position is one."""
    whole = _Part(at_paths(message_type, "latitude", "longitude", "altitude"), (1.0,) * FIX_SIZE)
    if not source.fields:
        return whole if kind.takes_fix and message_type in FIXES else None
    if (rows := degree_rows(source, "fields", source.fields)) is None:
        return None
    if message_type in FIXES:
        return whole
    order = [*rows, *range(2, own.stop)]
    paths = [source.fields[row] for row in order]
    return _Part(at_paths(message_type, *paths), tuple(source.scale[row] for row in order))


def _carrier(source: Source, message_type: str, kind: Kind, rows: slice) -> Carrier:
    if source.fields:
        return at_paths(message_type, *source.fields[rows])
    if message_type in _BARE_NUMBERS and len(source.quantities) == 1:
        return at_paths(message_type, "data")
    if message_type == "std_msgs/msg/Float64MultiArray":
        return at_paths(message_type, *(f"data[{row}]" for row in range(rows.start, rows.stop)))
    if (carrier := kind.carrier(message_type)) is None:
        raise MrkfError(
            f"{source.key}: a {message_type} has no default field for this sensor's {kind.name}. "
            f"Set {source.key}.fields to the path of one number for each row."
        )
    return carrier


def _value_reader(parts: Sequence[_Part]) -> Callable[[Any], tuple[float, ...]]:
    def read(message: Any) -> tuple[float, ...]:
        values: list[float] = []
        try:
            for carrier, scale in parts:
                found = carrier.read(message)
                values += [ABSENT] * len(scale) if found is None else map(mul, found, scale)
        except (IndexError, AttributeError, TypeError, ValueError):
            return ()
        return tuple(values)

    return read


def _variance_reader(parts: Sequence[_Part]) -> Callable[[Any], tuple[float, ...]] | None:
    rows = [
        (getter(carrier.variances[row]) if carrier.variances else None, factor**2)
        for carrier, scale in parts
        for row, factor in enumerate(scale)
    ]
    if not any(read for read, _ in rows):
        return None
    return lambda message: tuple([float(read(message)) * f if read else ABSENT for read, f in rows])


def _check_path(source: Source, message_type: str, example: Any, path: str) -> None:
    try:
        math.isnan(getter(path)(example))
    except IndexError:
        return  # A list may be longer in later messages.
    except (AttributeError, TypeError):
        raise MrkfError(
            f"{source.key}.fields: {path} is not a number in a {message_type}. "
            f"ros2 interface show {message_type} lists its fields."
        ) from None
