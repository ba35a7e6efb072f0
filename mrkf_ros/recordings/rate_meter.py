"""Measures the rates of the sensors that have measure_rate, live or in a recording."""

from collections.abc import Callable
from itertools import islice
from typing import Any

import numpy as np

from mrkf_ros.config.building import with_changes
from mrkf_ros.config.settings import Config
from mrkf_ros.errors import MrkfError
from mrkf_ros.recordings.recording import Recording
from mrkf_ros.sensors.measurement import NS, Measurement
from mrkf_ros.sensors.rates import rate_of, rounded_rate

# A rate is measured over at least so many samples and seconds, or over the most samples.
_FEWEST, _SECONDS, _MOST = 8, 3.0, 3000
# The share by which so short a look can be off. A nearer rate in the config stands.
_TOLERANCE = 0.05


class RateMeter:
    """Each rate is measured once. With design.file none is, since the gains could not follow."""

    def __init__(self, config: Config, say: Callable[[str], object]) -> None:
        self._config, self._say = config, say
        self.stamps: dict[str, list[int]] = {
            sensor.name: []
            for sensor in config.sensors
            if config[f"{sensor.source.key}.measure_rate"] and not config["design.file"]
        }

    def add(self, sample: Measurement) -> None:
        """Note a sample's time."""
        stamps, stamp = self.stamps.get(sample.sensor), sample.stamp_ns or sample.receipt_ns
        if stamps is not None and stamp is not None and len(stamps) < _MOST:
            stamps.append(stamp)

    def settings(self) -> dict[str, Any]:
        """Return the rates that have been measured since the last call, and differ."""
        found = {}
        for name, stamps in list(self.stamps.items()):
            times = np.sort(stamps) / NS
            if len(times) < _MOST and (len(times) < _FEWEST or times[-1] - times[0] < _SECONDS):
                continue
            del self.stamps[name]
            key, measured = f"sensors.{name}.rate", rate_of(times)
            if not abs(measured / self._config[key] - 1) > _TOLERANCE:
                continue
            rate = rounded_rate(measured, _TOLERANCE, 2)
            try:
                self._config = with_changes(self._config, {key: rate})
            except MrkfError as error:
                self._say(f"{name} reports at {rate:g} Hz, but {key} stays as it is. {error}")
            else:
                self._say(f"{key} is {rate:g}, as measured.")
                found[key] = rate
        return found


def with_measured_rates(
    recording: Recording, config: Config, say: Callable[[str], object]
) -> Config:
    """Return the config with the rates at the start of a recording."""
    meter = RateMeter(config, say)
    for source in (source for source in config.sources if source.name in meter.stamps):
        for sample in islice(recording.measurements([source])[1], _MOST):
            meter.add(sample)
    return with_changes(config, settings) if (settings := meter.settings()) else config
