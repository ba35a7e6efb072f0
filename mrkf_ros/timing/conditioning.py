"""Mends two faults of a stream before the filter sees it: stamps in bursts, and lone spikes."""

import math
from collections.abc import Callable

from mrkf_ros.sensors.measurement import NS
from mrkf_ros.timing.frame import Sample

# Of the mean interval: stamps that are closer were given on arrival, to samples that had queued.
_BUNCHED = 0.1
# Averages some fifty intervals. A stream comes in bursts once this share of them is bunched.
_SMOOTHING, _BURSTS = 0.02, 0.3
# The share by which the sensor's true interval may be longer than its mean so far.
_CLOCK_TOLERANCE = 0.02
# A longer silence is an outage, and no queue.
_LONGEST_QUEUE = NS
# Standard deviations that two sound samples do not differ by.
_SIGMAS = 7.0


class Restamper:
    """Gives queued samples the times at which they were taken, by passive synchronisation.

    A sample was taken an interval after the one before, and no later than it arrived (Olson, "A
    passive solution to the sensor synchronization problem", IROS 2010). Times are in nanoseconds.
    """

    def __init__(self, rate: float, on_start: Callable[[], None]) -> None:
        self._on_start = on_start
        self._interval, self._least_gap, self._bunched = NS / rate, _BUNCHED * NS / rate, 0.0
        self._arrived = self._taken = self._count = self._start = self._longest_gap = 0

    def taken(self, stamp: int) -> int:
        """Return a sample's time."""
        gap = stamp - self._arrived
        if not self._bunched and gap >= self._least_gap:
            self._arrived = stamp
            return stamp
        # A stamp that comes again or out of order was not given on arrival.
        if -_LONGEST_QUEUE < gap <= 0:
            return stamp
        is_bunched = 0 < gap < self._least_gap
        self._bunched += _SMOOTHING * (is_bunched - self._bunched)
        if self._bunched <= _BURSTS or abs(gap) >= _LONGEST_QUEUE:
            self._bunched *= self._bunched > _SMOOTHING / 2
            self._arrived = self._taken = self._start = stamp
            self._count = self._longest_gap = 0
            return stamp
        if not self._count:
            self._on_start()
        if not is_bunched and self._arrived - self._start > 2 * _LONGEST_QUEUE:
            self._interval = (self._arrived - self._start) / self._count
        self._count, self._longest_gap = self._count + 1, max(self._longest_gap, gap)
        due = self._taken + round(self._interval * (1 + _CLOCK_TOLERANCE))
        self._arrived, self._taken = stamp, min(stamp, max(due, stamp - self._longest_gap))
        return self._taken


class SpikeFilter:
    """Holds back a reading that no vehicle could have reached, until the next shows if it lasts.

    `slew_limit` is the most that the reading changes in a second, and `std` is its noise.
    """

    def __init__(self, slew_limit: float, std: float, on_spike: Callable[[], None]) -> None:
        self._slew, self._noise = slew_limit / NS, _SIGMAS * std
        self._stamp, self._value = 0, math.nan
        self._held: Sample | None = None
        self._on_spike = on_spike

    def passed(self, sample: Sample) -> tuple[Sample, ...]:
        """Return the samples that can be used now."""
        stamp, value, held = sample[0], sample[1][0], self._held
        change = abs(value - self._value)
        if held:
            self._held = None
            if change < abs(held[1][0] - self._value) / 3:
                self._on_spike()
                held = None
        elif change > self._noise + self._slew * abs(stamp - self._stamp):
            self._held = sample
            return ()
        self._stamp, self._value = stamp, value
        return (held, sample) if held else (sample,)
