"""Plain advice from a replay."""

import math

import numpy as np

from mrkf_ros.config.settings import Sensor
from mrkf_ros.filter.gate import chi_square_limit
from mrkf_ros.models.vehicle import dynamics as vehicle
from mrkf_ros.reports.log import RunLog
from mrkf_ros.sensors.health import REASONS, Health

_FEWEST_SAMPLES = 20


def noise_ratio(log: RunLog, index: int) -> float:
    """Return a sensor's innovation variance over the predicted one, unmoved by outliers."""
    rows, nis = len(log.config.sensors[index].C), log.samples(index)[1]
    if len(nis) < _FEWEST_SAMPLES:
        return math.nan
    return float(np.percentile(nis, 75)) * rows / chi_square_limit(0.75, rows)


def advice(log: RunLog, health: Health) -> list[str]:
    """Return what to change, most important first."""
    times, states, _ = log.estimates()
    lines = []
    for index, sensor in enumerate(log.config.sensors):
        record, key = health.sensors[sensor.name], sensor.source.key
        lines += _noise_advice(sensor, noise_ratio(log, index))
        rate = record.received / (len(times) * log.config.dt)
        if len(times) * log.config.dt * sensor.rate > 10 and not 0.8 < rate / sensor.rate < 1.25:
            lines.append(
                f"{sensor.name} averages {rate:.3g} Hz, not the configured {sensor.rate:g} Hz. "
                f"Unless gaps explain that, set {key}.rate: {rate:.2g}"
            )
        lines += [
            f"{sensor.name}, {count} times: {REASONS[reason].format(key=key)}."
            for reason, count in record.counts.most_common()
            if reason != "noisy"
            and (count > 0.02 * record.received or reason in ("clock_offset", "reacquired"))
        ]
    if isinstance(log.config.model, vehicle.VehicleModel):
        if np.mean(states[:, vehicle.SPEED] < 0) > 0.5:
            lines.append(
                "The vehicle mostly reverses. If it did not, the heading is off by 180°: "
                "change the sign of the wheel sensor's scale."
            )
        scale = float(np.median(states[len(states) // 2 :, vehicle.SCALE]))
        if abs(scale - 1) > 2 * log.config.model.wheel_scale_std:
            lines.append(
                f"The vehicle moves {scale:.3f}× as far as its wheels say: "
                "multiply the wheel sensor's scale by that."
            )
    if health.periodic_share < 0.8:
        lines.append(
            f"Only {health.periodic_share:.0%} of steps used the periodic gains. The others ran "
            "the exact recursion, which is as accurate but slower and outside the certificate."
        )
    return lines or ["Nothing to change: rates and noise agree with the config."]


def _noise_advice(sensor: Sensor, ratio: float) -> list[str]:
    better = ", ".join(f"{variance:.2g}" for variance in dict.fromkeys(sensor.R.diagonal() * ratio))
    setting = f"set {sensor.source.key}.R: " + (f"[{better}]" if "," in better else better)
    if ratio > 2:
        return [f"{sensor.name} scatters {math.sqrt(ratio):.1f}× more than configured: {setting}"]
    if 0 < ratio < 0.1 and sensor.is_position:
        return [
            f"{sensor.name} scatters {ratio**-0.5:.1f}× less than configured. Receivers smooth "
            "their fixes, which hides slow errors, so lower "
            f"{sensor.source.key}.R only if a reference agrees."
        ]
    return []
