"""One sample against a belief, and the Kalman update with it."""

from collections.abc import Sequence

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.lmi.certificate import corrected_covariance

# Up to this ratio of predicted to measured variance, the short form of the update loses no digit
# that matters. Beyond it Joseph's form is used.
_WELL_CONDITIONED = 1e6


class Expectation:
    """`S` is the covariance of the innovation, and `distance` its square in those units."""

    __slots__ = ("C", "P", "R", "S", "_S_inverse", "_spread", "distance", "innovation")

    def __init__(self, innovation: Array, C: Array, R: Array, P: Array) -> None:
        self.innovation, self.C, self.R, self.P = innovation, C, R, P
        self._spread = C.dot(P)
        self.S = S = self._spread.dot(C.T) + R
        self._S_inverse = _inverse(S)
        self.distance = float(innovation.dot(self._S_inverse).dot(innovation))

    @property
    def log_size(self) -> float:
        """The log of the square root of S's determinant."""
        return float(np.linalg.slogdet(self.S)[1]) / 2

    def update(self, held: Sequence[int]) -> tuple[list[float], Array]:
        """Return the estimated error and the new covariance. The `held` states get no gain."""
        K = self._spread.T.dot(self._S_inverse)
        if not held and len(self.S) == 1 and self.S[0, 0] < _WELL_CONDITIONED * self.R[0, 0]:
            return K.dot(self.innovation).tolist(), self.P - K.dot(self._spread)
        K[list(held)] = 0
        return K.dot(self.innovation).tolist(), corrected_covariance(self.P, K, self.C, self.R)


def _inverse(S: Array) -> Array:
    if len(S) == 1:
        return 1 / S
    if len(S) > 2:
        return np.linalg.inv(S)
    (a, b), (c, d) = S.tolist()
    det = a * d - b * c
    return np.array([[d / det, -b / det], [-c / det, a / det]])
