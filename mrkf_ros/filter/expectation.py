"""One sample against a belief, and the Kalman update with it."""

from collections.abc import Sequence

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.lmi.certificate import corrected_covariance
from mrkf_ros.models.belief import Lesson

# Up to this ratio of predicted to measured variance, the short form of the update loses no digit
# that matters. Beyond it Joseph's form is used.
_WELL_CONDITIONED = 1e6


class Expectation:
    """`S` is the covariance of the innovation, and `distance` its square in those units.

    `beside` is what `Plant.slope` gives. It widens S, but leaves the gain as it is.
    """

    __slots__ = ("C", "P", "R", "S", "_S_inverse", "_spread", "beside", "distance", "innovation")

    def __init__(
        self, innovation: Array, C: Array, R: Array, P: Array, beside: tuple[Array, float] | None
    ) -> None:
        self.innovation, self.C, self.R, self.P, self.beside = innovation, C, R, P, beside
        self._spread = C.dot(P)
        self.S = self._spread.dot(C.T) + R
        self._S_inverse = inverse = _inverse(self.S)
        if beside and beside[1]:
            self.S = self.S + beside[1] * beside[0] * beside[0][:, None]
            inverse = _inverse(self.S)
        self.distance = float(innovation.dot(inverse).dot(innovation))

    @property
    def log_size(self) -> float:
        """The log of the square root of S's determinant."""
        return float(np.linalg.slogdet(self.S)[1]) / 2

    def lesson(self, slope: Array, held: Sequence[int]) -> Lesson:
        """Return what the sample says of a constant in which it has this slope."""
        weighted = self._S_inverse.dot(slope)
        absorbed = weighted.dot(self._spread).tolist()
        for state in held:
            absorbed[state] = 0.0
        return Lesson(float(weighted.dot(slope)), float(weighted.dot(self.innovation)), absorbed)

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
