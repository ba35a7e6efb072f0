"""Coordinates in which the LMIs are well conditioned, whatever the model's units."""

from typing import NamedTuple

import numpy as np

from mrkf_ros.arrays import Array, correlation, diagonals, next_slot, square_root, transposed
from mrkf_ros.lmi.periodic import informed, solve_periodic, spectral_radius
from mrkf_ros.lmi.system import PeriodicSystem

# Of a state's natural variance. It keeps the covariance of one without noise invertible.
DITHER = 1e-7


class Whitened(NamedTuple):
    """The system for z_k = T_k⁻¹ x_k and unit noise: z⁺ = A_k z + G_k w, y = C_k z + v."""

    T: Array
    A: Array
    G: Array
    C: Array
    whiten_y: Array

    def original_gains(self, L: Array) -> Array:
        """Return gains of this system as gains of the user's."""
        return np.asarray(next_slot(self.T) @ L @ self.whiten_y)


def whiten(system: PeriodicSystem, radius: float = 1.0) -> Whitened | None:
    """Return coordinates in which the optimal X_k is near the identity, or None on overflow.

    The Riccati solution for A/radius only sets the scale; the gains come from the LMIs.
    """
    Q = system.Q
    P = solve_periodic(system.A[None] / radius, Q, system.information)
    if P is None or not _is_interior(system, P, radius):
        # Noise misses some mode, so X = P⁻¹ would be unbounded. A trace of noise bounds it.
        Q = Q + DITHER * np.diag(system.scale**2)
        P = solve_periodic(system.A[None] / radius, Q, system.information)
    if P is None:
        return None
    try:
        T = np.linalg.cholesky(P)
    except np.linalg.LinAlgError:
        return None
    to_next = np.linalg.inv(next_slot(T))
    whiten_y = np.linalg.inv(np.linalg.cholesky(system.R_k)) * system.present[:, None, :]
    A, G = to_next @ system.A @ T, to_next @ square_root(Q)
    return Whitened(T, A, G, whiten_y @ system.C_k @ T, whiten_y)


def riccati_gains(system: PeriodicSystem) -> Array | None:
    """Return the Kalman predictor's gains without a solver, for comparisons. None on overflow."""
    if (white := whiten(system)) is None:
        return None
    information = np.eye(len(system.A)) + transposed(white.C) @ white.C
    return white.original_gains(white.A @ np.linalg.solve(information, transposed(white.C)))


def _is_interior(system: PeriodicSystem, P: Array, radius: float) -> bool:
    if diagonals(P).min() <= 0 or np.linalg.eigvalsh(correlation(P)).min() < 1e-9:
        return False
    kept = np.eye(len(system.A)) - informed(P, system.information) @ transposed(system.information)
    return spectral_radius(system.A @ kept) < radius * (1 - 1e-8)
