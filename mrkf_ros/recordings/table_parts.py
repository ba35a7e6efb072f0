"""Divides a table into the parts of its devices: a receiver, wheels and an IMU."""

import re

from mrkf_ros.recordings.csv_table import CsvTable
from mrkf_ros.recordings.signals import Signals, find_signals

# In PlotJuggler's export, a column's name is its topic and then the path of a field.
_TOPIC = re.compile(
    r"(/.+?)[/.](header|pose|twist|status|point|transform|vector|linear|angular|quaternion"
    r"|(position_covariance|orientation|angular_velocity|linear_acceleration)\w*)[/.\[].*"
    r"|(/.+)/[^/]*"
)
# The first of these that a device has shows when it gives a sample.
_KEYS = (
    ("latitude", "longitude"),
    ("gyro_z",),
    ("vx",),
    ("speed",),
    ("left", "right"),
    ("yaw_rate",),
    ("x", "y"),
    ("heading",),
    ("qz", "qw"),
)


def parts_of(table: CsvTable) -> list[CsvTable]:
    """Return a part for each device of each topic. One that holds no signal has no `device`."""
    topics: dict[str, list[int]] = {}
    for column, header in enumerate(table.headers):
        found = _TOPIC.fullmatch(header.strip())
        topics.setdefault((found[1] or found[4]) if found else "", []).append(column)
    # The columns of no topic are then the time of receipt.
    common = topics.pop("", []) if len(topics) > 1 else []
    if not common:
        topics = {"": list(range(len(table.headers)))}
    parts = [part for topic, own in topics.items() for part in _devices(table, topic, own, common)]
    for part in parts if len(parts) > 1 else ():
        part.keys = _keys(part.signals) or [c for c in part.data_columns if part.is_numeric(c)][-1:]
    return parts


def whole(table: CsvTable, parts: list[CsvTable]) -> CsvTable:
    """Return a table with all the signals of its parts."""
    signals = {name: column for part in parts[::-1] for name, column in part.signals.items()}
    return table.part(range(len(table.names)), signals)


def _keys(signals: Signals) -> list[int]:
    names = next((names for names in _KEYS if signals.keys() >= set(names)), ())
    return [signals[name] for name in names]


def _devices(table: CsvTable, topic: str, columns: list[int], common: list[int]) -> list[CsvTable]:
    names = [table.headers[column].strip().removeprefix(topic) for column in columns]
    # A topic of one number is named after it.
    names = [topic if name == "/data" else name for name in names]
    names = [name * table.is_numeric(c) for name, c in zip(names, columns, strict=True)]
    devices: dict[str | None, Signals] = {}
    for device, found in find_signals(names, topic or table.path.stem).items():
        devices[device] = {signal: columns[index] for signal, index in found.items()}
    # An altitude or an accelerometer alone is no device.
    devices = {device: own for device, own in devices.items() if _keys(own)} or {None: {}}
    parts = []
    for owner, signals in devices.items():
        others = {
            column for own in devices.values() if own is not signals for column in own.values()
        }
        part = table.part([*common, *(c for c in columns if c not in others)], signals)
        part.device, part.label = owner, table.label + f":{topic}" * bool(topic)
        parts.append(part)
    return parts
