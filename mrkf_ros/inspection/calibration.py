"""Calibrates a receiver, the wheels and a yaw rate against each other, with no reference."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.inspection.joint_fit import NAMES, Fit, fit
from mrkf_ros.inspection.likelihood import Calibration, Likelihood
from mrkf_ros.inspection.reckoning import Reckoning, Trip, first_guess
from mrkf_ros.inspection.signals import Series, course_as_gyro, white_variance
from mrkf_ros.inspection.suspects import find_faults
from mrkf_ros.sensors.faults import Fault

# In m²: a plain receiver's error. It may smooth its fixes, and so hide a bias of that size.
USUAL_GPS = 1.5**2
# The percentile of the reported variances that stands for an open sky.
_AT_ITS_BEST = 10
# No receiver smooths its fixes so much that their variance is more times their scatter.
_MOST_SMOOTHED = 50.0
# Tyres slip by about this many metres in each root metre.
_SLIP = 0.04
# What is expected of a vehicle, and how far that may be off. Sizes are off by factors of e.
_EXPECTED = {"slow_time": 60.0, "smoothing": 2.0, "heading_noise": 0.003, "bias_walk": 1.3e-4}
_EXPECTED |= {"lasting_ratio": 1.0, "scale_wander": 0.01}
_SPREAD = Calibration(
    latency=0.4,
    wheel_latency=0.1,
    forward=1.0,
    left=1.0,
    wheel_scale=0.1,
    gyro_scale=0.05,
    gyro_bias=0.01,
    white=1.5,
    slow=1.0,
    slow_time=1.0,
    smoothing=1.0,
    lasting_ratio=0.7,
    position_noise=0.7,
    heading_noise=1.0,
    bias_walk=1.0,
    scale_wander=0.7,
)
# How far scales usually are from their unit, unless that is unknown or wrong.
_USUAL_SCALE = {"wheel_scale": 0.02, "gyro_scale": 0.01}
# A further receiver has its own of these.
_OF_A_RECEIVER = (
    "latency",
    "forward",
    "left",
    *NAMES[NAMES.index("white") : NAMES.index("position_noise")],
)
# With the fixes' own course for a gyro, only these mean anything.
_ALONG_THE_PATH = ("wheel_latency", "wheel_scale", "white", "slow", "position_noise")
# In rad/√s: so much that the filter takes the direction from each fix anew.
_COURSE_NOISE = 0.1
# Fewer blocks of fixes calibrate nothing.
_FEWEST_BLOCKS = 8
# A rate that is wrong for more than this share of the time is no use for calibrating the rest.
_MOSTLY = 0.7
# Fixes that keep to the path over half a minute are not this many times further off in the long
# run, in variance. It is the path that is bent.
_MOST_SLOW = 30.0
_UNEXPLAINED = ("yaw rate", "unrelated", "does not fit the fixes' turns", "check the sensor")
# A vehicle that seems to reverse for more than this share of its way has a speed of the wrong sign.
_BACKWARDS = 0.8
# A rate is missing where its samples are this many intervals, and as many seconds, apart.
_SILENT = 3.0
# Seconds before a fault is noticed, which it may already have spoilt.
_UNNOTICED = 5.0


class Finding(NamedTuple):
    """`fit` is None if the recording is too short for one, and then `scatter` is all there is.

    `turns` says that the fit had a yaw rate. `faults` name the sensors gps, wheel and imu.
    """

    scatter: float
    wheel_scale: float = 1.0
    gyro_scale: float = 1.0
    fit: Fit | None = None
    turns: bool = False
    faults: tuple[Fault, ...] = ()


def calibrate(trip: Trip, tick: Callable[[], object], *, has_bias: bool) -> Finding:
    """Fit all, and if the sensors then disagree, fit again without the wrong one's samples."""
    first = _fitted(trip, tick, (), has_bias)
    claim = claim_of(trip.reported) or USUAL_GPS
    calibration = first.fit.value if first.fit and first.turns else _plain(first)
    # A fault raises the fitted noise, and a latency or a lever arm the first scatter.
    variance = min(2 * first.scatter, calibration.white**2 + calibration.fixes_std**2 or math.inf)
    faults = tuple(find_faults(trip, calibration, max(variance, claim), tick))
    of_wheels, found = tuple(fault for fault in faults if fault.sensor == "wheel"), first
    if _share_wrong(trip, faults, "wheel") > _MOSTLY:
        return Finding(white_variance(trip.fixes.values), faults=faults)
    if _share_wrong(trip, faults, "imu") <= _MOSTLY:
        if any(fault.sensor != "gps" for fault in faults):
            found = _fitted(trip, tick, faults, has_bias)
        slow = found.fit.value.fixes_std**2 if found.fit and found.turns else 0.0
        if slow < _MOST_SLOW * max(2 * found.scatter, claim):
            return found._replace(faults=faults)
        faults += (Fault("imu", *_UNEXPLAINED, *trip.fixes.times[[0, -1]].tolist()),)
    return _fitted(trip._replace(yaw_rate=None), tick, of_wheels, False)._replace(faults=faults)


def calibrate_another(trip: Trip, first: Finding, tick: Callable[[], object]) -> Finding:
    """Fit a further receiver to the path that the first one has calibrated."""
    if not first.fit or not first.turns:
        return Finding(
            first_guess(trip).scatter if first.fit else white_variance(trip.fixes.values)
        )
    spans = _unusable(trip, first.faults)
    scatter, reckoning = first_guess(trip, spans).scatter, Reckoning(trip)
    own = _expected(trip, first._replace(scatter=scatter), 0.0)
    expected = first.fit.value._replace(**{name: getattr(own, name) for name in _OF_A_RECEIVER})
    likelihood = Likelihood(trip, reckoning, spans)
    if likelihood.size < _FEWEST_BLOCKS:
        return Finding(scatter)
    found = fit(likelihood, expected, _only(_SPREAD, _OF_A_RECEIVER), tick, {})
    return Finding(scatter, fit=found, turns=True)


def claim_of(reported: Array) -> float:
    """Return the variance that a receiver reports at its best, or 0. The filter heeds the rest."""
    return float(np.percentile(reported[reported > 0], _AT_ITS_BEST)) if reported.any() else 0.0


def plain_unit(gyro_scale: float) -> float:
    """Return the factor of rad/s or degrees a second, with its sign, that is nearest."""
    unit = min((1.0, math.pi / 180), key=lambda plain: abs(math.log(abs(gyro_scale) / plain)))
    return math.copysign(unit, gyro_scale)


def _fitted(
    trip: Trip, tick: Callable[[], object], faults: tuple[Fault, ...], has_bias: bool
) -> Finding:
    spans, turns = _unusable(trip, faults), trip.yaw_rate is not None
    wheel_scale, gyro_scale, bias, scatter = first_guess(trip, spans)
    backwards = -trip.speed.values.clip(max=0).sum() > _BACKWARDS * np.abs(trip.speed.values).sum()
    guess = Finding(scatter, -wheel_scale if backwards else wheel_scale, gyro_scale or 1.0)
    spread = _SPREAD._replace(
        wheel_scale=_SPREAD.wheel_scale * wheel_scale,
        gyro_scale=_SPREAD.gyro_scale * abs(guess.gyro_scale),
        gyro_bias=_SPREAD.gyro_bias / abs(guess.gyro_scale) * has_bias,
        # A slow sensor's sample may be the mean over the interval before or after its stamp.
        wheel_latency=math.hypot(_SPREAD.wheel_latency, *map(_half_interval, trip[2:4])) * has_bias,
    )
    if not turns:
        forwards = Series(trip.speed.times, np.abs(trip.speed.values) * np.sign(guess.wheel_scale))
        trip = trip._replace(speed=forwards, yaw_rate=course_as_gyro(trip.fixes), drift=None)
        spread = _only(spread._replace(wheel_latency=_SPREAD.latency), _ALONG_THE_PATH)
    reckoning = Reckoning(trip)
    likelihood = Likelihood(trip, reckoning, spans)
    if likelihood.size < _FEWEST_BLOCKS:
        return guess
    expected = _expected(trip, guess, bias * has_bias)
    if not turns:
        expected = expected._replace(heading_noise=_COURSE_NOISE)
    units = {
        "wheel_scale": math.copysign(1.0, guess.wheel_scale),
        "gyro_scale": plain_unit(guess.gyro_scale),
    }
    usual = {name: (unit, _USUAL_SCALE[name] * abs(unit)) for name, unit in units.items()}
    found = fit(likelihood, expected, spread, tick, usual)
    return Finding(scatter, found.value.wheel_scale, found.value.gyro_scale, found, turns)


def _expected(trip: Trip, guess: Finding, bias: float) -> Calibration:
    claim = claim_of(trip.reported) or min(USUAL_GPS, _MOST_SMOOTHED * guess.scatter + 1e-6)
    speeds = np.abs(trip.speed.values * guess.wheel_scale)
    typical = np.percentile(speeds[speeds > 0], 75) if speeds.any() else 1.0
    return _plain(guess)._replace(
        gyro_bias=bias,
        white=math.sqrt(min(white_variance(trip.fixes.values), guess.scatter) + 1e-6),
        slow=math.sqrt(max(claim / 2, guess.scatter)),
        position_noise=_SLIP * math.sqrt(typical),
        **_EXPECTED,
    )


def _plain(guess: Finding) -> Calibration:
    zeros = Calibration(*[0.0] * len(NAMES))
    return zeros._replace(wheel_scale=guess.wheel_scale, gyro_scale=guess.gyro_scale)


def _only(spread: Calibration, names: tuple[str, ...]) -> Calibration:
    return Calibration(*(size * (name in names) for name, size in zip(NAMES, spread, strict=True)))


def _half_interval(series: Series | None) -> float:
    return float(np.median(np.diff(series.times))) / 2 if series else 0.0


def _unusable(trip: Trip, faults: tuple[Fault, ...]) -> list[tuple[float, float]]:
    """Return the spans in which a rate is wrong or missing."""
    spans = [(fault.start - _UNNOTICED, fault.end) for fault in faults if fault.sensor != "gps"]
    for series in filter(None, (trip.speed, trip.yaw_rate)):
        times = np.concatenate([[-np.inf], series.times, [np.inf]])
        gaps = np.flatnonzero(np.diff(times) > _SILENT * max(2 * _half_interval(series), 1 / 3))
        spans += [(times[index], times[index + 1]) for index in gaps]
    return spans


def _share_wrong(trip: Trip, faults: tuple[Fault, ...], sensor: str) -> float:
    seconds = sum(fault.end - fault.start for fault in faults if fault.sensor == sensor)
    return seconds / float(np.ptp(trip.fixes.times))
