"""Checks a measurement's numbers before anything is done with them, and splits it into channels."""

import math
from operator import truediv

from mrkf_ros.config.settings import Config
from mrkf_ros.sensors.fixes import FIX_SIZE, fault_of_fix
from mrkf_ros.sensors.health import Health
from mrkf_ros.sensors.measurement import ABSENT, Measurement
from mrkf_ros.sensors.sensor import Channel, Source
from mrkf_ros.timing.conditioning import SpikeFilter
from mrkf_ros.timing.frame import Sample

# Reported variances between these multiples of R count as R, so that L_k stays in use.
_FAR_BELOW, _WORTH_HEEDING = 0.1, 2.0
# A sample this noisy has no weight, and more would overflow.
_LARGEST_VARIANCE_RATIO = 1e12


class Screen:
    """For one source. Its channels are numbered from `first`."""

    def __init__(self, config: Config, source: Source, first: int) -> None:
        self._size = len(source.quantities)
        self._parts = [(first + i, kind, own) for i, (kind, own) in enumerate(source.parts())]
        self._all = [(channel, own) for channel, _, own in self._parts], None
        self._largest = min(kind.largest for kind in source.kinds)
        sensors = (sensor for sensor in config.sensors if sensor.source is source)
        self._accept_unknown = any(sensor.accept_unknown_status for sensor in sensors)

    def remedy(self, fault: str, usable: list[tuple[int, slice]]) -> str:
        """Return what the kinds that are not usable advise."""
        failed = (kind for channel, kind, own in self._parts if (channel, own) not in usable)
        if fault not in ("not_measured", "not_finite", "out_of_range"):
            return ""
        texts = (k.when_absent if fault == "not_measured" else k.when_absurd for k in failed)
        return "; ".join(dict.fromkeys(filter(None, texts)))

    def check(self, measurement: Measurement) -> tuple[list[tuple[int, slice]], str | None]:
        """Return the usable channels with their rows, and why any other is not usable."""
        values = measurement.values
        # Nearly every message ends here.
        is_plain = measurement.fix_status is None and len(values) == self._size
        if is_plain and sum(map(abs, values)) <= self._largest:
            return self._all
        parts, usable, fault = self._parts, [], None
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


class Intake:
    """Turns one channel's values into the samples that the filter gets.

    It takes over from the one `before` a retune or a reset, less any sample that that holds back.
    """

    def __init__(self, channel: Channel, health: Health, before: "Intake | None" = None) -> None:
        self._name, self._health, kind = channel.sensor.name, health, channel.kind
        self._R, self._own = channel.R.diagonal().tolist(), channel.own
        self._uses_covariance = channel.uses_covariance
        self._invalid = (
            math.inf if channel.sensor.use_covariance is False else kind.invalid_variance
        )
        # Some drivers give a huge variance for a good rate, always. So it must have been less.
        self._was_valid: bool = before._was_valid if before else kind.is_aiding
        self._spikes = None
        if kind.spike_limit < math.inf:
            self._spikes = SpikeFilter(kind.spike_limit, math.sqrt(self._R[0]), self._note_spike)

    def samples(
        self, stamp: int, values: tuple[float, ...], variances: tuple[float, ...] | None
    ) -> tuple[Sample, ...]:
        """Return the samples that can be used now, from a whole measurement."""
        factor = 1.0
        if variances and (own := variances[self._own]) and own[0] is not ABSENT:
            if own[0] < self._invalid:
                self._was_valid = True
            elif self._was_valid and own[0] >= self._invalid and self._invalid < math.inf:
                self._health.note(self._name, "invalid")
                return ()
            factor = self._noise_factor(own) if self._uses_covariance else 1.0
        sample = (stamp, tuple(values[self._own]), factor)
        return self._spikes.passed(sample) if self._spikes else (sample,)

    def _noise_factor(self, variances: tuple[float, ...]) -> float:
        """Return the multiple of R to use for a sample that reports these variances."""
        ratios = list(map(truediv, variances, self._R))
        if not all(ratio > 0 for ratio in ratios):
            self._health.note(self._name, "bad_covariance")
        elif max(ratios) > _WORTH_HEEDING:
            self._health.note(self._name, "downweighted")
            return float(min(max(ratios), _LARGEST_VARIANCE_RATIO))
        elif max(ratios) < _FAR_BELOW:
            self._health.note(self._name, "covariance_floored")
        return 1.0

    def _note_spike(self) -> None:
        self._health.note(self._name, "spike")


def _reason(value: float) -> str:
    if value is ABSENT:
        return "not_measured"
    return "out_of_range" if math.isfinite(value) else "not_finite"
