"""Leaves out a receiver that repeats itself bit for bit while the vehicle moves."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from mrkf_ros.config.settings import Config
from mrkf_ros.faults import constants as c
from mrkf_ros.models.fault_model import FaultModel
from mrkf_ros.models.state import FilterState
from mrkf_ros.sensors.readings import Readings


class Repeat(NamedTuple):
    """A channel's last values, when they first and last came, and the travel and repeats since.

    `is_held` says that they had hardly changed from those before. `stale_at` is the time of the
    last sample that was left out.
    """

    values: list[float]
    since: float
    last: float
    is_held: bool = False
    stale_at: float = -math.inf
    travel: float = 0.0
    copies: int = 0


class Repeats:
    """Simulators and receivers at rest repeat honestly, so it takes motion to make one stale."""

    def __init__(self, config: Config, model: FaultModel[Any]) -> None:
        self._model = model
        self._channels = {
            index: (channel.rows, math.sqrt(channel.R[0, 0]))
            for index, channel in enumerate(config.channels)
            if channel.kind.repeats_are_stale
        }

    def after(
        self, repeats: Mapping[int, Repeat], state: FilterState, readings: Readings
    ) -> tuple[Mapping[int, Repeat], list[int]]:
        """Return the record after a step, and the channels whose samples are stale."""
        stale, time = [], readings.time
        for channel in self._channels.keys() & readings.offsets.keys():
            (rows, std), old = self._channels[channel], repeats.get(channel)
            values = readings.y[rows]
            new = Repeat(values, time, time)
            if old:
                new = Repeat(
                    values, time, time, math.dist(values, old.values) < c.HELD * std, old.stale_at
                )
            if old and old.values == values:
                speed = self._model.speed(state)
                travel = old.travel + speed * (time - old.last)
                # Without dead reckoning the travel is a guess, which the repeats may refute.
                if speed or (travel > std and self._model.can_exclude(state, (channel,))):
                    new = Repeat(values, old.since, time, True, time, travel, old.copies + 1)
                    stale.append(channel)
            repeats = {**repeats, channel: new}
        return repeats, stale

    def is_frozen(self, channel: int, repeat: Repeat) -> bool:
        """Whether it has repeated itself over more travel than its noise could hide."""
        std = self._channels[channel][1]
        return repeat.copies >= c.FEWEST_SAMPLES and repeat.travel > c.FROZEN_SIGMAS * std
