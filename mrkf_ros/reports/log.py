"""Keeps what a report needs from a replay."""

import math
from array import array

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.config.settings import Config
from mrkf_ros.fusion.estimate import Estimate, map_point
from mrkf_ros.geodesy import MapFrame
from mrkf_ros.sensors.measurement import NS
from mrkf_ros.timing.history import Step


class RunLog:
    """Tables of plain numbers, with times in seconds. `axes` are the states x and y, if any."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.frame: MapFrame | None = None
        indices = config.indices
        self.axes = [indices[axis] for axis in "xy" if axis in indices and "x" in indices]
        self.planar = len(self.axes) == 2
        self.has_receiver = any(channel.kind.from_receiver for channel in config.channels)
        self._estimates, self._crossed = array("d"), array("d")
        self._samples = [array("d") for _ in config.channels]

    def add_estimate(self, estimate: Estimate) -> None:
        """Keep an estimate as it was published."""
        P = estimate.covariance
        stds = np.sqrt(np.abs(P.diagonal())).tolist()
        self._estimates.extend([estimate.stamp_ns / NS, *estimate.state, *stds])
        self._crossed.append(P[self.axes[0], self.axes[1]] if self.planar else 0.0)
        if place := map_point(estimate):
            self.frame = place[0]

    def add_step(self, step: Step) -> None:
        """Keep a final step's samples."""
        outcome = step.outcome
        for channel in step.readings.offsets:
            values = step.readings.y[self.config.channels[channel].rows]
            nis = outcome.nis.get(channel, math.nan) / len(values)
            left_out = math.isnan(nis) and channel not in outcome.first_heard
            rejected = left_out or (channel, "outlier") in outcome.events
            self._samples[channel].extend([step.stamp / NS, nis, rejected, *values])

    def estimates(self) -> tuple[Array, Array, Array]:
        """Return the times, the states and their standard deviations."""
        n = len(self.config.states)
        rows = np.array(self._estimates).reshape(-1, 1 + 2 * n)
        return rows[:, 0], rows[:, 1 : 1 + n], rows[:, 1 + n :]

    def position_covariances(self) -> Array:
        """Return the covariance of `axes` at each step."""
        identity = np.eye(len(self.axes))
        variances = self.estimates()[2][:, self.axes, None] ** 2
        return np.asarray(variances * identity + np.multiply.outer(self._crossed, 1 - identity))

    def samples(self, channel: int) -> tuple[Array, Array, Array, Array]:
        """Return a channel's times, squared normalised innovations a row, rejections and values.

        A sample that was left out has no innovation, and counts as rejected.
        """
        rows = np.array(self._samples[channel]).reshape(-1, 3 + self.config.channels[channel].size)
        return rows[:, 0], rows[:, 1], rows[:, 2] > 0, rows[:, 3:]

    def heard(self, channel: int) -> Array:
        """Return the times of the steps in which a channel had a sample."""
        return self.samples(channel)[0]
