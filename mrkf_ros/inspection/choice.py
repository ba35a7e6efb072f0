"""Decides which streams of a recording are the robot's sensors."""

import re

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.inspection.survey import Stream
from mrkf_ros.sensors.fields import GPS_FIXES, ODOMETRY
from mrkf_ros.sensors.fixes import fault_of_fix
from mrkf_ros.sensors.measurement import Measurement

# With fewer, not even a rate can be told.
_FEWEST_SAMPLES = 5
_DERIVED = re.compile(r"filtered|cmd|command|truth|reference|teleop|joy|target|setpoint")
_WHEELS = re.compile(r"wheel|encoder|controller|vehicle|drive|can")
_RECEIVER = re.compile(r"gps|gnss|rtk|fix|receiver|antenna|front|rear")
# The columns of a fix.
_FIX_WIDTH = 5
# In degrees: a millimetre. Two receivers never agree so well.
_SAME_FIX = 1e-8


def good_fixes(stream: Stream) -> Array:
    """Return which of a stream's samples are usable fixes."""
    rows = stream.values.get("position", np.zeros((len(stream.times), 0)))
    if rows.shape[1] != _FIX_WIDTH:
        return np.zeros(len(rows), dtype=bool)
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
        by_type = (stream.source.type == ODOMETRY, stream.source.type not in GPS_FIXES)
        return (
            not is_derived(stream),
            moves,
            name == "gps",
            bool(_WHEELS.search(name)),
            *by_type,
            usable(stream),
        )

    found = [s for s in streams if kind in s.values and s.rate > 0 and usable(s) >= _FEWEST_SAMPLES]
    return sorted(found, key=merit, reverse=True)


def is_derived(stream: Stream) -> bool:
    """Whether its name says that it is a command, a reference or another filter's output."""
    return bool(_DERIVED.search(stream.source.topic.lower()))


def receivers(streams: list[Stream]) -> list[Stream]:
    """Return one stream of fixes for each receiver."""
    chosen: list[Stream] = []
    for stream in offering(streams, "position"):
        is_topic, name = bool(stream.source.type), stream.source.topic
        may_be_only = is_topic and not chosen
        if (is_derived(stream) and not may_be_only) or not (is_topic or _RECEIVER.search(name)):
            continue
        if not any(_same_receiver(stream, other) for other in chosen):
            chosen.append(stream)
    return chosen


def unsure_receivers(streams: list[Stream]) -> list[str]:
    """Return the tables of fixes whose names do not say whether they come from a receiver."""
    names = (s.source.name for s in offering(streams, "position") if not s.source.type)
    return [name for name in names if not _RECEIVER.search(name) and not _DERIVED.search(name)]


def _same_receiver(first: Stream, second: Stream) -> bool:
    own, theirs = (
        np.round(s.values["position"][good_fixes(s), :2] / _SAME_FIX) @ [1, 1j]
        for s in (first, second)
    )
    return bool(np.isin(own, theirs).mean() > 0.5)
