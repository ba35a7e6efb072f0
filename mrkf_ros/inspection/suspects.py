"""Finds the spans in which a sensor is wrong, so that the calibration can leave them out."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from heapq import merge
from operator import attrgetter

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.config.building import build_config
from mrkf_ros.design.result import Design
from mrkf_ros.fusion.engine import Engine
from mrkf_ros.inspection.likelihood import Calibration
from mrkf_ros.inspection.reckoning import Trip
from mrkf_ros.inspection.signals import Series, white_variance
from mrkf_ros.sensors.faults import Fault
from mrkf_ros.sensors.measurement import NS, Measurement

# The filter runs coarsely, to be quick: seconds a step, and between fixes.
_DT, _FIX_INTERVAL = 0.5, 1.0
# The least variances of a speed and a yaw rate. They allow for the coarse step.
_LEAST = {"wheel": 0.05**2, "imu": 0.005**2, "side": 0.05**2}
# In m². Only gross faults are sought, and a fit that they have spoilt may be this far off.
_LEAST_FIXES = 0.3**2
# Means of equal values must come out equal, or a frozen sensor would not show.
_DIGITS = 12
_TICK_EVERY = 500
# Fixes that drift along the road give these too, but not for more than this share of a drive.
_LIKE_MULTIPATH, _BRIEF = ("slipping", "sticking"), 0.2


def find_faults(
    trip: Trip, calibration: Calibration, variance: float, tick: Callable[[], object]
) -> list[Fault]:
    """Run the vehicle's own filter on sensors named gps, wheel and imu, and return its episodes.

    The process noise is the default, and `variance` is the fixes', since noise that was fitted to
    a fault would hide it.
    """
    latencies = {"gps": calibration.latency, "wheel": calibration.wheel_latency, "imu": 0.0}
    rates = {"wheel": trip.speed.times_by(calibration.wheel_scale)}
    if trip.yaw_rate:
        unbiased = Series(trip.yaw_rate.times, trip.yaw_rate.values - calibration.gyro_bias)
        rates["imu"] = unbiased.times_by(calibration.gyro_scale)
    if trip.drift:
        rates["side"] = Series(trip.drift.times, trip.drift.values.imag * calibration.wheel_scale)
    kept = np.diff(np.floor(trip.fixes.times / _FIX_INTERVAL + 0.01), prepend=-np.inf) > 0
    fixes = trip.only(kept | (np.diff(trip.fixes.times, prepend=-np.inf) > _FIX_INTERVAL / 2))
    settings = {
        "dt": _DT,
        "model.type": "vehicle",
        "model.latency_std": 0.15,
        "sensors.names": ["gps", *rates],
        "sensors.gps.R": max(variance, _LEAST_FIXES),
        "sensors.gps.rate": _rate(fixes.fixes),
        "sensors.gps.lever_arm": [calibration.forward, calibration.left],
    }
    streams = [_fixes(fixes, latencies["gps"])]
    for name, series in rates.items():
        means = _means(series)
        noise = white_variance(series.values) * len(means.times) / len(series.times)
        own = {"R": max(noise, _LEAST[name]), "rate": _rate(means), "averaging": "centred"}
        own |= {"measures": ["lateral_speed"], "averaging": "none"} if name == "side" else {}
        settings |= {f"sensors.{name}.{key}": value for key, value in own.items()}
        streams.append(_samples(name, means, latencies.get(name, calibration.wheel_latency)))
    # Without bands it needs no design, and runs the exact recursion.
    engine = Engine(Design(build_config(settings), ()))
    for step, _ in enumerate(engine.run_through(merge(*streams, key=attrgetter("stamp_ns")))):
        if not step % _TICK_EVERY:
            tick()
    return list(engine.health.faults.all)


def sentences(faults: Sequence[Fault], names: Mapping[str, str], times: Array) -> list[str]:
    """Return one for each kind of fault in a rate. `names` gives the sensors' own names."""
    result, of_rates = [], [fault for fault in faults if fault.sensor != "gps"]
    for role, kind in dict.fromkeys((fault.sensor, fault.kind) for fault in of_rates):
        own, name = [f for f in of_rates if (f.sensor, f.kind) == (role, kind)], names[role]
        seconds, first = sum(f.end - f.start for f in own), max(0, own[0].start - times[0])
        when = f"for {seconds:.0f} s, first at {first:.0f} s"
        if kind in _LIKE_MULTIPATH and seconds < _BRIEF * np.ptp(times):
            text = f"{name} and {names['gps']} disagree {when}: wheel slip, or multipath"
        else:
            cause = own[0].text.replace(f"sensors.{role}.", f"sensors.{name}.")
            text = f"{name} is wrong {when}: {cause}"
        result.append(f"{text}. The calibration leaves that time out.")
    return result


def _rate(series: Series) -> float:
    """Return its rate, as a whole number of steps."""
    steps = np.median(np.diff(series.times)) / _DT if len(series.times) > 1 else 1
    return 1 / (_DT * min(max(1, round(steps)), 10))


def _means(series: Series) -> Series:
    """Return the mean in each step."""
    firsts = np.flatnonzero(np.diff(np.floor(series.times / _DT), prepend=-np.inf))
    counts, start = np.diff(firsts, append=len(series.times)), series.times[0]
    times = np.add.reduceat(series.times - start, firsts) / counts + start
    return Series(times, np.round(np.add.reduceat(series.values, firsts) / counts, _DIGITS))


def _samples(name: str, series: Series, latency: float) -> Iterator[Measurement]:
    for time, value in zip(series.times.tolist(), series.values.tolist(), strict=True):
        yield Measurement(name, round((time - latency) * NS), (value,))


def _fixes(trip: Trip, latency: float) -> Iterator[Measurement]:
    for time, fix, reported in zip(
        *(a.tolist() for a in (*trip.fixes, trip.reported)), strict=True
    ):
        variances = (reported, reported) if reported else None
        yield Measurement("gps", round((time - latency) * NS), (fix.real, fix.imag), variances)
