"""Proves gains stable over a polytope of closed loops.

A periodic Lyapunov function that falls at each corner falls throughout, however the system moves
among them from step to step. `F` holds the corners, each with one closed loop a slot.
"""

from dataclasses import dataclass

import numpy as np

from mrkf_ros.arrays import (
    Array,
    correlation,
    diagonals,
    next_slot,
    positive_part,
    symmetric,
    transposed,
)
from mrkf_ros.lmi.certificate import Certificate
from mrkf_ros.lmi.lyapunov_basis import RUNS, LyapunovBasis
from mrkf_ros.lmi.periodic import solve_adjoint
from mrkf_ros.lmi.sdp import SlotProblem

# Of a matrix with a unit diagonal: well above the rounding of its eigenvalues.
_LEAST_EIGENVALUE = 1e-12
# Of adding slots that fail.
_MOST_ROUNDS = 4
# The runs make one dense problem. With more, the sparse one of `common_lyapunov` is quicker.
_MOST_RUNS = 8
# The iteration asks for a little more than the last X needed, since the next is larger. It has
# diverged once X is this many times P⁻¹.
_MOST_ITERATIONS, _HEADROOM, _DIVERGED = 12, 1.05, 1e3


@dataclass(frozen=True, eq=False)
class Envelope:
    """Speeds, ± yaw rate and ± error of the wheel scale, over which eᵀ X_k e falls at every step.

    X is None for a saved band whose proof does not hold for the present equations.
    """

    speeds: tuple[float, float]
    yaw_rate: float
    wheel_scale: float
    X: Array | None


def decreases(X: Array, F: Array) -> bool:
    """Check a proof with eigenvalues alone."""
    return is_positive(X) and is_positive(X - transposed(F) @ next_slot(X) @ F)


def is_positive(M: Array) -> bool:
    """Whether a stack of quadratic forms is positive definite beyond any doubt from rounding."""
    return bool(np.linalg.eigvalsh(correlation(symmetric(M))).min() > _LEAST_EIGENVALUE)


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
    solution = problem.satisfy()
    if solution is None:
        return None
    return symmetric(transposed(to_white) @ X.value(solution) @ to_white)


def iterated_lyapunov(F: Array, certificate: Certificate) -> Array | None:
    """Look for the same proof without a solver, in time linear in N. It finds fewer.

    X solves the Lyapunov equation of the corners' mean F̄, for a decrease W_k. That must cover
    Fᵀ X F − F̄ᵀ X F̄ at each corner, which depends on X, so the two are found in turn.
    """
    T = np.linalg.cholesky(certificate.P)
    to_white = np.linalg.inv(T)
    F = next_slot(to_white) @ F.reshape(-1, *T.shape) @ T
    mean, X_next = F.mean(axis=0), np.eye(T.shape[-1])
    margin = (1 - certificate.spectral_radius) * X_next
    for _ in range(_MOST_ITERATIONS):
        excess = transposed(F) @ X_next @ F - transposed(mean) @ X_next @ mean
        # An upper bound of two matrices is one of them and the positive part of their difference.
        while (half := len(excess) // 2) > 0:
            first, second = excess[: 2 * half : 2], excess[1::2]
            excess = np.concatenate([first + positive_part(second - first), excess[2 * half :]])
        found = solve_adjoint(mean, _HEADROOM * positive_part(excess[0]) + margin)
        if found is None or diagonals(found).mean() > _DIVERGED:
            return None
        X_next, X = found, np.roll(found, 1, axis=0)
        if decreases(X, F):
            return symmetric(transposed(to_white) @ X @ to_white)
    return None


class ReducedSearch:
    """Looks for the same proof among `LyapunovBasis`.

    The corners are imposed at the ends of the runs, and then wherever they fail.
    """

    def __init__(
        self, certificate: Certificate, pattern: Array | bool, *, by_sensors: bool
    ) -> None:
        self._basis, self._pattern = (
            LyapunovBasis(certificate, pattern, by_sensors=by_sensors),
            pattern,
        )

    def candidate(self, F: Array) -> Array | None:
        """Return an X_k that falls at these corners."""
        family, n = self._basis, F.shape[-1]
        if len(family.runs) > _MOST_RUNS:
            return None
        imposed = list(family.ends)
        for _ in range(_MOST_ROUNDS):
            problem = SlotProblem(len(family.runs))
            decrease = problem.symmetric(n, self._pattern)
            X, X_next = family.X[:, imposed], family.X[:, (np.array(imposed) + 1) % F.shape[1]]
            balance, margin = family.balance[imposed], -np.tile(np.eye(n), (len(imposed), 1, 1))
            for corner in F[:, imposed]:
                falling = X - transposed(corner) @ X_next @ corner
                problem.require_sum(
                    margin, symmetric(balance @ falling @ transposed(balance)), decrease
                )
            solution = problem.satisfy()
            if solution is None:
                return None
            X = symmetric(np.tensordot(solution, family.X, axes=1))
            falling = X - transposed(F) @ next_slot(X) @ F
            balanced = symmetric(family.balance @ falling @ transposed(family.balance))
            least = np.linalg.eigvalsh(balanced).min(axis=(0, 2))
            if least.min() > 0:
                return X
            worst = [int(k) for k in np.argsort(least)[:RUNS] if least[k] <= 0]
            if not set(worst).isdisjoint(imposed):
                return None
            imposed += worst
        return None
