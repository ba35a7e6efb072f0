"""Turns a pose into the rates that took it from one sample to the next."""

import cmath
import math
from collections.abc import Callable

from mrkf_ros.sensors.kind import LARGEST_VALUE
from mrkf_ros.sensors.measurement import NS, Measurement
from mrkf_ros.sensors.sensor import Sensor

# In intervals. A shorter increment is mostly the jitter of its stamps, and is left to grow. Over a
# longer one, of at least so many seconds, the path is not known.
_SHORTEST, _LONGEST, _LONGEST_SECONDS = 0.3, 5.0, 2.0
# In m/s² and rad/s², and in standard deviations: more than any motion changes a rate by.
_SLEW_LIMIT, _SIGMAS = 6.0, 7.0


class Increments:
    """For a sensor that is `differential`. Each mean rate is stamped in the middle of its interval.

    A pose that is reset, or corrected by its source, gives one wild increment. That is left out.
    """

    def __init__(self, sensor: Sensor, on_jump: Callable[[], None]) -> None:
        self._sensor, self._on_jump = sensor, on_jump
        self._shortest = _SHORTEST * NS * sensor.intervals[0]
        self._longest = NS * max(_LONGEST * sensor.intervals[1], _LONGEST_SECONDS)
        self._quantities, self._size = sensor.source.quantities, len(sensor.read.quantities)
        stds = dict(zip(self._quantities, sensor.R.diagonal() ** 0.5, strict=True))
        self._noise = [_SIGMAS * float(stds.get(name, math.inf)) for name in ("vx", "yaw_rate")]
        # The last stamp, position and heading. The last velocity and yaw rate, unless in doubt.
        self._pose: tuple[int, complex, float] | None = None
        self._rates: tuple[complex, float] | None = None

    def rates(self, sample: Measurement) -> Measurement | None:
        """Take x, y and heading, or a heading alone. A sample that is no pose stays as faulty."""
        values, stamp = sample.values, sample.stamp_ns
        stamp = sample.receipt_ns if stamp is None else stamp
        if len(values) != self._size or sample.fix_status is not None:
            return Measurement(sample.sensor, stamp, ())
        if (faulty := [v for v in values if not abs(v) < LARGEST_VALUE]) or stamp is None:
            return Measurement(sample.sensor, stamp, (*faulty, 0.0)[:1] * len(self._quantities))
        heading = values[-1]
        place = complex(*values[:-1]) - self._sensor.lever_arm * cmath.rect(1, heading)
        if self._pose and -NS < stamp - self._pose[0] < self._shortest:
            return None
        before, self._pose = self._pose, (stamp, place, heading)
        if before is None or not 0 < stamp - before[0] <= self._longest:
            self._rates = None
            return None
        seconds, turn = (stamp - before[0]) / NS, math.remainder(heading - before[2], math.tau)
        # An arc is longer than its chord, which points along the heading in its middle.
        arc = turn / 2 / math.sin(turn / 2) if turn else 1.0
        velocity = (place - before[1]) * cmath.rect(arc / seconds, -before[2] - turn / 2)
        if self._jumps((velocity, turn / seconds), seconds):
            self._on_jump()
            return None
        found = {"vx": velocity.real, "vy": velocity.imag, "yaw_rate": turn / seconds}
        pairs = zip(self._quantities, self._sensor.source.scale, strict=True)
        rates = tuple([found[name or ""] * scale for name, scale in pairs])
        return Measurement(sample.sensor, (before[0] + stamp) // 2, rates, None, sample.receipt_ns)

    def _jumps(self, rates: tuple[complex, float], seconds: float) -> bool:
        """The next increment after a jump is believed, in case that was motion after all."""
        last, self._rates = self._rates, rates
        for new, old, noise in zip(rates, last or rates, self._noise, strict=True):
            if abs(new - old) > _SLEW_LIMIT * seconds + noise:
                self._rates = None
        return self._rates is None
