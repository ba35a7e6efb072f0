"""Whether a recording shows sideways motion, tilt or height that matters, and their settings."""

import math
from typing import NamedTuple

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.inspection.choice import good_fixes
from mrkf_ros.inspection.config_text import Entries, rounded
from mrkf_ros.inspection.reckoning import Trip
from mrkf_ros.inspection.signals import Series, white_variance
from mrkf_ros.inspection.stream import IMU_AXES, ORIENTATION, Stream
from mrkf_ros.sensors.orientation import G

# Seconds over which a lateral speed, and an accelerometer, are averaged.
_LATERAL_SECONDS, _TILT_SECONDS = 1.0, 3.0
# What matters: in m/s; in rad, which is 2°; and in m, with so many of the fixes' deviations more.
_SLIDING, _LEANING, _CLIMBING, _CLIMBING_SIGMAS = 0.05, 0.035, 2.0, 10.0
# The least variances of a lateral speed and a tilt. Their scatter misses slow errors.
_LEAST_LATERAL, _LEAST_TILT = 0.02**2, 0.005**2
# In rad. An orientation that departs from the accelerometer by more is in another convention.
_CONVENTION = 0.15
# A receiver's height has about twice the deviation of its position.
_VERTICAL = 2.0**2
# Fewer samples show nothing.
_FEWEST = 10


class Tilt(NamedTuple):
    """Roll + i pitch, the gyro's turns about y and z, and the settings that give them."""

    angles: Series
    rates: Array
    entries: Entries


def lateral_speed(wheel: Stream | None) -> Series | None:
    """Return the wheels' lateral speed, unless that is only a constraint or noise."""
    if not wheel or "lateral_speed" not in wheel.values:
        return None
    series = Series(wheel.times, wheel.values["lateral_speed"][:, 0]).finite()
    if len(series.times) < _FEWEST:
        return None
    means = np.abs(series.mean_about(series.times, _LATERAL_SECONDS))
    noise = math.sqrt(white_variance(series.values) / max(1.0, wheel.rate * _LATERAL_SECONDS))
    return series if np.percentile(means, 98) > _SLIDING + 4 * noise else None


def lateral_entries(series: Series) -> Entries:
    """Return its settings."""
    variance = rounded(max(white_variance(series.values), _LEAST_LATERAL))
    return {"R": (variance, f"it moves sideways at up to {np.abs(series.values).max():.2g} m/s")}


def tilt_of(imu: Stream | None, speed: Series | None) -> Tilt | None:
    """Return the tilt, if it varies by enough. A bag must say which way the IMU faces."""
    if (
        not imu
        or imu.are_needed
        or (axes := _in_base_link(imu)) is None
        or len(imu.times) < _FEWEST
    ):
        return None
    rates, up, entries = axes[:, :3], axes[:, 3:5] / G, Entries()
    variance = max(white_variance(up @ [1, 1j]), _LEAST_TILT)
    felt = Series(imu.times, up @ [1, 1j]).mean_about(imu.times, _TILT_SECONDS)
    if speed:
        ends = [speed.mean_about(imu.times + side * _TILT_SECONDS / 2, 1.0) for side in (-1, 1)]
        turning = Series(imu.times, rates[:, 2]).mean_about(imu.times, _TILT_SECONDS)
        own = (ends[1] - ends[0]) / _TILT_SECONDS + 1j * turning * (ends[0] + ends[1]) / 2
        felt = felt - own / G
    source, oriented = "accelerometer", _oriented(imu)
    if oriented is not None and np.median(np.abs(oriented - felt)) < _CONVENTION:
        source, felt, variance = "orientation", oriented, max(white_variance(oriented), _LEAST_TILT)
    if (size := float(np.percentile(np.abs(felt - felt.mean()), 95))) < _LEANING:
        return None
    pitch = -np.arcsin(felt.real.clip(-0.9, 0.9))
    angles = np.arcsin((felt.imag / np.cos(pitch)).clip(-0.9, 0.9)) + 1j * pitch
    if imu.placement:
        mounting = [round(angle, 4) + 0.0 for angle in imu.placement.angles]
        entries["mounting"] = (mounting, "roll, pitch, yaw, by its frame")
    entries["tilt_from"] = (source, "")
    entries["R"] = (rounded(variance), f"it tilts by {math.degrees(size):.0f}°")
    return Tilt(Series(imu.times, angles), rates[:, 1:], entries)


def height_entries(gps: Stream, variance: float) -> Entries | None:
    """Return a height's settings, if the altitude varies by far more than fixes of this R err."""
    altitudes = gps.values["position"][good_fixes(gps), 2]
    fewest = max(_FEWEST, 0.9 * len(altitudes))
    if len(altitudes := altitudes[np.abs(altitudes) < 1e4]) < fewest:
        return None
    span = float(np.ptp(np.percentile(altitudes, [2, 98])))
    R = max(2 * white_variance(altitudes), _VERTICAL * variance)
    if span < _CLIMBING + _CLIMBING_SIGMAS * math.sqrt(R / _VERTICAL):
        return None
    return {"R": (rounded(R), f"its height varies by {span:.0f} m")}


def on_the_level(trip: Trip, lateral: Series | None, tilt: Tilt | None, mast: float) -> Trip:
    """Return the trip of the antenna's foot in the plane, for an antenna this high."""
    times = tilt.angles.times if tilt else trip.speed.times
    drift = 1j * np.interp(times, *lateral) if lateral else np.zeros(len(times), complex)
    if tilt and trip.yaw_rate:
        roll, pitch = tilt.angles.values.real, tilt.angles.values.imag
        turning = (tilt.rates[:, 0] * np.sin(roll) + tilt.rates[:, 1] * np.cos(roll)) / np.cos(
            pitch
        )
        lean = mast * (np.sin(pitch) * np.cos(roll) - 1j * np.sin(roll))
        drift += np.gradient(lean) / np.maximum(np.gradient(times), 1e-3) + 1j * turning * lean
        level = trip.speed.values * np.interp(trip.speed.times, times, np.cos(pitch))
        trip = trip._replace(speed=Series(trip.speed.times, level), yaw_rate=Series(times, turning))
    return trip._replace(drift=Series(times, drift)) if drift.any() else trip


def _in_base_link(imu: Stream) -> Array | None:
    """Return three rates and three accelerations for each sample, if it has gravity."""
    if (axes := imu.values.get(IMU_AXES)) is not None and imu.placement:
        from scipy.spatial.transform import Rotation

        turn = Rotation.from_quat(imu.placement.rotation)
        axes = np.hstack([turn.apply(axes[:, :3]), turn.apply(axes[:, 3:])])
    elif {"tilt", "tilt_rate"} <= imu.values.keys():
        up = G * np.column_stack([imu.values["tilt"], np.ones(len(imu.times))])
        axes = np.hstack([imu.values["tilt_rate"], imu.values["gyro"], up])
    else:
        return None
    is_sound = np.asarray((np.abs(axes) < 16 * G).all(axis=1))
    if is_sound.mean() < 0.9 or abs(np.median(axes[is_sound, 5]) / G - 1) > 0.2:
        return None
    return np.where(is_sound[:, None], axes, np.median(axes[is_sound], axis=0))


def _oriented(imu: Stream) -> Array | None:
    """Return the upward direction, as forward + i left, by an Imu's quaternions."""
    from scipy.spatial.transform import Rotation

    rotations = imu.values.get(ORIENTATION)
    if rotations is None or not imu.placement or not np.isfinite(imu.values["heading"]).all():
        return None
    base = Rotation.from_quat(rotations) * Rotation.from_quat(imu.placement.rotation).inv()
    up: Array = base.inv().apply([0, 0, 1]) @ [1, 1j, 0]
    return up if np.abs(up).max() > 1e-6 else None
