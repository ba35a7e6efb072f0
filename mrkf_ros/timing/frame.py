"""Assigns samples to steps, and keeps the frame locked to the slowest sensor.

The assignment depends on the set of samples alone, not on their order of arrival. That is what
lets a late sample give the same result as one on time.
"""

from bisect import bisect_left
from typing import NamedTuple

from mrkf_ros.config.settings import Config
from mrkf_ros.sensors.measurement import NS

# Stamp, values, and the multiple of R that applies.
Sample = tuple[int, tuple[float, ...], float]

_MOST_SAMPLES = 50_000
_DRIFT_SMOOTHING = 0.2


class Lock(NamedTuple):
    """The slot of step k is (k - phase) mod N. `drift` is the mean offset of the locking sensor."""

    phase: int = 0
    drift: float = 0.0
    held: bool = False


class Readings(NamedTuple):
    """What a step measured. `y` has zeros for absent rows.

    `offsets` holds, for each present sensor by index, the seconds from the step to its sample.
    `noise` holds the multiple of the usual noise, for those that are noisier than usual.
    """

    slot: int
    y: list[float]
    offsets: dict[int, float]
    noise: dict[int, float]
    missed: tuple[int, ...]
    on_schedule: bool


class Frame:
    """Holds each channel's samples in order of stamp. A cursor counts those already used."""

    def __init__(self, config: Config) -> None:
        self._queues: list[list[Sample]] = [[] for _ in range(len(config.sensors) + 1)]
        self.inputs = self._queues[-1]
        self._discarded = [0] * len(config.sensors)
        self.configure(config)

    def configure(self, config: Config) -> None:
        """Take a new schedule. A phase that no longer fits is relocked by the next samples."""
        dt, schedule = round(config.dt * NS), config.schedule
        self._dt, self._period, self._samples = dt, schedule.period, schedule.samples
        self._rows = [sensor.rows for sensor in config.sensors]
        self._no_input = (0.0,) * len(config.input.quantities if config.input else ())
        self._slots = [sorted(slots) for slots in schedule.slots]
        self._steps_to_wait = [_steps_to_wait(slots, self._period) for slots in self._slots]
        # How far beyond half a step a sample may lie from its scheduled step and still count.
        self.slack = [
            dt // 4
            if len(slots) == self._period
            else int(dt * max(0.75, self._period / len(slots) / 10))
            for slots in self._slots
        ]
        self._locking = min(range(len(self._slots)), key=lambda index: len(self._slots[index]))

    def insert(self, channel: int, sample: Sample) -> str | None:
        """Queue a sample, or return the reason why not."""
        queue = self._queues[channel]
        if len(queue) >= _MOST_SAMPLES:
            return "overflow"
        if not queue or sample > queue[-1]:
            queue.append(sample)
            return None
        position = bisect_left(queue, sample)
        if queue[position] == sample:
            return "duplicate"
        queue.insert(position, sample)
        return None

    def has_unused(self, sensor: int, cursors: list[int]) -> bool:
        """Whether a sample is waiting for a step."""
        return cursors[sensor] - self._discarded[sensor] < len(self._queues[sensor])

    def discard(self, cursors: list[int], time: int) -> None:
        """Forget the samples that only steps before this time have used."""
        for sensor, cursor in enumerate(cursors):
            del self._queues[sensor][: cursor - self._discarded[sensor]]
            self._discarded[sensor] = cursor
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
        for sensor, cursor in enumerate(cursors):
            queue, first = self._queues[sensor], cursor - self._discarded[sensor]
            wait, stop = self._steps_to_wait[sensor][slot], first
            if first < len(queue):
                slack = self.slack[sensor] if lock.held or sensor != self._locking else 0
                # A sample that is a little early for its slot is left for it.
                limit = min(end, end + (wait - 1) * self._dt - slack) if wait else end
                stop = bisect_left(queue, (limit,), first)
                if stop == first and not wait and queue[first][0] < end + slack:
                    stop += 1
            if stop == first:
                missed += () if wait else (sensor,)
                continue
            cursors[sensor] += stop - first
            y[self._rows[sensor]], offsets[sensor], factor = _mean(queue[first:stop], time)
            if stop - first < self._samples[sensor] / 2:
                factor *= self._samples[sensor] / (stop - first)
            if factor > 1:
                noise[sensor] = factor
            on_schedule = on_schedule and not wait
        if self._period > 1:
            lock = self._follow(lock, slot, offsets, missed)
        on_schedule = on_schedule and not missed and not noise
        return Readings(slot, y, offsets, noise, missed, on_schedule), cursors, lock

    def _relock(self, step: int, end: int, cursors: list[int], lock: Lock) -> Lock:
        """If the locking sensor reports in this step, move the nearest of its slots here."""
        sensor, period = self._locking, self._period
        if not self.has_unused(sensor, cursors):
            return lock
        if self._queues[sensor][cursors[sensor] - self._discarded[sensor]][0] >= end:
            return lock
        phases = [step - slot for slot in self._slots[sensor]]
        nearest = min(
            phases, key=lambda phase: abs((phase - lock.phase + period / 2) % period - period / 2)
        )
        return Lock(nearest % period, 0.0, True)

    def _follow(
        self, lock: Lock, slot: int, offsets: dict[int, float], missed: tuple[int, ...]
    ) -> Lock:
        if self._locking in missed:
            return Lock(lock.phase)
        if self._locking not in offsets or self._steps_to_wait[self._locking][slot]:
            return lock
        offset = offsets[self._locking] * NS / self._dt
        drift = lock.drift + _DRIFT_SMOOTHING * (offset - lock.drift)
        return Lock(lock.phase, drift, abs(drift) <= 0.6)


def _steps_to_wait(slots: list[int], period: int) -> list[int]:
    """Return, for each slot, the steps until the next one of `slots`."""
    upcoming = [*slots, slots[0] + period]
    return [upcoming[bisect_left(upcoming, slot)] - slot for slot in range(period)]


def _mean(samples: list[Sample], time: int) -> tuple[tuple[float, ...], float, float]:
    """Return the mean values, offset in seconds, and noise factor of one step's samples."""
    count = len(samples)
    if count == 1:
        return samples[0][1], (samples[0][0] - time) / NS, samples[0][2]
    stamps, values, factors = zip(*samples, strict=True)
    means = tuple([sum(row) / count for row in zip(*values, strict=True)])
    return means, (sum(stamps) - count * time) / (count * NS), sum(factors) / count
