"""Checks a measurement's numbers before anything is done with them, and splits it into channels."""

import math

from mrkf_ros.config.settings import Config
from mrkf_ros.sensors.fixes import FIX_SIZE, fault_of_fix
from mrkf_ros.sensors.health import Health
from mrkf_ros.sensors.measurement import ABSENT, Measurement
from mrkf_ros.sensors.sensor import Channel, Source

# Reported variances between these multiples of R count as R, so that L_k stays in use.
_FAR_BELOW, _WORTH_HEEDING = 0.1, 2.0
# A sample this noisy has no weight, and more would overflow.
_LARGEST_VARIANCE_RATIO = 1e12


class Screen:
    """For one source. Its channels are numbered from `first`."""

    def __init__(self, config: Config, source: Source, first: int) -> None:
        self._size = len(source.quantities)
        self._parts = [(first + i, kind, own) for i, (kind, own) in enumerate(source.parts())]
        sensors = (sensor for sensor in config.sensors if sensor.source is source)
        self._accept_unknown = any(sensor.accept_unknown_status for sensor in sensors)
        self.when_absent = "; ".join(
            dict.fromkeys(filter(None, (k.when_absent for k in source.kinds)))
        )

    def check(self, measurement: Measurement) -> tuple[list[tuple[int, slice]], str | None]:
        """Return the usable channels with their rows, and why any other is not usable."""
        values, parts, usable, fault = measurement.values, self._parts, [], None
        if measurement.fix_status is not None:
            (channel, kind, own), *parts = parts
            if not kind.takes_fix or len(values) != FIX_SIZE + self._size - own.stop:
                return [], "unreadable"
            fault = fault_of_fix(
                measurement,
                accept_unknown=self._accept_unknown,
                needs_altitude=own.stop == FIX_SIZE,
            )
            if fault in ("no_fix", "unknown_status"):
                return [], fault
            usable += [] if fault else [(channel, own)]
            values = (*values[: own.stop], *values[FIX_SIZE:])
        if len(values) != self._size:
            return [], "unreadable"
        for channel, kind, own in parts:
            for value in values[own]:
                if not abs(value) <= kind.largest:
                    fault = fault or _reason(value)
                    break
            else:
                usable.append((channel, own))
        return usable, fault


def noise_factor(channel: Channel, variances: tuple[float, ...], health: Health) -> float:
    """Return the multiple of the channel's R to use for a sample that reports these variances."""
    name, pairs = channel.sensor.name, zip(variances, channel.R.diagonal().tolist(), strict=False)
    ratios = [reported / configured for reported, configured in pairs]
    if variances and variances[0] is ABSENT:
        return 1.0
    if not ratios or not all(ratio > 0 for ratio in ratios):
        health.note(name, "bad_covariance")
        return 1.0
    if max(ratios) > _WORTH_HEEDING:
        health.note(name, "downweighted")
        return float(min(max(ratios), _LARGEST_VARIANCE_RATIO))
    if max(ratios) < _FAR_BELOW:
        health.note(name, "covariance_floored")
    return 1.0


def _reason(value: float) -> str:
    if value is ABSENT:
        return "not_measured"
    return "out_of_range" if math.isfinite(value) else "not_finite"
