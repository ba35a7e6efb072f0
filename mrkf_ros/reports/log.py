"""Keeps what a report needs from a replay."""

from array import array

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.config.settings import Config
from mrkf_ros.fusion.estimate import Estimate, map_point
from mrkf_ros.geodesy import MapFrame
from mrkf_ros.sensors.measurement import NS
from mrkf_ros.timing.history import Step


class RunLog:
    """Tables of plain numbers, with times in seconds."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.frame: MapFrame | None = None
        indices = config.indices
        self.planar = "x" in indices and "y" in indices
        self._estimates = array("d")
        self._samples = [array("d") for _ in config.channels]

    def add_estimate(self, estimate: Estimate) -> None:
        """Keep an estimate as it was published."""
        self._estimates.extend([estimate.stamp_ns / NS, *estimate.state, *estimate.std])
        if place := map_point(estimate):
            self.frame = place[0]

    def add_step(self, step: Step) -> None:
        """Keep a final step's samples."""
        for channel, nis in step.outcome.nis.items():
            values = step.readings.y[self.config.channels[channel].rows]
            rejected = (channel, "outlier") in step.outcome.events
            self._samples[channel].extend([step.stamp / NS, nis / len(values), rejected, *values])

    def estimates(self) -> tuple[Array, Array, Array]:
        """Return the times, the states and their standard deviations."""
        n = len(self.config.states)
        rows = np.array(self._estimates).reshape(-1, 1 + 2 * n)
        return rows[:, 0], rows[:, 1 : 1 + n], rows[:, 1 + n :]

    def samples(self, channel: int) -> tuple[Array, Array, Array, Array]:
        """Return a channel's times, squared normalised innovations a row, rejections and values."""
        rows = np.array(self._samples[channel]).reshape(-1, 3 + self.config.channels[channel].size)
        return rows[:, 0], rows[:, 1], rows[:, 2] > 0, rows[:, 3:]
