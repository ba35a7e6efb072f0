"""How often a sensor reports, by its stamps."""

import math

import numpy as np

from mrkf_ros.arrays import Array

# An interval this many times the usual one has lost a sample.
_GAP = 1.8
# A nominal rate keeps the frame short, so a measured one that is near it is rounded.
_NOMINAL_RATES = (0.2, 0.5, 1.0, 2.0, 2.5, 4.0, 5.0, 10.0)


def regular_intervals(times: Array) -> Array:
    """Return the intervals between times that are in order, without the gaps."""
    intervals = np.diff(times)
    if not intervals.any():
        return intervals[:0]
    longest = _GAP * np.percentile(intervals[intervals > 0], 75)
    return np.asarray(intervals[intervals <= longest])


def rate_of(times: Array) -> float:
    """Return the samples a second while the stream flows, or NaN."""
    intervals = regular_intervals(times)
    return 1 / float(intervals.mean()) if intervals.size else math.nan


def rounded_rate(rate: float, tolerance: float, digits: int) -> float:
    """Return a nominal rate that is within this share of it, or else so many digits."""
    nominal = min(_NOMINAL_RATES, key=lambda nominal: abs(nominal / rate - 1))
    return nominal if abs(nominal / rate - 1) <= tolerance else float(f"{rate:.{digits}g}")
