"""A slow rate that is the mean over its interval: y × interval = the integral of the rate.

A hidden state integrates what the sensor sees, less what it has reported. The distance or the turn
is then as certain as the sensor, however the rate varied between two samples.
"""

from collections.abc import Mapping

import numpy as np

from mrkf_ros.models.belief import Belief
from mrkf_ros.models.vehicle.states import Integral, State, States

# A sample is the next in its row if it comes within these multiples of the interval.
_SOONEST, _LATEST = 0.3, 1.7
# A rate that jumps at any time in an interval changes its integral by this mean and deviation.
_MEAN_SHARE, _SHARE_STD = 0.5, 0.3


class Tally:
    """`row` is what an instant's sample would show. A mean ends `lead` seconds after its stamp."""

    def __init__(
        self,
        name: str,
        states: States,
        row: Mapping[int, float],
        integral: int,
        variance: float,
        window: tuple[float, float],
        dt: float,
    ) -> None:
        self.interval, self.lead = window
        self._instant, self._integral, self.rate = dict(row), integral, next(iter(row))
        like = states.all[self.rate]
        walk = (variance * self.interval) ** 0.5
        own = State(name, walk=walk, lateral=like.lateral, mirrored=like.mirrored)
        self.index = states.add_hidden(own, Integral(integral, self._instant))
        self.row = {self.index: 1 / self.interval}
        self.row |= {state: share * self.lead / self.interval for state, share in row.items()}
        self._wander = states.wander(self.rate, self.interval)
        # The part of the interval that is still to come is guessed, and so is the offset.
        guessed = self.lead**3 + self.interval * (dt / 2) ** 2
        self.extra_noise = self._wander * guessed / 3 / self.interval**2

    def follows(self, span: float) -> bool:
        """Whether no sample is missing in this many seconds."""
        return _SOONEST < span / self.interval < _LATEST

    def innovation(self, x: list[float], y: float, offset: float, span: float) -> float:
        """Return measured less predicted, for the mean over `span` seconds."""
        rate = sum([x[state] * share for state, share in self._instant.items()])
        # The sample itself bridges the offset, so that C holds whatever that is.
        return (y * (span - offset) - x[self.index] - self.lead * rate) / self.interval

    def restarted(self, belief: Belief, offset: float) -> Belief:
        """Return the belief with the last interval's integral guessed from the present rate."""
        x, P, row = belief.x.copy(), belief.P.copy(), np.zeros(len(belief.x))
        for state, share in self._instant.items():
            row[state] = share * (self.interval - self.lead - offset)
        x[self.index] = float(row.dot(x))
        P[self.index, :] = row.dot(P)
        P[:, self.index] = P.dot(row)
        P[self.index, self.index] += self._wander * self.interval**3 / 3
        return Belief(x, P)

    def jumped(self, belief: Belief, variance: float, *, moves_pose: bool) -> Belief:
        """Return the belief after the rate may have jumped by this much, since the last sample."""
        changes = np.zeros((2, len(belief.x)))
        changes[0, self.rate] = 1.0
        for state in (self.index, self._integral)[: 1 + moves_pose]:
            changes[:, state] = np.multiply((_MEAN_SHARE, _SHARE_STD), self.interval - self.lead)
        return Belief(belief.x, belief.P + variance * changes.T.dot(changes))
