"""A family of periodic Lyapunov functions whose size does not grow with the frame."""

from functools import cached_property

import numpy as np

from mrkf_ros.arrays import Array, next_slot, symmetric, transposed
from mrkf_ros.lmi.certificate import Certificate
from mrkf_ros.lmi.periodic import solve_adjoint
from mrkf_ros.lmi.sdp import SlotProblem

# Runs of slots between two samples of the rarest sensor.
RUNS = 2


class LyapunovBasis:
    """Each X_k solves the Lyapunov equation of a closed loop, for a decrease W_k.

    W_k is constant over each of a few `runs` of slots, which start and end at the slots `ends`.
    `by_sensors` splits them by which sensors report. `balance` makes the usual W_k the identity.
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
        """X_k for each run, and within it for each entry of a symmetric W."""
        basis = SlotProblem(1).symmetric(self._F.shape[-1], self._pattern).basis
        W = np.zeros((len(self.runs), len(basis), *self._F.shape))
        for own, slots in zip(W, self.runs, strict=True):
            root = self._roots[slots[0]]
            own[:, slots] = (root @ basis @ root.T)[:, None]
        by_slot = W.reshape(-1, *self._F.shape).swapaxes(0, 1)
        X_next = solve_adjoint(self._F[:, None], by_slot)
        if X_next is None:
            raise np.linalg.LinAlgError("the closed loop is not stable")
        return np.roll(X_next, 1, axis=0).swapaxes(0, 1)
