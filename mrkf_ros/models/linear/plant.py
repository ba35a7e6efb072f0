"""A linear model at run time."""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import add, sub
from typing import NamedTuple

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.kalman import predicted_covariance
from mrkf_ros.lmi.band import Band
from mrkf_ros.models.gains import gain_table
from mrkf_ros.models.outputs import Outputs
from mrkf_ros.models.plant import Input, Plant
from mrkf_ros.models.smoothing import SmoothingModel
from mrkf_ros.models.state import FilterState
from mrkf_ros.sensors.readings import Readings
from mrkf_ros.sensors.sensor import Channel

# L_k applies once no standard deviation is more than 1% above the design's.
_SETTLED = (0.0, 1.02)
# Multiples of a state's periodic variance: enough to forget it, and the most that rounding allows.
_UNKNOWN, _LARGEST = 1e6, 1e12
# After a lock-out, a state may be ten times as far off as the sample suggests.
_VARIANCE_PER_INNOVATION = 10.0**2


class CornerErrors(NamedTuple):
    """The stacks A_i, s_i and P_i of `robust_plant.py`."""

    A: Array
    s: Array
    P: Array


@dataclass(eq=False)
class LinearState(FilterState):
    """A retune can make A uncertain at any step, so every state has room for these."""

    errors: CornerErrors | None = None


class _LinearSmoothing(SmoothingModel[LinearState]):
    def __init__(self, A: Array) -> None:
        self._A = A

    def transition(self, state: LinearState) -> Array:
        return self._A

    def difference(self, x: list[float], other: list[float]) -> list[float]:
        return list(map(sub, other, x))


class LinearPlant(Plant[LinearState]):
    """x(k+1) = A x(k) + B u(k) + w(k), and y = C x + v."""

    def __init__(
        self,
        band: Band,
        channels: Sequence[Channel],
        B: Array,
        dt: float,
        map_axes: tuple[int, ...],
    ) -> None:
        self._system = system = band.certificate.system
        self.tables = [gain_table(channels, band, _SETTLED)]
        self.outputs, self.smoothing = Outputs(map_axes), _LinearSmoothing(system.A)
        self._rows = [channel.rows for channel in channels]
        self._variances = np.diag(band.certificate.P.max(axis=0)) + system.scale**2
        self._AB = np.hstack([system.A, B])
        # Times [x, u], these give each channel's predicted y, and its rate of change.
        present = np.eye(*self._AB.shape)
        self._y = [system.C[rows] @ present for rows in self._rows]
        self._rate_of_y = [system.C[rows] @ (self._AB - present) / dt for rows in self._rows]

    def start(self) -> LinearState:
        return LinearState([0.0] * len(self._variances), np.diag(_UNKNOWN * self._variances))

    def prepare(self, state: LinearState, readings: Readings) -> None:
        state.band = 0

    def innovation(
        self, state: LinearState, u: Input, readings: Readings, channel: int
    ) -> Sequence[float]:
        matrix = self._y[channel]
        if offset := readings.offsets[channel]:
            matrix = matrix + offset * self._rate_of_y[channel]
        predicted = matrix.dot([*state.x, *u]).tolist()
        return list(map(sub, readings.y[self._rows[channel]], predicted))

    def measurement_model(
        self, state: LinearState, readings: Readings, channel: int | None = None
    ) -> tuple[Array, Array]:
        C, R = self._system.C, self._system.R
        if channel is None:
            return C, R
        rows = self._rows[channel]
        return C[rows], R[rows, rows] * readings.noise.get(channel, 1.0)

    def acquire(
        self, state: LinearState, channel: int, innovation: Sequence[float], attempt: int
    ) -> None:
        std = np.sqrt(self._variances)
        shift = np.linalg.pinv(self._system.C[self._rows[channel]] * std) @ innovation
        state.x = self.corrected(state.x, (std * shift).tolist())
        if attempt:
            # Any state may be the cause of a lock-out, by as much as the sample is off.
            factor = min(max(_UNKNOWN, _VARIANCE_PER_INNOVATION * shift @ shift), _LARGEST)
            state.P += np.diag(factor * self._variances)

    def corrected(self, x: list[float], error: list[float]) -> list[float]:
        return list(map(add, x, error))

    def predict(
        self, state: LinearState, u: Input, gain: tuple[Array, Array, Array] | None = None
    ) -> None:
        state.x = self._AB.dot([*state.x, *u]).tolist()
        state.P = predicted_covariance(state.P, self._system.A, self._system.Q, gain)
