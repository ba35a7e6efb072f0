"""Leaves out a witness that repeats itself bit for bit while the vehicle moves."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from mrkf_ros.config.settings import Config
from mrkf_ros.filter.step import Prior
from mrkf_ros.filter.story import FEWEST_SAMPLES
from mrkf_ros.models.crosscheck import Crosscheck
from mrkf_ros.sensors.readings import Readings

# A receiver that has not noticed this many of its standard deviations of travel is frozen.
_SIGMAS = 4.0


class Repeat(NamedTuple):
    """A channel's last values, when they first came, and the travel and the repeats since."""

    values: list[float]
    since: float
    travel: float = 0.0
    copies: int = 0
    last: float = 0.0


class Repeats:
    """Simulators and receivers at rest repeat honestly, so it takes motion to make one stale."""

    def __init__(self, config: Config, crosscheck: Crosscheck[Any]) -> None:
        self._crosscheck = crosscheck
        self._channels = {
            index: (channel.rows, math.sqrt(channel.R[0, 0]))
            for index, channel in enumerate(config.channels)
            if channel.kind.repeats_are_stale
        }

    def sift(
        self, repeats: Mapping[int, Repeat], prior: Prior, readings: Readings, time: float
    ) -> tuple[Mapping[int, Repeat], list[int]]:
        """Return the record after a step, and the channels whose samples are stale."""
        stale = []
        for channel in self._channels.keys() & readings.offsets.keys():
            (rows, std), old = self._channels[channel], repeats.get(channel)
            new = Repeat(readings.y[rows], time, last=time)
            if old and old.values == new.values:
                speed, measured = self._crosscheck.travel(prior.belief, prior.memory)
                travel = old.travel + speed * (time - old.last)
                new = Repeat(old.values, old.since, travel, old.copies + 1, time)
                # An unmeasured speed is a guess, which the repeats may be right to refute.
                if speed or (measured and travel > std):
                    stale.append(channel)
                else:
                    new = Repeat(old.values, time, last=time)
            repeats = {**repeats, channel: new}
        return repeats, stale

    def is_frozen(self, channel: int, repeat: Repeat) -> bool:
        """Whether it has repeated itself over more travel than its noise could hide."""
        std = self._channels[channel][1]
        return repeat.copies >= FEWEST_SAMPLES and repeat.travel > _SIGMAS * std
