"""Proves that one band's gains are stable over a range of speeds and yaw rates.

A is affine in speed and in the cosine and sine of a step's turn. A triangle encloses that arc,
so every A of the envelope lies in a polytope with six corners. A periodic Lyapunov function that
falls at each corner falls throughout, however speed and yaw rate vary from step to step.
"""

import math
from dataclasses import dataclass

import numpy as np

from mrkf_ros.arrays import Array, correlation, next_slot, symmetric, transposed
from mrkf_ros.lmi.certificate import Certificate
from mrkf_ros.lmi.periodic import spectral_radius
from mrkf_ros.lmi.sdp import SlotProblem
from mrkf_ros.models.vehicle import dynamics as vehicle

_YAW_RATES = (0.6, 0.4, 0.25, 0.15, 0.08, 0.04, 0.02)
_LARGEST_TURN = 0.3
_LATERAL = (vehicle.Y, vehicle.HEADING, vehicle.YAW_RATE, vehicle.GYRO_BIAS, vehicle.GPS_Y)


@dataclass(frozen=True, eq=False)
class Envelope:
    """Speeds and ± yaw rate over which eᵀ X_k e falls at every step."""

    speeds: tuple[float, float]
    yaw_rate: float
    X: Array

    def holds(self, model: vehicle.VehicleModel, certificate: Certificate) -> bool:
        """Check the proof with eigenvalues alone."""
        if not 0 <= self.yaw_rate * model.dt <= _LARGEST_TURN:
            return False
        F = _corners(model, certificate, self.speeds, self.yaw_rate)
        fall = symmetric(self.X - transposed(F) @ next_slot(self.X) @ F)
        return all(np.linalg.eigvalsh(correlation(M)).min() > 1e-12 for M in (self.X, fall))


def prove_envelope(
    model: vehicle.VehicleModel, certificate: Certificate, speeds: tuple[float, float]
) -> Envelope | None:
    """Return the widest of a fixed set of envelopes that can be proved."""
    for yaw_rate in _YAW_RATES:
        if yaw_rate * model.dt > _LARGEST_TURN:
            continue
        F = _corners(model, certificate, speeds, yaw_rate)
        # Near the edge of stability a proof is unlikely, and the gains are far from the best.
        if 1 - max(map(spectral_radius, F[:2])) < 0.3 * (1 - certificate.spectral_radius):
            continue
        X = _common_lyapunov(F, certificate)
        if X is not None and (envelope := Envelope(speeds, yaw_rate, X)).holds(model, certificate):
            return envelope
    return None


def _corners(
    model: vehicle.VehicleModel,
    certificate: Certificate,
    speeds: tuple[float, float],
    yaw_rate: float,
) -> Array:
    """Return the closed loops: turning left, at the triangle's tip, turning right."""
    cos, sin = math.cos(yaw_rate * model.dt), math.sin(yaw_rate * model.dt)
    triangle = ((cos, sin), (1 / cos, 0.0), (cos, -sin))
    A = np.array([model.transition(speed, *turn) for turn in triangle for speed in speeds])
    return np.asarray(A[:, None] - certificate.L @ certificate.system.C_k)


def _common_lyapunov(F: Array, certificate: Certificate) -> Array | None:
    period, n, _ = certificate.P.shape
    lateral = np.isin(np.arange(n), _LATERAL)
    same_channel = lateral[:, None] == lateral
    # If the channels are apart on a straight road, a right turn mirrors a left one.
    mirrored = not certificate.F[:, ~same_channel].any()
    T = np.linalg.cholesky(certificate.P)
    to_white = np.linalg.inv(T)
    problem = SlotProblem(period)
    X = problem.symmetric(n, same_channel if mirrored else True)
    margin = (1 - certificate.spectral_radius) * np.eye(n)
    for corner in next_slot(to_white) @ F[: 4 if mirrored else 6] @ T:
        problem.require(
            lambda X, X_next, F=corner: X - transposed(F) @ X_next @ F - margin, X, X.next
        )
    # Any solution will do, and it is checked afterwards.
    rough = {"tol_feas": 1e-6, "tol_gap_abs": 1e3, "tol_ktratio": 1.0, "max_iter": 25}
    solution = problem.minimise(np.zeros((n, n)), X, "clarabel", **rough)
    if solution is None:
        return None
    return symmetric(transposed(to_white) @ X.value(solution) @ to_white)
