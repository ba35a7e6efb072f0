"""Assigns samples to steps, and keeps the frame locked to the slowest sensor.

The assignment depends on the set of samples alone, not on their order of arrival. That is what
lets a late sample give the same result as one on time.
"""

import math
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from mrkf_ros.config.settings import Config
from mrkf_ros.sensors.measurement import NS
from mrkf_ros.sensors.readings import Readings

# Stamp, values, and the multiple of R that applies.
Sample = tuple[int, tuple[float, ...], float]

# Bounds the memory when stamps stand still.
_MOST_SAMPLES = 50_000
# Averages the jitter of about five samples.
_DRIFT_SMOOTHING = 0.2
# In steps: a little over half, so that the lock does not flip between two neighbours.
_MOST_DRIFT = 0.6
# Slack in steps: for a channel that reports every step, and the least for a slower one. A slow
# sensor's jitter grows with its interval, so it gets a share of that.
_FAST_SLACK, _SLOW_SLACK, _SLACK_OF_INTERVAL = 0.25, 0.75, 0.1
# A receiver has a new fix at least once a second, or once an interval. The same values within this
# share of that are the old fix, published again.
_HOLD = 0.95


class Lock(NamedTuple):
    """The slot of step k is (k - phase) mod N. `drift` is the locking channel's mean offset.

    `heard` has the channel and the step of the last frame's samples at uneven slots.
    """

    phase: int = 0
    drift: float = 0.0
    held: bool = False
    heard: tuple[tuple[int, int], ...] = ()


class Frame:
    """Holds each channel's samples in order of stamp. A cursor counts those already used."""

    def __init__(self, config: Config) -> None:
        self._queues: list[list[Sample]] = [[] for _ in range(len(config.channels) + 1)]
        self.inputs = self._queues[-1]
        self._discarded = [0] * len(config.channels)
        self.configure(config)

    def configure(self, config: Config) -> None:
        """Take a new schedule. A phase that no longer fits is relocked by the next samples."""
        dt, channels = round(config.dt * NS), config.channels
        self._dt, self._period = dt, config.schedule.period
        self._rows = [channel.rows for channel in channels]
        self._holds = [
            _HOLD * NS * max(1.0, 1 / channel.sensor.rate) * channel.kind.repeats_are_stale
            for channel in channels
        ] + [0.0]
        self._angles = [channel.kind.is_angle for channel in channels]
        self._are_counted = [channel.kind.is_counted for channel in channels]
        self._samples = [channel.samples for channel in channels]
        self._no_input = (0.0,) * len(config.input.quantities if config.input else ())
        self._slots = [sorted(channel.slots) for channel in channels]
        self._steps_to_wait = [_steps_to_wait(slots, self._period) for slots in self._slots]
        # How far beyond half a step a sample may lie from its scheduled step and still count.
        self.slack = [
            int(dt * _FAST_SLACK)
            if len(slots) == self._period
            else int(dt * max(_SLOW_SLACK, self._period / len(slots) * _SLACK_OF_INTERVAL))
            for slots in self._slots
        ]
        self._locking = min(range(len(self._slots)), key=lambda index: len(self._slots[index]))
        self._uneven = [index for index, channel in enumerate(channels) if channel.sensor.pattern]

    def insert(self, channel: int, sample: Sample) -> str | None:
        """Queue a sample, or return the reason why not."""
        queue = self._queues[channel]
        if len(queue) >= _MOST_SAMPLES:
            return "overflow"
        hold = self._holds[channel]
        if not hold and (not queue or sample > queue[-1]):
            queue.append(sample)
            return None
        position = bisect_left(queue, sample)
        if queue[position : position + 1] == [sample]:
            return "duplicate"
        if hold and position and _is_copy(queue[position - 1], sample, hold):
            return "repeated"
        # A copy that overtook its original makes way. The steps that used it are run again.
        if hold and position < len(queue) and _is_copy(sample, queue[position], hold):
            del queue[position]
        queue.insert(position, sample)
        return None

    def has_unused(self, channel: int, cursors: list[int]) -> bool:
        """Whether a sample is waiting for a step."""
        return cursors[channel] - self._discarded[channel] < len(self._queues[channel])

    def cursors_at_end(self) -> list[int]:
        """Return the cursors that leave no sample waiting."""
        return [count + len(self._queues[channel]) for channel, count in enumerate(self._discarded)]

    def discard(self, cursors: list[int], time: int) -> None:
        """Forget the samples that only steps before this time have used."""
        for channel, cursor in enumerate(cursors):
            kept = max(cursor - 1, self._discarded[channel])  # The last one tells copies of it.
            del self._queues[channel][: kept - self._discarded[channel]]
            self._discarded[channel] = kept
        del self.inputs[: max(0, bisect_left(self.inputs, (time,)) - 1)]

    def input_at(self, time: int) -> tuple[float, ...]:
        """Return the u in force over the step at this time."""
        count = bisect_left(self.inputs, (time + self._dt // 2,))
        return self.inputs[count - 1][1] if count else self._no_input

    def read(
        self, step: int, time: int, cursors: list[int], lock: Lock
    ) -> tuple[Readings, list[int], Lock]:
        """Return a step's readings, and the cursors and lock after it."""
        end = time + self._dt // 2
        if self._period > 1 and not lock.held:
            lock = self._relock(step, end, cursors, lock)
        slot = (step - lock.phase) % self._period
        y, cursors = [0.0] * self._rows[-1].stop, cursors.copy()
        offsets: dict[int, float] = {}
        noise: dict[int, float] = {}
        missed: tuple[int, ...] = ()
        on_schedule = True
        for channel, cursor in enumerate(cursors):
            queue, first = self._queues[channel], cursor - self._discarded[channel]
            wait, stop = self._steps_to_wait[channel][slot], first
            if first < len(queue):
                slack = self.slack[channel] if lock.held or channel != self._locking else 0
                # A sample that is a little early for its slot is left for it.
                limit = min(end, end + (wait - 1) * self._dt - slack) if wait else end
                stop = bisect_left(queue, (limit,), first)
                if stop == first and not wait and queue[first][0] < end + slack:
                    stop += 1
            if stop == first:
                missed += () if wait else (channel,)
                continue
            cursors[channel] += stop - first
            y[self._rows[channel]], offsets[channel], factor = _mean(
                queue[first:stop], time, self._angles[channel]
            )
            if first and stop - first > 1 and self._are_counted[channel]:
                y[self._rows[channel].start] = _rate_over(queue[first - 1 : stop], self._dt)
            if stop - first < self._samples[channel] / 2:
                factor *= self._samples[channel] / (stop - first)
            if factor > 1:
                noise[channel] = factor
            on_schedule = on_schedule and not wait
        if self._period > 1:
            lock = self._follow(lock, slot, offsets, missed)
        if self._uneven:
            lock = self._remember(lock, step, offsets, missed)
        on_schedule = on_schedule and not missed and not noise
        seconds = step * self._dt / NS
        return Readings(slot, y, offsets, noise, missed, on_schedule, seconds), cursors, lock

    def _relock(self, step: int, end: int, cursors: list[int], lock: Lock) -> Lock:
        """If the locking channel reports in this step, move one of its slots here.

        It is the nearest of those that best explain the samples at uneven slots.
        """
        channel, period = self._locking, self._period
        if not self.has_unused(channel, cursors):
            return lock
        if self._queues[channel][cursors[channel] - self._discarded[channel]][0] >= end:
            return lock

        def misfit(phase: int) -> tuple[int, float]:
            waits = (self._steps_to_wait[own][(at - phase) % period] for own, at in lock.heard)
            distance = abs((phase - lock.phase + period / 2) % period - period / 2)
            return sum(map(bool, waits)), distance

        best = min((step - slot for slot in self._slots[channel]), key=misfit)
        return Lock(best % period, 0.0, True, lock.heard)

    def _remember(
        self, lock: Lock, step: int, offsets: dict[int, float], missed: tuple[int, ...]
    ) -> Lock:
        """One sample cannot tell which of uneven slots it is in, so a misfit reopens the choice."""
        slot, fits = (step - lock.phase) % self._period, set(self._uneven).isdisjoint(missed)
        heard = [(channel, at) for channel, at in lock.heard if at > step - self._period]
        for channel in filter(offsets.__contains__, self._uneven):
            heard.append((channel, step + round(offsets[channel] * NS / self._dt)))
            fits = fits and not self._steps_to_wait[channel][slot]
        return lock._replace(held=lock.held and fits, heard=tuple(heard))

    def _follow(
        self, lock: Lock, slot: int, offsets: dict[int, float], missed: tuple[int, ...]
    ) -> Lock:
        if self._locking in missed:
            return Lock(lock.phase, heard=lock.heard)
        if self._locking not in offsets or self._steps_to_wait[self._locking][slot]:
            return lock
        offset = offsets[self._locking] * NS / self._dt
        drift = lock.drift + _DRIFT_SMOOTHING * (offset - lock.drift)
        return Lock(lock.phase, drift, abs(drift) <= _MOST_DRIFT, lock.heard)


def _is_copy(earlier: Sample, later: Sample, hold: float) -> bool:
    return earlier[1] == later[1] and later[0] - earlier[0] < hold


def _steps_to_wait(slots: list[int], period: int) -> list[int]:
    """Return, for each slot, the steps until the next one of `slots`."""
    upcoming = [*slots, slots[0] + period]
    return [upcoming[bisect_left(upcoming, slot)] - slot for slot in range(period)]


def _rate_over(samples: list[Sample], dt: int) -> float:
    """Return a rate's mean since the first of these samples, each weighed by its own interval.

    Encoders give counts over the time since the last sample. With uneven stamps, a plain mean of
    those would not add up to the counts.
    """
    total, span, before = 0.0, 0, samples[0][0]
    for stamp, (value,), _ in samples[1:]:
        interval = min(stamp - before, dt) or 1
        total, span, before = total + value * interval, span + interval, stamp
    return total / span


def _mean(samples: list[Sample], time: int, angles: bool) -> tuple[tuple[float, ...], float, float]:
    """Return the mean values, offset in seconds, and noise factor of one step's samples."""
    count = len(samples)
    if count == 1:
        return samples[0][1], (samples[0][0] - time) / NS, samples[0][2]
    stamps, values, factors = zip(*samples, strict=True)
    rows: Iterable[Sequence[float]] = zip(*values, strict=True)
    if angles:
        rows = ([row[0] + math.remainder(a - row[0], math.tau) for a in row] for row in rows)
    means = tuple([sum(row) / count for row in rows])
    return means, (sum(stamps) - count * time) / (count * NS), sum(factors) / count
