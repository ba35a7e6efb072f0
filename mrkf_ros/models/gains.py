"""A band's periodic gains and covariances, laid out for use at run time."""

from typing import NamedTuple

import numpy as np

from mrkf_ros.arrays import Array, diagonals
from mrkf_ros.config.settings import Config
from mrkf_ros.design.result import Band


class Tolerance(NamedTuple):
    """When a covariance may be replaced by the periodic one, in multiples of the latter.

    Each variance must lie between `least` and `most`, and the covariance of the `joint` states
    must be below `most` in every direction.
    """

    least: Array | float
    most: Array | float
    joint: slice


class GainTable:
    """For each slot: the covariances, and one matrix that acts on the innovation.

    Its blocks of rows give each sensor's whitened innovation for the gate, the correction to
    x(k|k), and the correction L_k to x(k+1|k). `signs` gives the table for mirrored states.
    """

    def __init__(
        self, config: Config, band: Band, tolerance: Tolerance, signs: Array | None = None
    ) -> None:
        certificate, system = band.certificate, band.certificate.system
        signs = np.ones(len(system.A)) if signs is None else signs
        row_signs = signs[(system.C != 0).argmax(axis=1)]
        whiten = np.zeros(certificate.S.shape)
        for rows in (sensor.rows for sensor in config.sensors):
            whiten[:, rows, rows] = np.linalg.inv(np.linalg.cholesky(certificate.S[:, rows, rows]))
        corrections = [signs[:, None] * gain for gain in (certificate.K, certificate.L)]
        stacked = np.concatenate([whiten, *corrections], axis=1)
        P = certificate.P * np.outer(signs, signs)
        self.gains = list(stacked * row_signs * system.present[:, None, :])
        self.P, self.P_filtered = list(P), list(certificate.P_filtered * np.outer(signs, signs))
        ceiling = tolerance.most * P + 1e-6 * np.diag(system.scale**2)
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
