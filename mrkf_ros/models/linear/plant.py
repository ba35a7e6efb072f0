"""A linear model at run time."""

from collections.abc import Sequence

import numpy as np

from mrkf_ros.arrays import Array, symmetric
from mrkf_ros.lmi.band import Band
from mrkf_ros.models.belief import Belief
from mrkf_ros.models.gains import GainTable, Tolerance
from mrkf_ros.models.plant import Input, Plant
from mrkf_ros.models.smoothing import Hindsight
from mrkf_ros.sensors.readings import Readings
from mrkf_ros.sensors.sensor import Channel

# L_k returns once that understates no standard deviation by more than 1%.
_RETURN = Tolerance(0.0, 1.02, slice(None))
# Multiples of a state's periodic variance: enough to forget it, and the most that rounding allows.
_UNKNOWN, _MOST_DOUBT = 1e6, 1e12
# After a lock-out, a state may be ten times as far off as the sample suggests.
_DOUBT_PER_MISS = 10.0**2


class _LinearHindsight(Hindsight[None]):
    def __init__(self, A: Array) -> None:
        self._A = A

    def transition(self, filtered: Belief, memory: None) -> Array:
        return self._A

    def difference(self, x: list[float], other: list[float]) -> list[float]:
        return [to - start for start, to in zip(x, other, strict=True)]


class LinearPlant(Plant[None]):
    """x(k+1) = A x(k) + B u(k) + w(k)."""

    def __init__(
        self,
        band: Band,
        channels: Sequence[Channel],
        B: Array,
        dt: float,
        map_axes: tuple[int, ...],
    ) -> None:
        certificate, system = band.certificate, band.certificate.system
        self.tables, self.map_axes = [GainTable(channels, band, _RETURN)], map_axes
        self._A, self._Q, self._C = system.A, system.Q, system.C
        self._rows = [channel.rows for channel in channels]
        self._variances = np.diag(certificate.P.max(axis=0)) + certificate.system.scale**2
        (q, n), p = self._C.shape, B.shape[1]
        self._q, self._q_and_n = q, q + n
        self._AB = np.hstack([system.A, B])
        self._rate_of_y = self._C @ (self._AB - np.eye(n, n + p)) / dt
        # One product with [x, u, y] gives all three results:
        #     whitened = W (y - C x),  x(k|k) = x + K (y - C x),  x(k+1) = A x + B u + L (y - C x)
        innovation = np.hstack([-self._C, np.zeros((q, p)), np.eye(q)])
        base = np.zeros((q + 2 * n, n + p + q))
        base[q : q + n, :n], base[q + n :, : n + p] = np.eye(n), self._AB
        self._steps = [base + gains @ innovation for gains in self.tables[0].gains]
        self.hindsight = _LinearHindsight(self._A)

    def start(self) -> tuple[Belief, None]:
        return Belief([0.0] * len(self._variances), np.diag(_UNKNOWN * self._variances)), None

    def band(self, x: list[float], memory: None, previous: int | None) -> int:
        return 0

    def periodic_step(
        self, band: int, x: list[float], memory: None, u: Input, readings: Readings
    ) -> tuple[list[float], list[float], list[float], None]:
        y = self._at_step(x, u, readings) if any(readings.offsets.values()) else readings.y
        results = self._steps[readings.slot].dot([*x, *u, *y]).tolist()
        return results[: self._q], results[self._q : self._q_and_n], results[self._q_and_n :], None

    def compare(
        self, x: list[float], memory: None, u: Input, readings: Readings, channel: int
    ) -> tuple[Array, Array]:
        rows = self._rows[channel]
        return self._at_step(x, u, readings)[rows] - self._C[rows].dot(x), self._C[rows]

    def correct(self, x: list[float], error: list[float]) -> list[float]:
        return [value + change for value, change in zip(x, error, strict=True)]

    def predict(self, belief: Belief, memory: None, u: Input) -> tuple[Belief, None]:
        A, Q = self._A, self._Q
        return Belief(
            self._AB.dot([*belief.x, *u]).tolist(), symmetric(A @ belief.P @ A.T + Q)
        ), None

    def acquire(
        self, belief: Belief, memory: None, channel: int, innovation: Array, attempt: int
    ) -> tuple[Belief, None]:
        spread = np.sqrt(self._variances)
        shift = np.linalg.pinv(self._C[self._rows[channel]] * spread) @ innovation
        # Any state may be the cause of a lock-out, by as much as the sample is off.
        doubt = min(max(_UNKNOWN, _DOUBT_PER_MISS * shift @ shift), _MOST_DOUBT) if attempt else 0.0
        x = self.correct(belief.x, (spread * shift).tolist())
        return Belief(x, belief.P + np.diag(doubt * self._variances)), None

    def _at_step(self, x: list[float], u: Input, readings: Readings) -> list[float]:
        """Move each sample to the time of the step, along the predicted motion."""
        y, rates = readings.y.copy(), self._rate_of_y.dot([*x, *u]).tolist()
        for channel, offset in readings.offsets.items():
            rows = self._rows[channel]
            for row in range(rows.start, rows.stop):
                y[row] -= offset * rates[row]
        return y
