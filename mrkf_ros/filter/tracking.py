"""A step on L_k whose covariance is carried along, since it is not yet the designed one.

The Lyapunov recursion gives the true covariance under any gain. It also prices the step: with G as
the best gain, L_k adds (L_k - G) S (L_k - G)ᵀ, and the adjoint Λ sums what that costs from then on.
"""

from typing import Any, NamedTuple

import numpy as np

from mrkf_ros.arrays import Array, diagonals
from mrkf_ros.config.settings import Config
from mrkf_ros.lmi.periodic import solve_adjoint
from mrkf_ros.models.belief import Belief
from mrkf_ros.models.plant import Input, TrackedPlant
from mrkf_ros.sensors.readings import Readings

# L_k applies unless steps like this one would raise the variance by this share for good. Most cost
# far less, and the mean over a drive stays below a tenth, which is 5% of the RMS error.
_MOST_EXCESS = 0.4


class Tracked(NamedTuple):
    """A step's whitened innovation, x(k|k) and x(k+1|k) with their memories."""

    whitened: list[float]
    filtered: tuple[Belief, Any]
    predicted: tuple[Belief, Any]


class Tracker:
    """Applies L_k while that costs little."""

    def __init__(self, config: Config, plant: TrackedPlant[Any]) -> None:
        channels, self._plant, self._R = config.channels, plant, config.model.R
        self._rows = [channel.rows for channel in channels]
        self._due = [
            {index for index, channel in enumerate(channels) if slot in channel.slots}
            for slot in range(config.schedule.period)
        ]
        self._R_of_channel = [channel.R / channel.samples for channel in channels]
        self._identity = np.eye(len(self._R))
        rarest = min(len(channel.slots) for channel in channels)
        self._most_cost = _MOST_EXCESS * len(self._due) / rarest
        self._prices: dict[int, tuple[Array, Array]] = {}

    def step(
        self, band: int, belief: Belief, memory: Any, readings: Readings, u: Input
    ) -> Tracked | None:
        """Return the step, or None if it is off schedule or would cost too much."""
        plant, slot, table = self._plant, readings.slot, self._plant.tables[band]
        if readings.offsets.keys() != self._due[slot]:
            return None
        belief, memory = plant.before_update(belief, memory, readings)
        for channel in readings.offsets:
            belief, memory = plant.before_sample(belief, memory, channel, readings)
        x, P = belief
        if plant.band(x, memory, band) != band:
            return None
        (A, Q), (C, R) = plant.linearised(x, memory), self._measured(belief, memory, readings, u)
        spread = P.dot(C.T)
        try:
            root = np.linalg.cholesky(C.dot(spread) + R)
        except np.linalg.LinAlgError:
            return None
        whiten, gains = np.linalg.inv(root), table.gains[slot].copy()
        K, L = gains[len(C) : -len(x)], gains[-len(x) :]
        excess = L.dot(root) - A.dot(spread).dot(whiten.T)
        weights, adjoint = self._prices.get(band) or self._priced(band)
        cost = np.vdot(adjoint[slot].dot(excess), excess)
        if not cost <= self._most_cost * weights.dot(P.diagonal()):
            return None
        gains[: len(C)] = whiten
        whitened, now, ahead, memory = plant.step_with(gains, x, memory, readings)
        kept, F = np.eye(len(x)) - K.dot(C), A - L.dot(C)
        filtered = Belief(now, kept.dot(P).dot(kept.T) + K.dot(R).dot(K.T))
        predicted = Belief(ahead, F.dot(P.T).dot(F.T) + L.dot(R).dot(L.T) + Q)
        return Tracked(whitened, (filtered, memory), plant.after_prediction(predicted, memory))

    def _priced(self, band: int) -> tuple[Array, Array]:
        """Work out a band's weights and its Λ, when it is first entered."""
        table = self._plant.tables[band]
        weights = self._plant.weights(diagonals(np.array(table.P)).mean(axis=0))
        adjoint = solve_adjoint(table.F, np.diag(weights))
        self._prices[band] = weights, np.full(table.F.shape, np.nan) if adjoint is None else adjoint
        return self._prices[band]

    def _measured(
        self, belief: Belief, memory: Any, readings: Readings, u: Input
    ) -> tuple[Array, Array]:
        """Return C and R for all rows. Absent rows see nothing, with unit noise."""
        C, R = np.zeros((len(self._R), len(belief.x))), self._identity.copy()
        for channel in readings.offsets:
            rows, factor = self._rows[channel], readings.noise.get(channel)
            excess = None if factor is None else (factor - 1) * self._R_of_channel[channel]
            C[rows] = self._plant.compare(belief.x, memory, u, readings, channel)[1]
            R[rows, rows] = self._plant.noise(belief, memory, channel, self._R[rows, rows], excess)
        return C, R
