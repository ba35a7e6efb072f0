"""A linear model whose A is uncertain, at run time.

The estimate x follows the nominal A₀. If the true A is A_i, its error is s_i + r_i, where

    s_i(k+1) = (A_i − L C) s_i(k) + (A_i − A₀) x(k)
    r_i(k+1) = (A_i − L C) r_i(k) + w(k) − L v(k)

for whatever gain L a step applies. The bias s_i follows from x, and so covers any input and any
start. r_i has a covariance P_i. The filter's P is an upper bound of each P_i + s_i s_iᵀ. Those
neglect the correlation of s_i and r_i, so P also stays above the certificate's exact worst case.
"""

from collections.abc import Sequence

import numpy as np

from mrkf_ros.arrays import Array, transposed, upper_bound
from mrkf_ros.kalman import updated_covariance
from mrkf_ros.lmi.band import Band
from mrkf_ros.lmi.worst_case import RobustCertificate
from mrkf_ros.models.linear.plant import CornerErrors, LinearPlant, LinearState
from mrkf_ros.models.plant import Events, Input, Update
from mrkf_ros.sensors.readings import Readings
from mrkf_ros.sensors.sensor import Channel


class RobustPlant(LinearPlant):
    """The A_i are the corners, and the worst A if that lies between them."""

    has_bias = True

    def __init__(
        self,
        band: Band,
        channels: Sequence[Channel],
        B: Array,
        dt: float,
        map_axes: tuple[int, ...],
    ) -> None:
        super().__init__(band, channels, B, dt, map_axes)
        certificate = band.certificate
        assert isinstance(certificate, RobustCertificate)
        self.smoothing.lowers_covariance = False
        worst = certificate.worst_case.worst
        self._A = np.unique([*certificate.hull.corners, worst.A], axis=0)
        self._floor = upper_bound(np.array([certificate.P_upper, worst.P]))

    def prepare(self, state: LinearState, readings: Readings) -> None:
        super().prepare(state, readings)
        _, s, P = self._errors(state)
        state.P = upper_bound(np.array([*P + s @ transposed(s), self._floor[readings.slot]]))

    def acquire(
        self, state: LinearState, channel: int, innovation: Sequence[float], attempt: int
    ) -> None:
        errors, before = self._errors(state), state.P.copy()
        super().acquire(state, channel, innovation, attempt)
        state.errors = errors._replace(P=errors.P + state.P - before)

    def after_sample(
        self, state: LinearState, readings: Readings, channel: int, update: Update
    ) -> Events:
        (A, s, P), (C, R) = self._errors(state), self.measurement_model(state, readings, channel)
        state.errors = CornerErrors(A, s - update.K @ C @ s, updated_covariance(P, update.K, C, R))
        return ()

    def predict(
        self, state: LinearState, u: Input, gain: tuple[Array, Array, Array] | None = None
    ) -> None:
        (A, s, P), W = self._errors(state), self._system.Q
        F = A
        if gain:
            L, C, R = gain
            F, W = A - L @ C, W + L @ R @ L.T
        s = F @ s + (A - self._system.A).dot(state.x)[..., None]
        state.errors = CornerErrors(A, s, F @ transposed(F @ P) + W)
        super().predict(state, u, gain)

    def _errors(self, state: LinearState) -> CornerErrors:
        """Return the state's. At the start and after a retune, they begin from its P."""
        if state.errors is None or state.errors.A is not self._A:
            count, n, _ = self._A.shape
            state.errors = CornerErrors(
                self._A, np.zeros((count, n, 1)), np.array([state.P] * count)
            )
        return state.errors
