"""A band's periodic gains and covariances, laid out for use at run time."""

import numpy as np

from mrkf_ros.arrays import Array, diagonals
from mrkf_ros.config.settings import Config
from mrkf_ros.design.certificate import Certificate


class GainTable:
    """For each slot: the covariances, and one matrix that acts on the innovation.

    Its blocks of rows give each sensor's whitened innovation for the gate, the correction to
    x(k|k), and the correction L_k to x(k+1|k). `signs` gives the table for mirrored states.
    """

    def __init__(
        self,
        config: Config,
        certificate: Certificate,
        watched: slice,
        tolerance: float,
        signs: Array | None = None,
    ) -> None:
        system = certificate.system
        signs = np.ones(len(system.A)) if signs is None else signs
        row_signs = signs[np.abs(system.C).astype(bool).argmax(axis=1)]
        whiten = np.zeros(certificate.S.shape)
        for rows in (sensor.rows for sensor in config.sensors):
            whiten[:, rows, rows] = np.linalg.inv(np.linalg.cholesky(certificate.S[:, rows, rows]))
        corrections = [signs[:, None] * gain for gain in (certificate.K, certificate.L)]
        stacked = np.concatenate([whiten, *corrections], axis=1)
        self.gains = list(stacked * row_signs * system.present[:, None, :])
        self.P = list(certificate.P * np.outer(signs, signs))
        self.P_filtered = list(certificate.P_filtered * np.outer(signs, signs))
        ceiling = (1 + tolerance) * np.array(self.P) + 1e-6 * np.diag(system.scale**2)
        self._watched, self._ceiling = watched, ceiling[:, watched, watched]
        self._variances = diagonals(self._ceiling)

    def covers(self, P: Array, slot: int) -> bool:
        """Whether P is at most the periodic covariance, within the tolerance."""
        P = P[self._watched, self._watched]
        if (P.diagonal() > self._variances[slot]).any():
            return False
        try:
            np.linalg.cholesky(self._ceiling[slot] - P)
        except np.linalg.LinAlgError:
            return False
        return True
