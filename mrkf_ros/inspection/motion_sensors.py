"""Settings for the wheels and the gyro, and their yaw rate for the other fits."""

import math

import numpy as np

from mrkf_ros.inspection.calibration import (
    COURSE_SECONDS,
    Series,
    agreement,
    find_up,
    white_variance,
)
from mrkf_ros.inspection.config_text import Entries, rounded
from mrkf_ros.inspection.survey import IMU_AXES, Stream
from mrkf_ros.models.vehicle import wheels
from mrkf_ros.sensors.fields import JOINT_STATE, TWISTS

# Differences between samples miss slow errors, so quiet sensors get these variances.
_LEAST_WHEEL, _LEAST_GYRO = 0.03**2, 0.003**2
# The filter learns a scale error within this factor.
_LEARNABLE_SCALE = 1.25
# A weaker correlation with the other sensors' turns does not give a length.
_LEAST_AGREEMENT = 0.7


def series_of(stream: Stream, kind: str) -> Series:
    """Return the believable samples of a kind with one row."""
    return Series(stream.times, stream.values[kind][:, 0]).finite()


def wheel_turns(wheel: Stream) -> Series | None:
    """Return the wheels' yaw rate, up to the factor of their geometry, if they have one."""
    if "yaw_rate" not in wheel.values or not wheel.source.type:
        return None
    turns = series_of(wheel, "yaw_rate")
    return turns if turns.values.any() else None


def gyro_entries(imu: Stream, turning: Series) -> tuple[Entries, Series]:
    """Return a gyro's settings, and the yaw rate that they give."""
    entries: Entries = {}
    rates = imu.values["gyro"][:, 0]
    if (axes := imu.values.get(IMU_AXES)) is not None:
        up, evidence = find_up(imu.times, axes, turning)
        rates = axes[:, :3][:, up != 0] @ up[up != 0]
        angles = (math.atan2(up[1] + 0.0, up[2]), -math.asin(up[0]), 0)
        axis = int(np.abs(up).argmax())
        comment = f"roll, pitch, yaw; yaw rate is about {'+-'[int(up[axis] < 0)]}{'xyz'[axis]}"
        entries["mounting"] = ([round(a, 4) + 0.0 for a in angles], f"{comment}, from {evidence}")
    yaw_rate = Series(imu.times, rates).finite()
    entries["R"] = (_variance(yaw_rate, _LEAST_GYRO), "(rad/s)², from the scatter of the samples")
    return entries, yaw_rate


def turn_factor(wheel: Stream, turning: Series) -> float | None:
    """Return what makes a yaw rate of the wheels' turns, if that is known or shown."""
    if (turns := wheel_turns(wheel)) is None:
        return None
    if wheel.source.type in TWISTS:
        return 1.0
    if agreement(turns, turning) < _LEAST_AGREEMENT:
        return None
    own = turns.mean_about(turning.times, COURSE_SECONDS)
    return float(own @ turning.values / (own @ own))


def wheel_entries(wheel: Stream, scale: float, factor: float | None) -> Entries:
    """Return the wheels' settings. `scale` gives m/s; `factor`, if any, their yaw rate."""
    entries: Entries = {}
    if wheel.source.type == JOINT_STATE:
        entries["wheel_radius"] = (rounded(scale, 3), "m, by the fixes; 1 if they do not show it")
    elif 1 / _LEARNABLE_SCALE < scale < _LEARNABLE_SCALE:
        scale = 1.0
    else:
        scale = rounded(scale, 3)
        whole = rounded(scale * wheel.units.get("speed", 1.0), 3)
        entries["scale"] = ([whole, 1.0] if factor else whole, "m/s for each unit, by the fixes")
    variance = _variance(series_of(wheel, "speed").times_by(scale), _LEAST_WHEEL)
    entries["R"] = (variance, "(m/s)², from the scatter of the samples")
    if factor and (turns := wheel_turns(wheel)):
        entries["measures"] = (["speed", "yaw_rate"], "there is no gyro")
        of_turns = _variance(turns.times_by(factor), _LEAST_WHEEL)
        entries["R"] = ([variance, of_turns], "(m/s)² and (rad/s)²")
        if wheel.source.type == JOINT_STATE:
            entries["wheel_track"] = (rounded(scale / factor, 3), "m, by the turns of the fixes")
        elif wheel.source.type in wheels.ACKERMANN:
            entries["wheelbase"] = (rounded(1 / factor, 3), "m, by the turns of the fixes")
    return entries


def _variance(series: Series, least: float) -> float:
    return rounded(max(white_variance(series.values), least))
