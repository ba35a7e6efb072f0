"""A slow rate that is the mean over its interval: y × interval = the integral of the rate.

A hidden state integrates what the sensor sees, less what it has reported. The distance or the turn
is then as certain as the sensor, however the rate varied between two samples.
"""

import math
from typing import Any

import numpy as np

from mrkf_ros.models.vehicle.layout import HEADING, SPEED, Integral, StateLayout, StateSpec, X
from mrkf_ros.models.vehicle.state import VehicleState

# A sample is the next in its row if it comes within these multiples of the interval.
_SOONEST, _LATEST = 0.3, 1.7
# A rate that jumps at any time in an interval changes its integral by this mean and deviation.
_MEAN_SHARE, _SHARE_STD = 0.5, 0.3


class IntegratedRate:
    """`window` is a mean's length in seconds, and how many of them follow its stamp.

    A sample lies `offset` seconds after the step at `time`.
    """

    def __init__(
        self,
        name: str,
        layout: StateLayout,
        integral: Integral,
        variance: float,
        window: tuple[float, float],
        dt: float,
    ) -> None:
        (self._interval, self._lead), self._rate = window, integral.rate
        self._summed = [index for index in integral if index is not None]
        like, walk = layout.all[self._rate], math.sqrt(variance * self._interval)
        own = StateSpec(name, walk=walk, lateral=like.lateral, mirrored=like.mirrored)
        self._index = layout.add_hidden(own, integral)
        self._wander = layout.wander(self._rate, self._interval)
        # The part of the interval that is still to come is guessed, and so is the offset.
        guessed = self._lead**3 + self._interval * (dt / 2) ** 2
        self.extra_noise = self._wander * guessed / 3 / self._interval**2

    def predict(self, x: list[Any]) -> Any:
        """Return the mean: the integral so far, and the present rate over what is to come."""
        rate = sum([x[index] for index in self._summed])
        return (x[self._index] + self._lead * rate) / self._interval

    def innovation(self, state: VehicleState, y: float, time: float, offset: float) -> float:
        """Return measured less predicted."""
        # The sample itself bridges the offset, so that C holds whatever that is.
        seconds = time - state.integrated_until.get(self._index, time + offset - self._interval)
        return float(y * seconds / self._interval - self.predict(state.x))

    def prepare(self, state: VehicleState, time: float, offset: float) -> None:
        """After a missing sample, guess the last interval's integral from the present rate."""
        index, P = self._index, state.P
        span = time + offset - state.integrated_until.get(index, -math.inf)
        if _SOONEST < span / self._interval < _LATEST:
            return
        row = np.zeros(len(P))
        row[self._summed] = self._interval - self._lead - offset
        state.x[index] = float(row.dot(state.x))
        P[index, :] = row.dot(P)
        P[:, index] = P.dot(row)
        P[index, index] += self._wander * self._interval**3 / 3
        state.integrated_until = {**state.integrated_until, index: time + offset - self._interval}

    def consume(self, state: VehicleState, y: float, time: float, offset: float) -> None:
        """Note a sample that has been fused."""
        amount = y * (time + offset - state.integrated_until[self._index])
        state.integrated_until = {**state.integrated_until, self._index: time + offset}
        state.fused_integrals += ((self._index, amount),)

    def allow_jump(self, state: VehicleState, variance: float) -> None:
        """Widen P for a rate that may have jumped by this much, since the last sample."""
        changes, moved = np.zeros((2, len(state.x))), [self._index]
        changes[0, self._rate] = 1.0
        if self._rate != SPEED:
            moved.append(HEADING)
        elif state.alignment is None:  # Without a heading, travel has no direction.
            moved.append(X)
        for index in moved:
            changes[:, index] = np.multiply((_MEAN_SHARE, _SHARE_STD), self._interval - self._lead)
        state.P += variance * changes.T.dot(changes)
