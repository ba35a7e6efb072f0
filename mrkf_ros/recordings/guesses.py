"""Replaces a sensor's `guessed` settings by what its first samples show, live or in a recording."""

from collections.abc import Callable
from itertools import islice
from typing import Any

import numpy as np

from mrkf_ros.config.building import with_changes
from mrkf_ros.config.settings import Config
from mrkf_ros.errors import MrkfError
from mrkf_ros.geodesy import MapFrame
from mrkf_ros.recordings.recording import Recording
from mrkf_ros.sensors.fixes import fault_of_fix
from mrkf_ros.sensors.measurement import NS, Measurement
from mrkf_ros.sensors.rates import rate_of, rounded_rate
from mrkf_ros.sensors.sensor import Sensor

# They are measured over at least so many samples and seconds, or over the most samples.
_FEWEST, _SECONDS, _MOST = 8, 3.0, 3000
# The share by which so short a look can be off in a rate. A nearer guess stands.
_TOLERANCE = 0.05
# In m². A few seconds cannot vouch for a finer position.
_LEAST_R = 0.05**2
# The scatter of so few samples refutes a reported variance only if it is this many times larger.
_OVERCLAIM = 3.0


class Guesses:
    """Each is measured once. With design.file none is, since the gains could not follow."""

    def __init__(self, config: Config, say: Callable[[str], object]) -> None:
        self._config, self._say = config, say
        self.samples: dict[str, list[Measurement]] = {
            sensor.name: []
            for sensor in config.sensors
            if config[f"{sensor.source.key}.guessed"] and not config["design.file"]
        }

    def add(self, sample: Measurement) -> None:
        """Keep a sample, if it is wanted."""
        samples = self.samples.get(sample.sensor)
        if samples is not None and len(samples) < _MOST and _is_usable(sample):
            samples.append(sample)

    def settings(self) -> dict[str, Any]:
        """Return those that have been measured since the last call, and differ."""
        found: dict[str, Any] = {}
        for sensor in (sensor for sensor in self._config.sensors if sensor.name in self.samples):
            times = (
                np.sort([s.stamp_ns or s.receipt_ns or 0 for s in self.samples[sensor.name]]) / NS
            )
            if len(times) < _MOST and (len(times) < _FEWEST or times[-1] - times[0] < _SECONDS):
                continue
            samples, rate, key = self.samples.pop(sensor.name), rate_of(times), sensor.source.key
            guessed = self._config[f"{key}.guessed"]
            if "rate" in guessed and abs(rate / sensor.rate - 1) > _TOLERANCE:
                found |= self._checked(f"{key}.rate", rounded_rate(rate, _TOLERANCE, 2))
            if "R" in guessed and (variance := _variance(sensor, samples)):
                others = np.ravel(self._config[f"{key}.R"])[1:].tolist()
                found |= self._checked(f"{key}.R", [variance, *others] if others else variance)
        return found

    def _checked(self, key: str, value: Any) -> dict[str, Any]:
        try:
            self._config = with_changes(self._config, {key: value})
        except MrkfError as error:
            self._say(f"{key} is measured as {value}, but stays as it is. {error}")
            return {}
        self._say(f"{key} is {value}, as measured.")
        return {key: value}


def with_measured(recording: Recording, config: Config, say: Callable[[str], object]) -> Config:
    """Return the config with its guesses replaced, by the start of a recording."""
    guesses = Guesses(config, say)
    for source in [source for source in config.sources if source.name in guesses.samples]:
        for sample in islice(filter(_is_usable, recording.measurements([source])[1]), _MOST):
            guesses.add(sample)
    return with_changes(config, settings) if (settings := guesses.settings()) else config


def _is_usable(sample: Measurement) -> bool:
    if not sample.values or not (sample.stamp_ns or sample.receipt_ns):
        return False
    is_fix = sample.fix_status is not None
    return not (is_fix and fault_of_fix(sample, accept_unknown=True, needs_altitude=False))


def _variance(sensor: Sensor, samples: list[Measurement]) -> float | None:
    """Return the variance that a position reports, if that is less and its scatter allows it.

    A larger one needs no change of R: each sample that reports it is given less weight.
    """
    kind, claims = sensor.source.kinds[0], [s.variances[0] for s in samples if s.variances]
    claims = [claim for claim in claims if claim > 0]
    if kind.quantities != ("x", "y") or 2 * len(claims) < len(samples):
        return None
    places = np.array([sample.values[:2] for sample in samples])
    if samples[0].fix_status is not None:
        frame = MapFrame(*places[0])
        places = np.array([frame.project(*place) for place in places])
    # A second difference has six times the variance of white noise, and the median of its square
    # is 0.45 of that.
    with np.errstate(all="ignore"):
        white = np.median(np.diff(places, 2, axis=0) ** 2) / 6 / 0.45
    claim = max(float(np.median(claims)), _LEAST_R)
    variance = claim if white < _OVERCLAIM * claim else white / kind.white_share
    return float(f"{variance:.2g}") if variance < sensor.R[0, 0] / 2 else None
