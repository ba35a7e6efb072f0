"""What to change after a replay. The terminal and the page say the same."""

import math

import numpy as np

from mrkf_ros.config.settings import Config
from mrkf_ros.filter.gate import chi_square_limit
from mrkf_ros.models.outputs import Learned
from mrkf_ros.reports.log import RunLog
from mrkf_ros.sensors.faults import Fault
from mrkf_ros.sensors.health import REASONS, USUAL, Health, is_off
from mrkf_ros.sensors.sensor import Channel, Sensor

# With fewer, the quartile is off by a factor of two too often.
_FEWEST_SAMPLES = 20
# A ratio of variances that is worth a change of R.
_TOO_NOISY = 2.0
# These need no change, however often they happen, or have advice of their own.
_NO_REMEDY = (
    "noisy",
    "downweighted",
    "covariance_floored",
    "bad_covariance",
    "repeated",
    "duplicate",
    "jumped",
)
# A setting is the remedy only of a fault that lasts for this share of the recording.
_LASTING = 0.5
# In m/s, and in rad: a heading that no controller can steer by.
_MOVING, _POOR_HEADING = 0.1, 0.2
# Below this share of steps on L_k, the certificate says little about the drive.
_MOSTLY_PERIODIC = 0.8


def noise_ratio(log: RunLog, index: int) -> float:
    """Return a channel's innovation variance over the predicted one, unmoved by outliers."""
    rows, nis = log.config.channels[index].size, log.samples(index)[1]
    nis = nis[np.isfinite(nis)]
    if len(nis) < _FEWEST_SAMPLES:
        return math.nan
    return float(np.percentile(nis, 75)) * rows / chi_square_limit(0.75, rows)


def changes(log: RunLog, health: Health, learned: list[Learned], lacking: list[str]) -> list[str]:
    """Return what to change, most important first. `lacking` tells of sensors that lie unused."""
    config, channels = log.config, log.config.channels
    # Fixes that are rough in themselves spoil every other verdict.
    rough = [_noise_advice(config, c, _roughness(log, i)) for i, c in enumerate(channels)]
    lines = [line for own in rough for line in own]
    lines = lines or [item.advice for item in learned if item.advice]
    rates = {(c.sensor.name, c.kind.name) for c in channels if not c.kind.from_receiver}
    # A wrong rate or calibration shows as noise in a healthy sensor, and a larger R would hide it.
    is_explained = bool(lines) or any((f.sensor, f.measures) in rates for f in health.faults.all)
    lines += _fault_advice(health, config.dt, is_explained=bool(lines))
    lines += config.model.advice(log.estimates()[1])
    for sensor in config.sensors:
        record, key = health.sensors[sensor.name], sensor.source.key
        for index in () if is_explained else config.model.channels_of(sensor):
            lines += _noise_advice(config, channels[index], noise_ratio(log, index))
        lines += (
            _rate_advice(log, sensor, record.received)
            or _silence_advice(log, sensor, health)
            or _slot_advice(log, sensor, health)
        )
        lines += [
            f"{sensor.name}, {count} time{'s' * (count > 1)}: {REASONS[reason].format(key=key)}."
            for reason, count in record.counts.most_common()
            if reason not in (*_NO_REMEDY, "missed", *["outlier"] * is_explained)
            and (count > USUAL * record.received or reason in ("clock_offset", "reacquired"))
        ]
    lines += lacking or _heading_advice(log)
    return lines or [
        "Nothing to change. No setting would mend anything that was noted or warned of."
    ]


def remarks(health: Health) -> list[str]:
    """Return what is worth knowing, and needs no change."""
    if health.overall_share >= _MOSTLY_PERIODIC:
        return []
    return [
        f"Only {health.overall_share:.0%} of steps used the designed gains. The others used "
        "an EKF's gain, which is as accurate. The certificate's RMSE is for the designed gains."
    ]


def _heading_advice(log: RunLog) -> list[str]:
    config, (_, states, stds) = log.config, log.estimates()
    if not config.model.ground:
        return []
    if (error := float(np.median(stds[:, config.indices["yaw"]]))) < _POOR_HEADING:
        return []
    has_turn = any("yaw_rate" in sensor.source.quantities for sensor in config.sensors)
    remedy = "add a compass or a second antenna" if has_turn else "add a gyro or a compass"
    if config.positions and np.median(np.abs(states[:, config.indices["vx"]])) < _MOVING:
        remedy = f"the fixes show it only in motion, so drive further, or {remedy}"
    return [f"The heading is uncertain by {math.degrees(error):.0f}°: {remedy}."]


def _roughness(log: RunLog, index: int) -> float:
    """Return the variance by which fixes miss a smooth path, over their white noise in the config.

    Manoeuvres add to it, so it is 0 unless the filter is surprised by the fixes too.
    """
    channel, values = log.config.channels[index], log.samples(index)[3]
    if not channel.kind.is_position or not noise_ratio(log, index) > _TOO_NOISY:
        return 0.0
    # A third difference has 20 times the variance of white noise.
    variance = np.median(np.diff(values, 3, axis=0) ** 2) / 20 / chi_square_limit(0.5, 1)
    return float(variance / (channel.R[0, 0] * channel.kind.white_share))


def _fault_advice(health: Health, dt: float, *, is_explained: bool) -> list[str]:
    """Return a line for each kind of fault. Noise has its own, with a figure."""
    kinds: dict[tuple[str, str], list[Fault]] = {}
    for fault in (fault for fault in health.faults.all if fault.kind != "noisy"):
        kinds.setdefault((fault.sensor, fault.kind), []).append(fault)
    lines = []
    for faults in kinds.values():
        seconds, fault = sum(f.end - f.start for f in faults), faults[-1]
        lead = f"{fault.sensor} was wrong for {seconds:.0f} s: its {fault.measures} {fault.cause}"
        if is_explained:
            lines.append(f"{lead}. The above may cause that, so put it right first.")
        elif "sensors." in fault.remedy and seconds < _LASTING * health.steps * dt:
            lines.append(f"{lead}. It was right for most of the time, so leave its settings.")
        else:
            lines.append(f"{lead}; {fault.remedy}.")
    return lines


def _silence_advice(log: RunLog, sensor: Sensor, health: Health) -> list[str]:
    due, received = health.steps * log.config.dt * sensor.rate, health.sensors[sensor.name].received
    if received >= _LASTING * (due - 1):
        return []
    return [f"{sensor.name} gave {received} samples of about {due:.0f}: check it and its driver."]


def _slot_advice(log: RunLog, sensor: Sensor, health: Health) -> list[str]:
    """Slots that are missed although all samples come are in the wrong places."""
    record, due = health.sensors[sensor.name], health.steps * log.config.dt * sensor.rate
    is_slow = sensor.rate * log.config.dt < _MOSTLY_PERIODIC
    missed = record.counts["missed"] - max(0.0, due - record.received)
    if not is_slow or missed < max(_FEWEST_SAMPLES / 2, (1 - _MOSTLY_PERIODIC) * due):
        return []
    return _pattern_advice(sensor, sensor.rate) or [
        f"{sensor.name} has the configured rate, but missed {record.counts['missed']} slots. "
        f"If it reports in an uneven pattern, give that in {sensor.source.key}.slots; if it is out "
        f"of phase with a slower sensor, set {sensor.source.key}.offset."
    ]


def _rate_advice(log: RunLog, sensor: Sensor, received: int) -> list[str]:
    """Compare its rate while it flows, since gaps are no reason to change that."""
    intervals = np.diff(log.heard(log.config.model.channels_of(sensor)[0]))
    if len(intervals) < _FEWEST_SAMPLES / 2:
        return []
    usual = intervals[(intervals > 0) & (intervals < 2.5 * np.median(intervals))].mean()
    if sensor.pattern:
        usual = intervals[intervals < 1.5 * sensor.intervals[1]].mean()
    may_share_steps = sensor.pattern or usual < 1.5 * log.config.dt
    rate = (received / (len(intervals) + 1) if may_share_steps else 1.0) / usual
    if not is_off(rate, sensor.rate):
        return []
    return _pattern_advice(sensor, rate) or [
        f"{sensor.name} reports at {rate:.3g} Hz, not the configured {sensor.rate:g} Hz: "
        f"set {sensor.source.key}.rate: {float(f'{rate:.2g}'):g}"
    ]


def _pattern_advice(sensor: Sensor, rate: float) -> list[str]:
    """Where slots are given, a new rate alone would only stretch the wrong pattern."""
    if not sensor.pattern:
        return []
    key = sensor.source.key
    return [
        f"{sensor.name} does not keep to {key}.slots {list(sensor.pattern.slots)}. Correct them, "
        f"or remove them if it reports evenly, with {key}.rate: {float(f'{rate:.2g}'):g}"
    ]


def _noise_advice(config: Config, channel: Channel, ratio: float) -> list[str]:
    """Fixes that scatter less than R get none: receivers smooth them, which hides slow errors."""
    if not ratio > _TOO_NOISY:
        return []
    sensor = channel.sensor
    variances = sensor.R.diagonal().copy()
    variances[channel.own] *= ratio
    # As many entries as the user gave: one for each kind, or one for each row.
    firsts = [own.start for _, own in sensor.source.parts()]
    count = np.size(config[f"{sensor.source.key}.R"])
    given = variances[firsts[:count]] if count <= len(firsts) else variances
    better = ", ".join(f"{variance:.2g}" for variance in given)
    setting = f"set {sensor.source.key}.R: " + (f"[{better}]" if "," in better else better)
    return [f"{channel.label} scatters {math.sqrt(ratio):.1f}× more than configured: {setting}"]
