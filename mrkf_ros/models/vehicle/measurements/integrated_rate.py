"""A slow rate that is the mean over its interval: y × interval = the integral of the rate.

A hidden state integrates what the sensor sees, less what it has reported. The distance or the turn
is then as certain as the sensor, however the rate varied between two samples.
"""

import math
from collections.abc import Mapping

import numpy as np

from mrkf_ros.models.belief import Belief
from mrkf_ros.models.vehicle.layout import Integral, State, States, X
from mrkf_ros.models.vehicle.state import Situation

# A sample is the next in its row if it comes within these multiples of the interval.
_SOONEST, _LATEST = 0.3, 1.7
# A rate that jumps at any time in an interval changes its integral by this mean and deviation.
_MEAN_SHARE, _SHARE_STD = 0.5, 0.3


class Tally:
    """`row` is what an instant's sample would show. A mean ends `lead` seconds after its stamp.

    A sample lies `offset` seconds after the step at `time`.
    """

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
        self._interval, self._lead = window
        self._instant, self._integral, self.rate = dict(row), integral, next(iter(row))
        like, walk = states.all[self.rate], math.sqrt(variance * self._interval)
        own = State(name, walk=walk, lateral=like.lateral, mirrored=like.mirrored)
        self._index = states.add_hidden(own, Integral(integral, self._instant))
        self.row = {self._index: 1 / self._interval}
        self.row |= {state: share * self._lead / self._interval for state, share in row.items()}
        self._wander = states.wander(self.rate, self._interval)
        # The part of the interval that is still to come is guessed, and so is the offset.
        guessed = self._lead**3 + self._interval * (dt / 2) ** 2
        self.extra_noise = self._wander * guessed / 3 / self._interval**2

    def innovation(
        self, x: list[float], memory: Situation, y: float, time: float, offset: float
    ) -> float:
        """Return measured less predicted."""
        rate = sum([x[state] * share for state, share in self._instant.items()])
        # The sample itself bridges the offset, so that C holds whatever that is.
        seconds = time - memory.tallied.get(self._index, time + offset - self._interval)
        return (y * seconds - x[self._index] - self._lead * rate) / self._interval

    def prepared(
        self, belief: Belief, memory: Situation, time: float, offset: float
    ) -> tuple[Belief, Situation]:
        """After a missing sample, guess the last interval's integral from the present rate."""
        index, span = self._index, time + offset - memory.tallied.get(self._index, -math.inf)
        if _SOONEST < span / self._interval < _LATEST:
            return belief, memory
        x, P, row = belief.x.copy(), belief.P.copy(), np.zeros(len(belief.x))
        for state, share in self._instant.items():
            row[state] = share * (self._interval - self._lead - offset)
        x[index] = float(row.dot(x))
        P[index, :] = row.dot(P)
        P[:, index] = P.dot(row)
        P[index, index] += self._wander * self._interval**3 / 3
        tallied = {**memory.tallied, index: time + offset - self._interval}
        return Belief(x, P), memory._replace(tallied=tallied)

    def used(self, memory: Situation, y: float, time: float, offset: float) -> Situation:
        """Note a sample that has been fused."""
        amount = y * (time + offset - memory.tallied[self._index])
        tallied = {**memory.tallied, self._index: time + offset}
        return memory._replace(tallied=tallied, owed=(*memory.owed, (self._index, amount)))

    def jumped(self, belief: Belief, memory: Situation, variance: float) -> Belief:
        """Return the belief after the rate may have jumped by this much, since the last sample."""
        changes = np.zeros((2, len(belief.x)))
        changes[0, self.rate] = 1.0
        # Without a heading, travel has no direction.
        moves_pose = memory.alignment is None or self._integral != X
        for state in (self._index, self._integral)[: 1 + moves_pose]:
            changes[:, state] = np.multiply((_MEAN_SHARE, _SHARE_STD), self._interval - self._lead)
        return Belief(belief.x, belief.P + variance * changes.T.dot(changes))


def settled(x: list[float], memory: Situation) -> Situation:
    """Take the samples that were used from the hidden states of a prediction, in place."""
    for index, amount in memory.owed:
        x[index] -= amount
    return memory._replace(owed=())
