"""Decides which streams of a recording are the robot's sensors."""

import re

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.inspection.stream import FIX_WIDTH, Stream
from mrkf_ros.recordings.signals import DERIVED
from mrkf_ros.sensors.fields import GPS_FIXES, ODOMETRY
from mrkf_ros.sensors.fixes import fault_of_fix
from mrkf_ros.sensors.measurement import Measurement

# With fewer, not even a rate can be told.
FEWEST_SAMPLES = 5
_WHEELS = re.compile(r"wheel|encoder|controller|vehicle|drive|can")
_RECEIVER = re.compile(r"gps|gnss|rtk|fix|receiver|antenna|front|rear")
# In m: more than any coordinate on Earth.
_FARTHEST = 1e8
# In degrees: a millimetre. Two receivers never agree so well.
_SAME_FIX = 1e-8


def good_fixes(stream: Stream) -> Array:
    """Return which of a stream's samples are usable fixes."""
    rows = stream.values.get("position", np.zeros((len(stream.times), 0)))
    if rows.shape[1] != FIX_WIDTH:
        return np.zeros(len(rows), dtype=bool)
    if stream.in_metres:
        return np.asarray((np.abs(rows[:, :2]) < _FARTHEST).all(axis=1))
    fixes = (Measurement("", 0, tuple(row[:3]), fix_status=int(row[3])) for row in rows.tolist())
    return np.array([not fault_of_fix(f, accept_unknown=True, needs_altitude=False) for f in fixes])


def offering(streams: list[Stream], kind: str) -> list[Stream]:
    """Return the streams that have this kind, the likeliest sensor first."""

    def usable(stream: Stream) -> int:
        if kind == "position":
            return int(good_fixes(stream).sum())
        return int(np.isfinite(stream.values[kind]).any(axis=1).sum())

    def merit(stream: Stream) -> tuple[int, ...]:
        name, values = stream.source.topic.lower(), stream.values[kind]
        moves = bool(np.nan_to_num(values[:, 0]).any())
        by_type = (
            stream.source.type == ODOMETRY,
            stream.source.type not in GPS_FIXES,
            not stream.are_needed,
        )
        return (
            bool(stream.wish and kind in stream.wish[1]),
            not is_derived(stream),
            moves,
            not stream.in_metres,
            name == "gps.csv",
            bool(not stream.source.type and kind == "position" and _RECEIVER.search(name)),
            bool(_WHEELS.search(name)),
            *by_type,
            usable(stream),
        )

    found = [s for s in streams if kind in s.values and s.rate > 0 and usable(s) >= FEWEST_SAMPLES]
    return sorted(found, key=merit, reverse=True)


def meanwhile(streams: list[Stream], first: Stream) -> list[Stream]:
    """Return the streams that share time with the first. Nothing brings a table's clock in line."""
    start, end = first.times[[0, -1]]
    for stream in streams:
        is_apart = len(stream.times) and (stream.times[0] > end or stream.times[-1] < start)
        if is_apart and stream.values and not stream.source.type:
            stream.reasons[None] = (
                f"its times, from {stream.times[0]:.0f} s, do not meet those of "
                f"{first.source.topic}, from {start:.0f} s. Check its date, "
                "table.time_column and time_unit"
            )
    return [stream for stream in streams if None not in stream.reasons]


def is_derived(stream: Stream) -> bool:
    """Whether its name says that it is a command, a reference or another filter's output."""
    return not (stream.wish or stream.is_sensor) and bool(
        DERIVED.search(stream.source.topic.lower())
    )


def receivers(streams: list[Stream]) -> list[Stream]:
    """Return one stream of fixes for each receiver."""
    chosen: list[Stream] = []
    for stream in offering(streams, "position"):
        is_topic, name = bool(stream.source.type), stream.source.topic.lower()
        if is_derived(stream) and (chosen or not is_topic or stream.in_metres):
            continue
        # Two positions in metres may be in two frames.
        is_sure = (is_topic or _RECEIVER.search(name)) and not stream.in_metres
        if chosen and not stream.wish and (chosen[0].in_metres or not is_sure):
            continue
        if not any(_same_receiver(stream, other) for other in chosen):
            chosen.append(stream)
    return chosen


def unsure_receivers(streams: list[Stream]) -> list[str]:
    """Return the tables of fixes whose names do not say whether they come from a receiver."""
    tables = (
        s for s in offering(streams, "position")[1:] if not s.source.type and not is_derived(s)
    )
    return [s.source.topic for s in tables if not _RECEIVER.search(s.source.topic.lower())]


def _same_receiver(first: Stream, second: Stream) -> bool:
    own, theirs = (
        np.round(s.values["position"][good_fixes(s), :2] / _SAME_FIX) @ [1, 1j]
        for s in (first, second)
    )
    return bool(np.isin(own, theirs).mean() > 0.5)
