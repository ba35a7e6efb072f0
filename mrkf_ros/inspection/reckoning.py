"""Dead reckoning from a recording's rates, and a first guess of their scales."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.inspection.signals import (
    COURSE_SECONDS,
    Series,
    agreement,
    course_rate,
    white_variance,
)
from mrkf_ros.models.vehicle.equations import displacement

# Seconds: the step of dead reckoning, and how far beyond the fixes it reaches for their latency.
_STEP, _MARGIN = 0.1, 3.0
# Long enough for the fixes to show the path's length, and short against a gyro's drift.
_WINDOW_SECONDS = 30.0
# A window shows the scale once its path is ten times the fixes' scatter.
_SCALE_EVIDENCE = 10.0**2
# Rates of turn: in rad/s and degrees a second, counter-clockwise and clockwise.
_GYRO_UNITS = (1.0, -1.0, math.pi / 180, -math.pi / 180)
# Another unit or sign must leave this many times less scatter than the plainer one.
_CLEARLY_BETTER = 1.5
# In rad/s. No ground vehicle keeps turning this fast.
_FASTEST_TURN = 3.0
# A correlation with the turns of the fixes that shows a wrong sign.
_CONTRARY = -0.5
# A rate of turn within this many times its noise at rest is no turn on the spot.
_QUIET = 4.0
# In m²: a path with less spread is rounding.
_STANDING = 1e-9
# Wheels read some noise at rest: below this share of a brisk speed.
_STANDING_SHARE = 0.02
# Seconds at rest that show a gyro's bias.
_REST_SECONDS = 3.0


Spans = Sequence[tuple[float, float]]


class Trip(NamedTuple):
    """A receiver's fixes with their reported variances (0 for none), and the rates.

    `drift` is any further velocity of the antenna, as forward + i left: strafing, or a mast's sway.
    """

    fixes: Series
    reported: Array
    speed: Series
    yaw_rate: Series | None
    drift: Series | None = None

    def only(self, kept: Array) -> "Trip":
        """Return it with some of its fixes."""
        fixes = Series(self.fixes.times[kept], self.fixes.values[kept])
        return self._replace(fixes=fixes, reported=self.reported[kept])


class Scatter(NamedTuple):
    """How fixes lie about the dead-reckoned path: variance on each axis, and ratio of lengths."""

    variance: float
    scale: float


class Guess(NamedTuple):
    """The wheels' scale, the gyro's sign and unit, its raw bias, and the fixes' scatter."""

    wheel_scale: float
    gyro_scale: float
    gyro_bias: float
    scatter: float


class Reckoning:
    """The rates on an even grid about the fixes. `bias` is the gyro's usual reading."""

    def __init__(self, trip: Trip, unusable: Spans = ()) -> None:
        self._unusable = unusable
        ticks = np.unique(np.floor(trip.fixes.times - trip.fixes.times[0]))
        seconds = np.unique(ticks[:, None] + np.arange(-_MARGIN, _MARGIN + 1))
        self.times = trip.fixes.times[0] + (seconds[:, None] + np.arange(0, 1, _STEP)).ravel()
        self._distance = _integral(trip.speed, self.times)
        self._angle = _integral(trip.yaw_rate, self.times) if trip.yaw_rate else 0 * self.times
        steps, turns = np.diff(self.times), np.diff(self._angle)
        speeds = np.abs(trip.speed.mean_about(self.times[1:], 1.0))
        if trip.drift:
            self._distance = self._distance + _integral(trip.drift, self.times)
            speeds = np.hypot(speeds, trip.drift.mean_about(self.times[1:], 1.0).imag)
        rolling = speeds > _STANDING_SHARE * np.percentile(speeds, 90)
        rolling |= (self.times[1:] < trip.speed.times[0]) | (self.times[1:] > trip.speed.times[-1])
        rates = Series(self.times[1:], turns / steps).mean_about(self.times[1:], 1.0)
        self.has_rest = (~rolling).sum() * _STEP >= _REST_SECONDS
        at_rest = rates[~rolling] if self.has_rest else rates
        self.bias = float(np.median(at_rest))
        noise = 1.5 * np.median(np.abs(at_rest - self.bias))
        active = rolling | (np.abs(rates - self.bias) > _QUIET * noise)
        # A parked vehicle does not turn, whatever its gyro reads.
        self._angle = _summed(turns * active)
        self.active = _summed(steps * active)

    def path(self, delay: float, gyro_scale: float, bias: float) -> tuple[Array, Array]:
        """Return the places and headings, for wheels that are `delay` later than the gyro."""
        heading = gyro_scale * (self._angle - bias * self.active)
        travel = np.diff(np.interp(self.times + delay, self.times, self._distance))
        east, north = displacement(travel, heading[:-1], np.diff(heading), np)
        return _summed(east + 1j * north), heading

    def scatter(self, fixes: Series, gyro_scale: float, bias: float) -> list[Scatter]:
        """Lay windows of the path onto the fixes. With a scale of 0 the path is straight."""
        path = np.interp(fixes.times, self.times, self.path(0.0, gyro_scale, bias)[0])
        seconds = _WINDOW_SECONDS if gyro_scale else _WINDOW_SECONDS / 4
        size = max(5, round(seconds / np.median(np.diff(fixes.times))))
        for start, end in self._unusable:
            path[(fixes.times >= start) & (fixes.times <= end)] = np.nan
        return list(_laid(path, fixes.values, size)) or [Scatter(white_variance(fixes.values), 0.0)]


def first_guess(trip: Trip, unusable: Spans = ()) -> Guess:
    """Return what windows of the path show."""
    reckoning, gyro_scale, bias = Reckoning(trip, unusable), 0.0, 0.0
    if trip.yaw_rate:
        gyro_scale, bias = _gyro_unit(trip, trip.yaw_rate, reckoning)
    windows = reckoning.scatter(trip.fixes, gyro_scale, bias)
    scales = [window.scale for window in windows if window.scale]
    variance = float(np.median([window.variance for window in windows]))
    if gyro_scale:
        # A gyro that is wrong does worse than none.
        straight = reckoning.scatter(trip.fixes, 0.0, 0.0)
        variance = min(variance, float(np.percentile([w.variance for w in straight], 75)))
    return Guess(float(np.median(scales)) if scales else 1.0, gyro_scale, bias, variance)


def unit_by_course(yaw_rate: Series, turning: Series) -> float:
    """Return a gyro's sign and unit from the turns of the fixes alone."""
    sign = -1.0 if agreement(yaw_rate, turning) < _CONTRARY else 1.0
    return sign * (math.pi / 180 if _is_in_degrees(yaw_rate) else 1.0)


def _is_in_degrees(yaw_rate: Series) -> bool:
    return bool(np.percentile(np.abs(yaw_rate.values), 90) > _FASTEST_TURN)


def _gyro_unit(trip: Trip, yaw_rate: Series, reckoning: Reckoning) -> tuple[float, float]:
    units, turning = list(_GYRO_UNITS), course_rate(trip.fixes)
    own = yaw_rate.mean_about(turning.times, COURSE_SECONDS) - reckoning.bias
    if _is_in_degrees(yaw_rate):
        units = units[2:] + units[:2]
    elif np.abs(yaw_rate.values).max() < _FASTEST_TURN:
        units = units[:2]
    if abs(agreement(yaw_rate, turning)) > -_CONTRARY:
        units.append(float(own @ turning.values / (own @ own)))
    # Without a rest, the usual reading may be the bias or a steady turn.
    biases = [reckoning.bias] if reckoning.has_rest else [reckoning.bias, 0.0]
    choices = [(unit, bias) for unit in units for bias in biases]
    scatters = np.array([[w.variance for w in reckoning.scatter(trip.fixes, *c)] for c in choices])
    # Only windows with a turn tell the units apart, and on a straight road the plainest is kept.
    logs = np.log(scatters + 1e-12)
    telling = np.ptp(logs, axis=0) > 2 * math.log(_CLEARLY_BETTER)
    misfits = logs[:, telling].mean(axis=1) if telling.any() else np.zeros(len(choices))
    return choices[int(np.argmax(misfits < misfits.min() + math.log(_CLEARLY_BETTER)))]


def _laid(path: Array, fixes: Array, size: int) -> Iterator[Scatter]:
    for start in range(0, max(1, len(path) - size + 1), size // 2):
        own, seen = (
            z[start : start + size] - z[start : start + size].mean() for z in (path, fixes)
        )
        # Wheels that stand show nothing, and must not pass their fault on to the fixes.
        if not (spread := np.vdot(own, own).real) > _STANDING:
            continue
        rotation = np.vdot(own, seen) / spread
        variance = float(np.sum(np.abs(seen - rotation * own) ** 2) / (2 * len(own) - 4))
        is_shown = spread * abs(rotation) ** 2 > _SCALE_EVIDENCE * variance
        yield Scatter(variance, float(abs(rotation) * is_shown))


def _integral(rate: Series, times: Array) -> Array:
    """Return the integral of a rate that runs straight from each sample to the next."""
    both = np.union1d(rate.times, times)
    return Series(both, np.interp(both, *rate)).integral_at(times)


def _summed(steps: Array) -> Array:
    return np.concatenate([[0], np.cumsum(steps)])
