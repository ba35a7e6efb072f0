"""A linear model at run time."""

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.design.result import Design
from mrkf_ros.lmi.system import LinearModel
from mrkf_ros.models.gains import GainTable, Tolerance
from mrkf_ros.models.plant import Belief, Input, Plant
from mrkf_ros.timing.frame import Readings

_RETURN = Tolerance(0.0, 1.02, slice(None))
_UNKNOWN = 1e6


class LinearPlant(Plant[None]):
    """x(k+1) = A x(k) + B u(k) + w(k)."""

    def __init__(self, design: Design, model: LinearModel) -> None:
        config, certificate = design.config, design.typical.certificate
        self.tables = [GainTable(config, design.typical, _RETURN)]
        indices = config.indices
        self.map_axes = tuple(indices[axis] for axis in "xy" if axis in indices and "x" in indices)
        self._model, self._C = model, certificate.system.C
        self._rows = [sensor.rows for sensor in config.sensors]
        self._variances = np.diag(certificate.P.max(axis=0)) + certificate.system.scale**2
        (q, n), p = self._C.shape, model.B.shape[1]
        self._q, self._q_and_n = q, q + n
        self._AB = np.hstack([model.A, model.B])
        self._rate_of_y = self._C @ (self._AB - np.eye(n, n + p)) / config.dt
        # One product with [x, u, y] gives all three results:
        #     whitened = W (y - C x),  x(k|k) = x + K (y - C x),  x(k+1) = A x + B u + L (y - C x)
        innovation = np.hstack([-self._C, np.zeros((q, p)), np.eye(q)])
        base = np.zeros((q + 2 * n, n + p + q))
        base[q : q + n, :n], base[q + n :, : n + p] = np.eye(n), self._AB
        self._steps = [base + gains @ innovation for gains in self.tables[0].gains]

    def start(self) -> tuple[Belief, None]:
        return Belief([0.0] * len(self._variances), np.diag(_UNKNOWN * self._variances)), None

    def band(self, x: list[float], memory: None, previous: int | None) -> int:
        return 0

    def periodic_step(
        self, band: int, x: list[float], u: Input, readings: Readings
    ) -> tuple[list[float], list[float], list[float]]:
        y = self._at_step(x, u, readings) if any(readings.offsets.values()) else readings.y
        results = self._steps[readings.slot].dot([*x, *u, *y]).tolist()
        return results[: self._q], results[self._q : self._q_and_n], results[self._q_and_n :]

    def innovation(self, x: list[float], memory: None, u: Input, readings: Readings) -> Array:
        return np.asarray(self._at_step(x, u, readings) - self._C.dot(x))

    def correct(self, x: list[float], error: list[float]) -> list[float]:
        return [value + change for value, change in zip(x, error, strict=True)]

    def predict(self, belief: Belief, memory: None, u: Input) -> tuple[Belief, None]:
        A, Q = self._model.A, self._model.Q
        return Belief(self._AB.dot([*belief.x, *u]).tolist(), A @ belief.P @ A.T + Q), None

    def acquire(
        self, belief: Belief, memory: None, sensor: int, innovation: Array, attempt: int
    ) -> tuple[Belief, None]:
        spread = np.sqrt(self._variances)
        shift = np.linalg.pinv(self._C[self._rows[sensor]] * spread) @ innovation
        # Any state may be the cause of a lock-out, by as much as the sample is off.
        doubt = min(max(_UNKNOWN, 100 * shift @ shift), 1e12) if attempt else 0.0
        x = self.correct(belief.x, (spread * shift).tolist())
        return Belief(x, belief.P + np.diag(doubt * self._variances)), None

    def _at_step(self, x: list[float], u: Input, readings: Readings) -> list[float]:
        """Move each sample to the time of the step, along the predicted motion."""
        y, rates = readings.y.copy(), self._rate_of_y.dot([*x, *u]).tolist()
        for sensor, offset in readings.offsets.items():
            rows = self._rows[sensor]
            for row in range(rows.start, rows.stop):
                y[row] -= offset * rates[row]
        return y
