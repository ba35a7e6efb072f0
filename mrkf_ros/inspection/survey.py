"""Reads the timing of every stream in a recording, and the values of those that could be fused."""

import math
from collections.abc import Sequence

import numpy as np

from mrkf_ros.design.summary import table
from mrkf_ros.errors import MrkfError
from mrkf_ros.inspection.stream import Stream
from mrkf_ros.inspection.survey_bag import Progress, survey_bag
from mrkf_ros.inspection.survey_drive import survey_drive
from mrkf_ros.recordings.bag import Bag
from mrkf_ros.recordings.recording import Recording
from mrkf_ros.sensors.rates import regular_intervals
from mrkf_ros.sensors.sensor import Source

# In Hz. Slower fixes fit no frame of the vehicle, and calibrating on them can take hours.
_SLOWEST_FIXES = 0.009


def survey(recording: Recording, progress: Progress, wishes: Sequence[Source] = ()) -> list[Stream]:
    """Return every stream of a recording. `wishes` are the sensors that the user has placed."""
    if isinstance(recording, Bag):
        return survey_bag(recording, wishes, progress)
    return survey_drive(recording, wishes)


def survey_table(streams: list[Stream]) -> str:
    """Return the streams' timing, for people."""
    rows = []
    for stream in (stream for stream in streams if stream.source.type or len(stream.times)):
        intervals, regular = np.diff(stream.times), regular_intervals(stream.times)
        jitter, longest = (
            (1e3 * regular.std(), intervals.max()) if regular.size else (math.nan,) * 2
        )
        figures = (
            stream.rate,
            round(jitter, 2),
            len(intervals) - len(regular),
            longest,
            1e3 * stream.latency,
        )
        cells = ["-" if math.isnan(figure) else figure for figure in figures]
        rows.append(
            (
                stream.source.topic,
                stream.source.type or f"table {stream.device or ''}",
                len(stream.times),
                *cells,
            )
        )
    return table(
        ("topic", "type", "count", "Hz", "jitter ms", "gaps", "longest s", "latency ms"), rows
    )


def refuse_sparse(receivers: list[Stream]) -> None:
    """Raise if a receiver reports too seldom for any config."""
    for stream in receivers:
        if stream.rate < _SLOWEST_FIXES:
            raise MrkfError(
                f"{stream.source.topic} has a fix every {1 / stream.rate:.4g} s, and the vehicle "
                f"needs one in {1 / _SLOWEST_FIXES:.0f} s. Check the unit of its times: "
                "name a column of milliseconds t (ms), or set table.time_unit."
            )
