"""Checks a measurement's numbers before anything is done with them."""

import math

from mrkf_ros.config.settings import Config, Sensor
from mrkf_ros.sensors.health import Health
from mrkf_ros.sensors.measurement import STATUS_UNKNOWN, Measurement

_LARGEST_VALUE = 1e12
_VEHICLE_LIMITS: dict[str | None, float] = {"vx": 300.0, "yaw_rate": 50.0, "gyro": 50.0}
_LARGEST_VARIANCE_RATIO = 1e12


def largest_values(config: Config) -> list[float]:
    """Return the largest believable magnitude for each sensor, then for the input."""
    limits = _VEHICLE_LIMITS if config["model.type"] == "vehicle" else {}
    return [
        max(limits.get(quantity, _LARGEST_VALUE) for quantity in sensor.source.quantities)
        for sensor in config.sensors
    ] + [_LARGEST_VALUE]


def fault_of_fix(fix: Measurement, *, accept_unknown: bool, needs_altitude: bool) -> str | None:
    """Return the reason to drop a fix, if there is one."""
    latitude, longitude, altitude = fix.values
    status = fix.fix_status or 0
    # Receivers without a position send (0, 0), whatever status they claim.
    if (status < 0 and status != STATUS_UNKNOWN) or (abs(latitude) < 1e-6 > abs(longitude)):
        return "no_fix"
    if not math.isfinite(latitude + longitude + (altitude if needs_altitude else 0)):
        return "not_finite"
    if abs(latitude) > 90 or abs(longitude) > 360 or (needs_altitude and abs(altitude) > 1e7):
        return "out_of_range"
    return "unknown_status" if status == STATUS_UNKNOWN and not accept_unknown else None


def noise_factor(sensor: Sensor, variances: tuple[float, ...], health: Health) -> float:
    """Return the multiple of the sensor's R to use for a sample that reports these variances."""
    ratios = [
        reported / configured
        for reported, configured in zip(variances, sensor.R.diagonal().tolist(), strict=False)
    ]
    if not ratios or not all(ratio > 0 for ratio in ratios):
        health.note(sensor.name, "bad_covariance")
        return 1.0
    if max(ratios) > 2:
        health.note(sensor.name, "downweighted")
        return float(min(max(ratios), _LARGEST_VARIANCE_RATIO))
    if max(ratios) < 0.1:
        health.note(sensor.name, "covariance_floored")
    return 1.0
