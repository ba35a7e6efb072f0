"""Settings for a robot without a receiver, from what its wheels and its gyro show of each other."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.inspection.config_text import Entries, rounded
from mrkf_ros.inspection.motion_sensors import (
    LEAST_GYRO,
    LEAST_WHEEL,
    mounted,
    noise_entry,
    series_of,
)
from mrkf_ros.inspection.signals import Series
from mrkf_ros.inspection.stream import Stream
from mrkf_ros.models.vehicle.measurements import wheels
from mrkf_ros.sensors.fields import JOINT_STATE

# Seconds over which the two are compared: longer than their latencies, and shorter than a turn.
_BLOCK_SECONDS = 1.0
# A slope counts if it has this share of its size as its deviation at most, over so many blocks.
_SHOWN, _FEWEST_BLOCKS = 0.05, 8
# Wheels that read ten times less than the gyro do not slip: the gyro is in degrees.
_DEGREES = 10.0
# In rad/s: one recording cannot show how a bias varies from day to day.
_LEAST_BIAS_STD = 0.001
# In m/s and rad/s.
_AT_REST = 0.005
# In m/s/√s: the default of model.speed_noise.
_USUAL_WALK = 0.1
# Stand-ins for what only a tape measure shows, in m.
_ANY_RADIUS, _ANY_LENGTH = 0.1, 0.5
_TURN = "not shown. Turn on the spot, both ways, with a gyro"


class Odometry(NamedTuple):
    """The settings of the model, the wheels and the gyro, and what the user must look at."""

    model: Entries
    wheel: Entries
    gyro: Entries
    warnings: list[str]


class _Line(NamedTuple):
    """gyro = slope × the wheels' turning + bias, and the variance of a block's mean about that."""

    slope: float
    slope_std: float
    bias: float
    bias_std: float
    variance: float


def odometry_settings(
    wheel: Stream, imu: Stream | None, dt: float, on_the_clock: Callable[[Stream, Series], Series]
) -> Odometry:
    """Calibrate. The wheels' scale stays as it is, since nothing here measures a distance."""
    speed = series_of(wheel, "speed")
    turns = series_of(wheel, "yaw_rate") if "yaw_rate" in wheel.values else None
    turns = turns if turns and (turns.values.any() or not imu) else None
    found = Odometry({"model.position_noise": (0.05, "m/√s; usual for wheels")}, {}, {}, [])
    line = _with_gyro(found, imu, speed, turns, on_the_clock) if imu else None
    radius = _ANY_RADIUS if wheel.source.type == JOINT_STATE else 1.0
    if radius != 1:
        found.wheel["wheel_radius"] = (radius, "m; a stand-in. Measure it")
        found.warnings.append(
            "wheel_radius is a stand-in: measure it, and scale wheel_track alike."
        )
    found.wheel["R"] = noise_entry(speed.times_by(radius), LEAST_WHEEL, "(m/s)²")
    if turns and imu and not line:
        text = "their yaw rate is left out: no turns show that it follows the gyro"
        found.wheel["measures"] = (None, text)
    elif turns:
        _add_turns(found, wheel, turns, line, radius)
    # Without fixes the speed state is the wheels' own, so it must keep up with the briskest.
    changes = radius * (speed.mean_about(speed.times + dt, dt) - speed.mean_about(speed.times, dt))
    if (walk := float(np.percentile(np.abs(changes), 95)) / 2 / math.sqrt(dt)) > _USUAL_WALK:
        found.model["model.speed_noise"] = (rounded(walk), "m/s/√s; it drives briskly")
    if not imu:
        found.model["model.heading_noise"] = (0.02, "rad/√s; wheels slip in turns")
    return found


def _with_gyro(
    found: Odometry,
    imu: Stream,
    speed: Series,
    turns: Series | None,
    on_the_clock: Callable[[Stream, Series], Series],
) -> _Line | None:
    """Add the gyro's settings. Return its relation to the wheels, if the turns show one."""
    mounting, rate = mounted(imu, turns or Series(np.zeros(0), np.zeros(0)))
    rate, unit = on_the_clock(imu, rate), 1.0
    # Taken from the samples, since one wild stamp would make an even grid endless.
    times = _BLOCK_SECONDS * np.unique(speed.times // _BLOCK_SECONDS)
    times = times[(times > max(speed.times[0], rate.times[0])) & (times < rate.times[-1])][1:-1]
    own = turns.mean_about(times, _BLOCK_SECONDS) if turns else np.zeros(len(times))
    means = rate.mean_about(times, _BLOCK_SECONDS)
    line = _fitted(own, means)
    found.gyro.update(mounting)
    if line and abs(line.slope) > _DEGREES:
        unit = math.pi / 180
    if line and line.slope < 0:
        unit = -unit
        found.warnings.append(
            "The gyro and the wheels turn opposite ways, and the wheels are believed. Check that "
            "a left turn makes the heading rise."
        )
    if unit != 1:
        found.gyro["scale"] = (rounded(unit, 5), "its sign and unit, by the wheels")
        line = _fitted(own, unit * means)
    found.gyro["R"] = noise_entry(rate.times_by(unit), LEAST_GYRO, "(rad/s)²")
    moving = sum(np.interp(rate.times, s.times, np.abs(s.values)) for s in (speed, turns) if s)
    at_rest = unit * rate.values[moving < _AT_REST]
    if len(at_rest) > imu.rate:
        bias, std = float(np.median(at_rest)), math.sqrt(found.gyro["R"][0] / len(at_rest))
    elif line:
        bias, std = line.bias, line.bias_std
    else:
        found.model["model.gyro_bias_std"] = (None, "not shown. Stand still for ten seconds")
        return None
    found.model["model.gyro_bias_std"] = (
        rounded(max(math.hypot(bias, std), _LEAST_BIAS_STD)),
        f"rad/s; here it is {bias:.2g} ± {std:.1g}. Each stop shows it anew",
    )
    return line


def _fitted(x: Array, y: Array) -> _Line | None:
    if len(x) < _FEWEST_BLOCKS or not x.std():
        return None
    (slope, bias), covariance = np.polyfit(x, y, 1, cov=True)
    slope_std, bias_std = np.sqrt(covariance.diagonal())
    if not slope_std < _SHOWN * abs(slope):
        return None
    return _Line(*map(float, (slope, slope_std, bias, bias_std, np.var(y - slope * x - bias))))


def _add_turns(
    found: Odometry, wheel: Stream, turns: Series, line: _Line | None, radius: float
) -> None:
    """Add the wheels' yaw rate, with the track or the factor that makes it the gyro's."""
    entries, factor = found.wheel, line.slope if line else 1.0
    shown = f"± {line.slope_std / factor:.1%}, by the gyro" if line else _TURN
    if wheel.source.type in (JOINT_STATE, *wheels.ACKERMANN):
        name = "wheel_track" if wheel.source.type == JOINT_STATE else "wheelbase"
        factor = factor if line else radius / _ANY_LENGTH
        entries[name] = (rounded(radius / factor, 3), f"m, {shown}")
        found.warnings.extend([f"{name} is a stand-in: measure it."] * (not line))
    elif line:
        units = [wheel.units.get(kind, 1.0) for kind in ("speed", "yaw_rate")]
        text = f"the track is in effect {1 / factor:.3g}× the driver's, {shown}"
        entries["scale"] = ([units[0], rounded(factor * units[1], 4)], text)
    # What the line leaves over lasts for a turn, and counts as noise that would be as large a mean.
    slow = line.variance * max(1.0, wheel.rate * _BLOCK_SECONDS) if line else 0.0
    R = rounded(max(noise_entry(turns.times_by(factor), LEAST_WHEEL, "")[0], slow))
    entries["measures"] = (["speed", "yaw_rate"], "")
    entries["R"] = ([entries.pop("R")[0], R], "(m/s)² and (rad/s)²")
