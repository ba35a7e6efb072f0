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
