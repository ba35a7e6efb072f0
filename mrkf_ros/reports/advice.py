"""Plain advice from a replay."""

import math

import numpy as np

from mrkf_ros.config.settings import Config
from mrkf_ros.filter.gate import chi_square_limit
from mrkf_ros.reports.log import RunLog
from mrkf_ros.sensors.health import REASONS, Health, is_off
from mrkf_ros.sensors.sensor import Channel

# With fewer, the quartile is off by a factor of two too often.
_FEWEST_SAMPLES = 20
# Ratios of variance: worth a change of R, and so low that the fixes must be smoothed.
_TOO_NOISY, _TOO_QUIET = 2.0, 0.1
# An event is worth advice when it hits this share of the samples.
_USUAL = 0.02
# Below this share of steps on L_k, the certificate says little about the drive.
_MOSTLY_PERIODIC = 0.8


def noise_ratio(log: RunLog, index: int) -> float:
    """Return a channel's innovation variance over the predicted one, unmoved by outliers."""
    rows, nis = log.config.channels[index].size, log.samples(index)[1]
    if len(nis) < _FEWEST_SAMPLES:
        return math.nan
    return float(np.percentile(nis, 75)) * rows / chi_square_limit(0.75, rows)


def advice(log: RunLog, health: Health) -> list[str]:
    """Return what to change, most important first."""
    times, states, _ = log.estimates()
    # One line for each kind of fault. Noise has its own, with a figure.
    kinds = {(f.sensor, f.kind): f for f in health.faults.all if f.kind != "noisy"}
    lines = [f"{fault.sensor}: {fault.text}." for fault in kinds.values()]
    for sensor in log.config.sensors:
        record, key = health.sensors[sensor.name], sensor.source.key
        for index in log.config.model.channels_of(sensor):
            lines += _noise_advice(log.config, log.config.channels[index], noise_ratio(log, index))
        rate = record.received / (len(times) * log.config.dt)
        if len(times) * log.config.dt * sensor.rate > _FEWEST_SAMPLES / 2 and is_off(
            rate, sensor.rate
        ):
            lines.append(
                f"{sensor.name} averages {rate:.3g} Hz, not the configured {sensor.rate:g} Hz. "
                f"Unless gaps explain that, set {key}.rate: {rate:.2g}"
            )
        lines += [
            f"{sensor.name}, {count} times: {REASONS[reason].format(key=key)}."
            for reason, count in record.counts.most_common()
            if reason != "noisy"
            and (count > _USUAL * record.received or reason in ("clock_offset", "reacquired"))
        ]
    lines += log.config.model.advice(states)
    if health.periodic_share < _MOSTLY_PERIODIC:
        lines.append(
            f"Only {health.periodic_share:.0%} of steps used the periodic gains. The others ran "
            "the exact recursion, which is as accurate but slower and outside the certificate."
        )
    return lines or ["Nothing to change: rates and noise agree with the config."]


def _noise_advice(config: Config, channel: Channel, ratio: float) -> list[str]:
    sensor = channel.sensor
    variances = sensor.R.diagonal().copy()
    variances[channel.own] *= ratio
    # As many entries as the user gave: one for each kind, or one for each row.
    firsts = [own.start for _, own in sensor.source.parts()]
    given = (
        variances[firsts] if np.size(config[f"{sensor.source.key}.R"]) == len(firsts) else variances
    )
    better = ", ".join(f"{variance:.2g}" for variance in given)
    setting = f"set {sensor.source.key}.R: " + (f"[{better}]" if "," in better else better)
    if ratio > _TOO_NOISY:
        return [f"{channel.label} scatters {math.sqrt(ratio):.1f}× more than configured: {setting}"]
    if 0 < ratio < _TOO_QUIET and channel.kind.is_position:
        return [
            f"{channel.label} scatters {ratio**-0.5:.1f}× less than configured. Receivers smooth "
            "their fixes, which hides slow errors, so lower "
            f"{sensor.source.key}.R only if a reference agrees."
        ]
    return []
