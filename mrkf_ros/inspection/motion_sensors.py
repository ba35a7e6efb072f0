"""Settings for the receivers, the wheels and the gyro, which are calibrated together."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.inspection.calibrated_settings import (
    model_settings,
    receiver_settings,
    scale_setting,
    timing,
)
from mrkf_ros.inspection.calibration import Finding, calibrate, calibrate_another, claim_of
from mrkf_ros.inspection.config_text import Entries, rounded
from mrkf_ros.inspection.reckoning import Trip, unit_by_course
from mrkf_ros.inspection.signals import (
    COURSE_SECONDS,
    Series,
    agreement,
    course_rate,
    find_up,
    white_variance,
)
from mrkf_ros.inspection.stream import IMU_AXES, Stream
from mrkf_ros.models.vehicle.measurements import wheels
from mrkf_ros.sensors.faults import Fault
from mrkf_ros.sensors.fields import JOINT_STATE, TWISTS

# Among a gyro's entries: the column or field of its yaw rate, if that is not z.
AXIS = "axis"
# Differences between samples miss slow errors, so quiet sensors get these variances.
LEAST_WHEEL, LEAST_GYRO = 0.03**2, 0.003**2
# A weaker correlation with the other sensors' turns does not give a length.
_LEAST_AGREEMENT = 0.7
# In rad/s: twice the default gyro_bias_std.
_LARGE_BIAS = 0.01
# A sensor with fewer samples a step than this leaves motion between them.
_SLOW = 0.8


class Receiver(NamedTuple):
    """Fixes in metres, and the variance that each reports, or 0."""

    fixes: Series
    reported: Array


class Motion(NamedTuple):
    """The settings of each, the first receiver's scatter, and the episodes of wrong sensors."""

    model: Entries
    receivers: list[Entries]
    wheel: Entries
    gyro: Entries
    scatter: float
    faults: tuple[Fault, ...] = ()


def series_of(stream: Stream, kind: str) -> Series:
    """Return the believable samples of a kind with one row."""
    return Series(stream.times, stream.values[kind][:, 0]).finite()


def motion_settings(
    receivers: list[Receiver],
    wheel: Stream | None,
    imu: Stream | None,
    dt: float,
    on_the_clock: Callable[[Stream, Series], Series],
    levelled: Callable[[Trip, int], Trip],
    tick: Callable[[], object],
) -> Motion:
    """Calibrate what the recording has. `levelled` takes each receiver's trip with its index."""
    turning, turns = course_rate(receivers[0].fixes), _wheel_turns(wheel) if wheel else None
    factor = _turn_factor(wheel, turns, turning) if wheel and turns else None
    yaw_rate = turns.times_by(factor) if turns and factor else None
    mounting: Entries = {}
    if imu:
        mounting, yaw_rate = mounted(imu, yaw_rate or turning)
        yaw_rate = on_the_clock(imu, yaw_rate)
    if wheel:
        trips = [Trip(*own, series_of(wheel, "speed"), yaw_rate) for own in receivers]
        trips = [levelled(trip, index) for index, trip in enumerate(trips)]
        findings = [calibrate(trips[0], tick, has_bias=bool(imu))]
        findings += [calibrate_another(trip, findings[0], tick) for trip in trips[1:]]
    else:
        findings = [Finding(white_variance(own.fixes.values)) for own in receivers]
        if yaw_rate:
            findings[0] = findings[0]._replace(gyro_scale=unit_by_course(yaw_rate, turning))
    first, claims = findings[0], [claim_of(own.reported) for own in receivers]
    intervals = [1 / s.rate if s and s.rate * dt < _SLOW else 0.0 for s in (wheel, imu or wheel)]
    clock, of_wheel, of_gyro = timing(first, *intervals)
    model: Entries = {}
    rate_noise = 0.0
    if yaw_rate and (turner := imu or wheel):
        limit = first.fit.value.heading_noise if first.fit and first.turns else math.inf
        least = LEAST_GYRO if imu else LEAST_WHEEL
        R = _variance(yaw_rate.times_by(first.gyro_scale), least, limit, intervals[1])
        rate_noise, bias = (
            math.sqrt(R / turner.rate),
            _bias(yaw_rate.times_by(first.gyro_scale), turning),
        )
        of_gyro = {
            **mounting,
            **_scale(first, "gyro_scale", turner.units.get("gyro", 1.0)),
            **of_gyro,
        }
        of_gyro["R"] = (R, f"(rad/s)², {_basis(R, least)}")
        if not imu:
            model["model.heading_noise"] = (0.02, "rad/√s; wheels slip in turns")
        elif abs(bias) > _LARGE_BIAS:
            model["model.gyro_bias_std"] = (rounded(abs(bias)), "rad/s; the gyro's usual reading")
    if wheel:
        model |= model_settings(first, claims[0], rate_noise, has_gyro=bool(imu))
        of_wheel = {**_wheel_settings(wheel, first, intervals[0]), **of_wheel}
        if factor and not imu:
            of_wheel |= _with_turns(wheel, first, factor, of_wheel, of_gyro["R"][0])
    settings = [receiver_settings(*pair, clock) for pair in zip(findings, claims, strict=True)]
    return Motion(model, settings, of_wheel, of_gyro, first.scatter, first.faults)


def noise_entry(series: Series, least: float, unit: str) -> tuple[float, str]:
    """Return a rate's R by its scatter alone, with its comment."""
    R = _variance(series, least, math.inf, 0.0)
    return R, f"{unit}, {_basis(R, least)}"


def _bias(yaw_rate: Series, turning: Series) -> float:
    """Return by how much a yaw rate usually exceeds that of the fixes, or of rest."""
    if not len(turning.times):
        return float(np.median(yaw_rate.values))
    return float(np.median(yaw_rate.mean_about(turning.times, COURSE_SECONDS) - turning.values))


def _scale(finding: Finding, name: str, of_header: float) -> Entries:
    """A scale that is given replaces the unit in a table's header."""
    value, comment = scale_setting(finding, name)
    if value is not None and of_header != 1:
        value = rounded(value * of_header, 4)
        # A scale of 1 counts as not given.
        value += 1e-6 * (value == 1)
    return {"scale": (value, comment)}


def _wheel_settings(wheel: Stream, finding: Finding, interval: float) -> Entries:
    entries = _scale(finding, "wheel_scale", wheel.units.get("speed", 1.0))
    if wheel.source.type == JOINT_STATE:
        radius, comment = entries.pop("scale")
        entries["wheel_radius"] = (radius or 1.0, f"m; {comment}")
    limit = finding.fit.value.position_noise if finding.fit and finding.turns else math.inf
    speed = series_of(wheel, "speed").times_by(finding.wheel_scale)
    R = _variance(speed, LEAST_WHEEL, limit, interval)
    return {**entries, "R": (R, f"(m/s)², {_basis(R, LEAST_WHEEL)}")}


def _with_turns(
    wheel: Stream, finding: Finding, factor: float, of_speed: Entries, R: float
) -> Entries:
    """Return what changes in the wheels' settings when they give the yaw rate too."""
    entries: Entries = {"measures": (["speed", "yaw_rate"], "there is no gyro")}
    entries["R"] = ([of_speed["R"][0], R], "(m/s)² and (rad/s)²")
    of_turns, comment = scale_setting(finding, "gyro_scale")
    factor *= of_turns or 1.0
    if wheel.source.type == JOINT_STATE:
        track = abs(of_speed["wheel_radius"][0] / factor)
        entries["wheel_track"] = (rounded(track, 3), "m, by the turns of the fixes")
        return entries
    if wheel.source.type in wheels.ACKERMANN:
        entries["wheelbase"] = (rounded(abs(1 / factor), 3), "m, by the turns of the fixes")
        factor = math.copysign(1.0, factor)
    scale, of_scale = of_speed["scale"]
    factor *= wheel.units.get("yaw_rate", 1.0) if factor != 1 else 1.0
    if scale is not None or factor != 1:
        entries["scale"] = ([scale or 1.0, factor], f"speed {of_scale}; yaw rate {comment}")
    return entries


def _wheel_turns(wheel: Stream) -> Series | None:
    """Return the wheels' yaw rate, up to the factor of their geometry, if they have one."""
    if "yaw_rate" not in wheel.values:
        return None
    turns = series_of(wheel, "yaw_rate")
    return turns if turns.values.any() else None


def _turn_factor(wheel: Stream, turns: Series, turning: Series) -> float | None:
    """Return what makes a yaw rate of the wheels' turns, if that is known or shown."""
    if wheel.source.type in (None, *TWISTS):
        return 1.0
    if agreement(turns, turning) < _LEAST_AGREEMENT:
        return None
    own = turns.mean_about(turning.times, COURSE_SECONDS)
    return float(own @ turning.values / (own @ own))


def mounted(imu: Stream, turning: Series) -> tuple[Entries, Series]:
    """Return a gyro's mounting, and the yaw rate that it gives."""
    if (axes := imu.values.get(IMU_AXES)) is None:
        return {}, series_of(imu, "gyro")
    up, evidence = find_up(imu.times, axes, turning)
    angles = (math.atan2(up[1] + 0.0, up[2]), -math.asin(up[0]), 0)
    axis = int(np.abs(up).argmax())
    comment = f"yaw rate is about {'+-'[int(up[axis] < 0)]}{'xyz'[axis]}"
    if names := imu.names.get(IMU_AXES):
        # Only an Imu can be turned. The nearest axis serves, and the scale makes up the rest.
        entries: Entries = {AXIS: (names[axis], f"{comment}, from {evidence}")} if axis != 2 else {}
        if up[axis] < 0:
            entries["scale"] = (-imu.units.get("gyro", 1.0), f"{comment}, from {evidence}")
        return entries, Series(imu.times, axes[:, axis]).finite()
    mounting = (
        [round(a, 4) + 0.0 for a in angles],
        f"roll, pitch, yaw; {comment}, from {evidence}",
    )
    return {"mounting": mounting}, Series(imu.times, axes[:, :3][:, up != 0] @ up[up != 0]).finite()


def _basis(variance: float, least: float) -> str:
    if variance > rounded(least):
        return "from the scatter of the samples"
    return "a floor, since the samples' scatter misses slow errors"


def _variance(series: Series, least: float, walk: float, interval: float) -> float:
    """A slow sensor's samples differ by the motion too, so the `walk` of their sum is a limit."""
    most = walk**2 / interval if interval else math.inf
    return rounded(max(min(white_variance(series.values), most), least))
