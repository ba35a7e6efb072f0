"""Listens to the innovations for a first sign of disagreement. It is cheap, and decides nothing."""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

from mrkf_ros.config.settings import Config
from mrkf_ros.filter.step import Filter, Outcome, Prior
from mrkf_ros.filter.story import MISFIT, Teller
from mrkf_ros.models.crosscheck import Crosscheck
from mrkf_ros.models.plant import Input
from mrkf_ros.sensors.readings import Readings

# The level adds up each row's squared innovation beyond twice its mean, in log likelihood. One
# glitch adds at most the second figure, so it takes two.
_RINGS_AT, _LARGEST_STEP = 7.0, 5.0
# It also rings when the innovations' mean over these seconds has this squared size, which chance
# gives it about once in an hour.
_MEAN_SECONDS, _LARGEST_MEAN = 8.0, 18.0
# A witness's roughness is averaged over this many samples.
_ROUGHNESS_SAMPLES = 50
# A receiver that smooths its fixes has its noise as slow wander, in which one sample says little
# more than the last. Its evidence is weighed as if it were up to this many times noisier.
_MOST_SLACK = 8.0
# White noise is at least this rough.
_ROUGH = 0.6
# The filter's own uncertainty makes it up to this rough.
_TOO_ROUGH = 1.5


class Habit(NamedTuple):
    """A witness's mean and last innovation, and the share of its noise that shows as scatter."""

    mean: complex = 0j
    last: complex = 0j
    roughness: float = 0.0
    samples: int = 0


class Level(NamedTuple):
    """How near the alarm is to ringing. `slack` holds each witness's multiple of its noise."""

    value: float = 0.0
    habits: Mapping[int, Habit] = MappingProxyType({})
    slack: Mapping[int, float] = MappingProxyType({})

    @property
    def rings(self) -> bool:
        """Whether there is cause for an inquiry."""
        return self.value >= _RINGS_AT

    def silenced(self) -> "Level":
        """Return it with that cause forgotten."""
        habits = {channel: habit._replace(mean=0j) for channel, habit in self.habits.items()}
        return Level(0.0, habits, self.slack)


class Alarm:
    """A cumulative sum, and a test of the mean."""

    def __init__(
        self, config: Config, filter_: Filter, teller: Teller, crosscheck: Crosscheck[Any]
    ) -> None:
        self._filter, self._teller, self._crosscheck = filter_, teller, crosscheck
        intervals = (max(config.dt, 1 / channel.sensor.rate) for channel in config.channels)
        self._kept = [math.exp(-interval / _MEAN_SECONDS) for interval in intervals]

    def listen(
        self, level: Level, before: Prior, outcome: Outcome, readings: Readings, u: Input
    ) -> Level:
        """Return the level after the leading story's step."""
        value, habits, slack = level
        value += self._teller.misfits(outcome, readings)[0]
        for channel in self._teller.witnesses.intersection(outcome.nis):
            noisier = slack.get(channel, _MOST_SLACK)
            expected = self._filter.expect(
                before.belief, before.memory, u, readings, channel, noisier
            )
            nis, rows, miss = (
                expected.distance,
                len(expected.R),
                complex(*expected.innovation.tolist()),
            )
            value = max(0.0, value + min(nis / 2 - rows, _LARGEST_STEP))
            mean, last, roughness, samples = habits.get(channel, Habit())
            kept, size = self._kept[channel], math.sqrt(min(nis, 2 * _LARGEST_STEP))
            mean = kept * mean + (miss / abs(miss) * size if miss else 0)
            puzzled = self._crosscheck.is_puzzled(before.memory, outcome.memory)
            if puzzled or abs(mean) ** 2 * (1 - kept**2) > _LARGEST_MEAN:
                value = _RINGS_AT
            step = abs(miss - last) ** 2 * noisier / (2 * rows * expected.R[0, 0])
            samples = min(samples + 1, _ROUGHNESS_SAMPLES)
            roughness += (min(step, MISFIT) - roughness) / samples
            habits = {**habits, channel: Habit(mean, miss, roughness, samples)}
            slack = {**slack, channel: _slack(roughness)}
        return Level(value, habits, slack)


def _slack(roughness: float) -> float:
    """A witness that always scatters more than its R allows is weighed by its true scatter."""
    return max(1.0, roughness / _TOO_ROUGH, _MOST_SLACK - (_MOST_SLACK - 1) * roughness / _ROUGH)
