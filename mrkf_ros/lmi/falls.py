"""A family of periodic Lyapunov functions whose size does not grow with the frame."""

from functools import cached_property

import numpy as np

from mrkf_ros.arrays import Array, next_slot, symmetric, transposed
from mrkf_ros.lmi.certificate import Certificate
from mrkf_ros.lmi.sdp import SlotProblem

# Runs of slots between two samples of the rarest sensor.
RUNS = 2
# Covers errors that last for 10⁹ frames.
_MOST_DOUBLINGS = 36


class Falls:
    """Each X_k solves the Lyapunov equation of a closed loop, for a fall W_k that is constant over
    each of a few `runs` of slots. `by_sensors` splits the runs by which sensors report.

    `ends` are the slots at which runs start and end. `balance` makes the usual fall the identity.
    """

    def __init__(
        self, certificate: Certificate, pattern: Array | bool = True, *, by_sensors: bool = False
    ) -> None:
        F, period = certificate.F, len(certificate.F)
        information, present = np.linalg.inv(certificate.P), certificate.system.present
        natural = symmetric(information - transposed(F) @ next_slot(information) @ F)
        # The slots of the rarest sensor are apart, and the others are split by the time since it.
        heard = np.flatnonzero(np.tile(present[:, present.sum(axis=0).argmin()], 2))
        slots = np.arange(period, 2 * period)
        since = slots - heard[np.searchsorted(heard, slots, side="right") - 1]
        run = np.ceil(since / max(1, since.max()) * RUNS).astype(int)
        if by_sensors:
            run += (RUNS + 1) * np.unique(present, axis=0, return_inverse=True)[1].ravel()
        self.runs = [np.flatnonzero(run == number) for number in np.unique(run)]
        self.ends = sorted(
            {int(own[pick(since[own])]) for own in self.runs for pick in (np.argmin, np.argmax)}
        )
        self._F, self._pattern, self._roots = F, pattern, np.empty(F.shape)
        for own in self.runs:
            least = (1 - certificate.spectral_radius) * information[own].mean(axis=0)
            self._roots[own] = np.linalg.cholesky(natural[own].mean(axis=0) + least)
        self.balance = np.linalg.inv(self._roots)

    @cached_property
    def X(self) -> Array:
        """X_k for each run, and within it for each entry of a symmetric fall."""
        basis = SlotProblem(1).symmetric(self._F.shape[-1], self._pattern).basis
        W = np.zeros((len(self.runs), len(basis), *self._F.shape))
        for own, slots in zip(W, self.runs, strict=True):
            root = self._roots[slots[0]]
            own[:, slots] = (root @ basis @ root.T)[:, None]
        return _lyapunov(self._F, W.reshape(-1, *self._F.shape))


def _lyapunov(F: Array, W: Array) -> Array:
    """Return X_k = F_kᵀ X_{k+1} F_k + W_k, for each of a stack of periodic W."""
    X, frame = np.zeros(W.shape), np.eye(F.shape[-1])
    for step in F:
        frame = step @ frame

    def backwards(last: Array) -> Array:
        for k in reversed(range(len(F))):
            X[:, k] = last = F[k].T @ last @ F[k] + W[:, k]
        return last

    # States differ by orders of magnitude, which the sums of this doubling do not mind.
    first = backwards(X[:, 0].copy())
    for _ in range(_MOST_DOUBLINGS):
        first, frame = first + frame.T @ first @ frame, frame @ frame
    backwards(first)
    return X
