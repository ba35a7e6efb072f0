"""Proves gains stable over a polytope of closed loops.

A periodic Lyapunov function that falls at each corner falls throughout, however the system moves
among them from step to step. `F` holds the corners, each with one closed loop a slot.
"""

from dataclasses import dataclass

import numpy as np

from mrkf_ros.arrays import Array, correlation, next_slot, symmetric, transposed
from mrkf_ros.lmi.certificate import Certificate
from mrkf_ros.lmi.sdp import SlotProblem

# Of a matrix with a unit diagonal: well above the rounding of its eigenvalues.
_LEAST_EIGENVALUE = 1e-12
# Any solution will do, and it is checked afterwards.
_ROUGH = {"tol_feas": 1e-6, "tol_gap_abs": 1e3, "tol_ktratio": 1.0, "max_iter": 25}
# Runs of slots between two samples of the rarest sensor, and rounds of adding slots that fail.
_RUNS, _MOST_ROUNDS = 2, 4
# Covers errors that last for 10⁹ frames.
_MOST_DOUBLINGS = 36


@dataclass(frozen=True, eq=False)
class Envelope:
    """Speeds and ± yaw rate over which eᵀ X_k e falls at every step."""

    speeds: tuple[float, float]
    yaw_rate: float
    X: Array


def falls(X: Array, F: Array) -> bool:
    """Check a proof with eigenvalues alone."""
    fall = symmetric(X - transposed(F) @ next_slot(X) @ F)
    return all(np.linalg.eigvalsh(correlation(M)).min() > _LEAST_EIGENVALUE for M in (X, fall))


def common_lyapunov(F: Array, certificate: Certificate, pattern: Array | bool) -> Array | None:
    """Return a candidate X_k for all corners, which is zero outside `pattern`."""
    period, n, _ = certificate.P.shape
    T = np.linalg.cholesky(certificate.P)
    to_white = np.linalg.inv(T)
    problem = SlotProblem(period)
    X = problem.symmetric(n, pattern)
    margin = (1 - certificate.spectral_radius) * np.eye(n)
    for corner in next_slot(to_white) @ F @ T:
        problem.require(
            lambda X, X_next, F=corner: X - transposed(F) @ X_next @ F - margin, X, X.next
        )
    solution = problem.minimise(np.zeros((n, n)), X, "clarabel", **_ROUGH)
    if solution is None:
        return None
    return symmetric(transposed(to_white) @ X.value(solution) @ to_white)


class FewUnknowns:
    """Looks for the same proof in a time that does not grow with the frame.

    X_k solves the Lyapunov equation of the band's own closed loop, for a fall W_k that is constant
    over each of a few runs of slots. The corners are imposed at the ends of those runs, and then
    wherever they fail. `by_sensors` splits the runs by which sensors report, which is slower.
    """

    def __init__(
        self, certificate: Certificate, pattern: Array | bool, *, by_sensors: bool
    ) -> None:
        F, (period, n, _) = certificate.F, certificate.P.shape
        information, present = np.linalg.inv(certificate.P), certificate.system.present
        natural = symmetric(information - transposed(F) @ next_slot(information) @ F)
        # The slots of the rarest sensor are apart, and the others are split by the time since it.
        rarest = present[:, present.sum(axis=0).argmin()]
        since = np.array(
            [
                k - max(np.flatnonzero(np.tile(rarest, 2)[: k + 1]))
                for k in range(period, 2 * period)
            ]
        )
        run = np.ceil(since / max(1, since.max()) * _RUNS).astype(int)
        if by_sensors:
            run += (_RUNS + 1) * np.unique(present, axis=0, return_inverse=True)[1].ravel()
        runs = [np.flatnonzero(run == number) for number in np.unique(run)]
        self._runs, self._pattern = len(runs), pattern
        self._ends = {int(s[pick(since[s])]) for s in runs for pick in (np.argmin, np.argmax)}
        basis, roots = SlotProblem(1).symmetric(n, pattern).basis, np.empty(F.shape)
        W = np.zeros((len(runs), len(basis), period, n, n))
        for own, slots in zip(W, runs, strict=True):
            mean = natural[slots].mean(axis=0)
            least = (1 - certificate.spectral_radius) * information[slots].mean(axis=0)
            roots[slots] = root = np.linalg.cholesky(mean + least)
            own[:, slots] = (root @ basis @ root.T)[:, None]
        self._balance = np.linalg.inv(roots)
        self._X = _lyapunov(F, W.reshape(-1, period, n, n))

    def candidate(self, F: Array) -> Array | None:
        """Return an X_k that falls at these corners."""
        imposed, n = sorted(self._ends), F.shape[-1]
        for _ in range(_MOST_ROUNDS):
            problem = SlotProblem(self._runs)
            fall = problem.symmetric(n, self._pattern)
            X, X_next = self._X[:, imposed], self._X[:, (np.array(imposed) + 1) % F.shape[1]]
            balance, margin = self._balance[imposed], -np.tile(np.eye(n), (len(imposed), 1, 1))
            for corner in F[:, imposed]:
                falling = X - transposed(corner) @ X_next @ corner
                problem.require_sum(
                    margin, symmetric(balance @ falling @ transposed(balance)), fall
                )
            solution = problem.minimise(np.zeros((n, n)), fall, "clarabel", **_ROUGH)
            if solution is None:
                return None
            X = symmetric(np.tensordot(solution, self._X, axes=1))
            falling = (
                self._balance @ (X - transposed(F) @ next_slot(X) @ F) @ transposed(self._balance)
            )
            least = np.linalg.eigvalsh(symmetric(falling)).min(axis=(0, 2))
            if least.min() > 0:
                return X
            worst = [int(k) for k in np.argsort(least)[:_RUNS] if least[k] <= 0]
            if not set(worst).isdisjoint(imposed):
                return None
            imposed += worst
        return None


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
