"""Monte Carlo runs of a linear model, each with a true A that is drawn from its hull."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mrkf_ros.arrays import Array, diagonals, square_root
from mrkf_ros.kalman import updated_covariance
from mrkf_ros.lmi.worst_case import RobustCertificate
from mrkf_ros.models.model import Forcing
from mrkf_ros.simulation.monte_carlo import Run


class HullTrials(NamedTuple):
    """`corner` is each run's corner, or -1 inside the hull.

    The mean squares are by x(k|k-1) or x(k|k), run and state. The error is the sum of two parts:
    that of the noise, and that which x0 and the input force.
    """

    corner: Array
    of_noise: Array
    forced: Array
    total: Array
    example: Run


def hull_trials(
    certificate: RobustCertificate,
    forcing: Forcing,
    dt: float,
    runs: int,
    steps: Iterable[int],
    discard: int,
    seed: int,
) -> HullTrials:
    """Apply L_k throughout. Every other run is at a corner, where the worst usually is."""
    system, hull, rng = certificate.system, certificate.hull, np.random.default_rng(seed)
    number = np.arange(runs)
    corner = np.where(number % 2, -1, number // 2 % len(hull.corners))
    A = np.where(corner[:, None, None] < 0, hull.draw(rng, runs), hull.corners[corner])
    A_z, D = hull.of_z(A), hull.coupling(A)
    G, root_R = square_root(system.Q), np.linalg.cholesky(system.R)
    P = updated_covariance(certificate.P_upper, certificate.K, system.C_k, system.R_k)
    std, x = np.sqrt(np.abs(diagonals(P))), forcing.start
    # The first axis has the two parts. Following z and e keeps an unstable x out of the sums.
    error, z = np.zeros((2, runs, len(x))), np.zeros((2, runs, len(hull.T)))
    z[1] = hull.T @ x
    squares, counted, rows = np.zeros((3, *error.shape)), 0, []
    for step in steps:
        slot = step % system.period
        innovation = error @ system.C_k[slot].T
        innovation[0] += rng.standard_normal((runs, len(root_R))) @ root_R.T
        filtered = error - innovation @ certificate.K[slot].T
        if step >= discard:
            parts = np.stack([error, filtered], axis=1)
            squares, counted = squares + np.square([*parts, parts.sum(axis=0)]), counted + 1
        rows.append((x, x - filtered[:, 0].sum(axis=0), std[slot]))
        w, pushed = rng.standard_normal((runs, G.shape[1])) @ G.T, forcing.at(step)
        error = error @ system.A.T + _each(D, z) - innovation @ certificate.L[slot].T
        error[0] += w
        z = _each(A_z, z)
        z[0] += w @ hull.T.T
        z[1] += hull.T @ pushed
        x = A[0] @ x + pushed + w[0]
    example = Run(dt * np.arange(len(rows)), *np.array(rows).swapaxes(0, 1))
    of_noise, forced, total = squares / counted
    return HullTrials(corner, of_noise, forced, total, example)


def _each(matrices: Array, vectors: Array) -> Array:
    """Multiply each run's vectors by its own matrix."""
    return np.asarray(np.einsum("rij,prj->pri", matrices, vectors))
