"""A band's periodic gains and covariances, laid out for use at run time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mrkf_ros.arrays import Array, diagonals
from mrkf_ros.lmi.band import Band
from mrkf_ros.sensors.sensor import Channel

# Of a state's natural variance: lets a state without noise pass the test of closeness.
_NEGLIGIBLE = 1e-6


class Tolerance(NamedTuple):
    """When a covariance may be replaced by the periodic one, in multiples of the latter.

    Each variance must lie between `least` and `most`, and the covariance of the `joint` states
    must be below `most` in every direction.
    """

    least: Array | float
    most: Array | float
    joint: slice


class GainTable:
    """For each slot: the covariances, the closed loop, and one matrix that acts on the innovation.

    Its blocks of rows give each channel's whitened innovation for the gate, the correction to
    x(k|k), and the correction L_k to x(k+1|k). `mirror` changes signs of states and rows.
    """

    def __init__(
        self,
        channels: Sequence[Channel],
        band: Band,
        tolerance: Tolerance,
        mirror: tuple[Array, Array] | None = None,
    ) -> None:
        certificate, system = band.certificate, band.certificate.system
        signs, row_signs = mirror or (np.ones(len(system.A)), np.ones(len(system.C)))
        whiten = np.zeros(certificate.S.shape)
        for rows in (channel.rows for channel in channels):
            whiten[:, rows, rows] = np.linalg.inv(np.linalg.cholesky(certificate.S[:, rows, rows]))
        corrections = [signs[:, None] * gain for gain in (certificate.K, certificate.L)]
        stacked = np.concatenate([whiten, *corrections], axis=1)
        P = certificate.P * np.outer(signs, signs)
        self.gains = list(stacked * row_signs * system.present[:, None, :])
        self.P, self.P_filtered = list(P), list(certificate.P_filtered * np.outer(signs, signs))
        self.F = certificate.F * np.outer(signs, signs)
        ceiling = tolerance.most * P + _NEGLIGIBLE * np.diag(system.scale**2)
        self._joint, self._ceiling = tolerance.joint, ceiling[:, tolerance.joint, tolerance.joint]
        self._most = diagonals(ceiling)
        # Under constraints the exact recursion settles below the periodic covariance.
        self._least = tolerance.least * diagonals(P) * (band.method == "kalman")

    def covers(self, P: Array, slot: int) -> bool:
        """Whether P is close enough to the periodic covariance to be replaced by it."""
        variances = P.diagonal()
        if ((variances > self._most[slot]) | (variances < self._least[slot])).any():
            return False
        try:
            np.linalg.cholesky(self._ceiling[slot] - P[self._joint, self._joint])
        except np.linalg.LinAlgError:
            return False
        return True
