"""The design of a vehicle without a position.

Nothing shows its pose, so the gains are designed and proved for the other states: the rates and
the sensors' errors. Their system depends on neither speed nor turn, so one band serves for all.
The pose is their integral, and its error grows without bound.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.kalman import optimal_gain, predicted_covariance, updated_covariance
from mrkf_ros.lmi.certificate import Certificate
from mrkf_ros.lmi.system import PeriodicSystem
from mrkf_ros.models.vehicle.design.outlook import OUTAGES
from mrkf_ros.models.vehicle.layout import HEADING, YAW_RATE, StateLayout, X, Y
from mrkf_ros.models.vehicle.measurements.kind import VehicleKind

# In m/s: an indoor robot, and a fast one.
_SPEEDS = (0.5, 2.0)
# Seconds at rest, in which a gyro shows its bias.
STOP = 10.0


def detectable_states(layout: StateLayout, kinds: tuple[VehicleKind, ...]) -> list[int]:
    """Return their indices. A compass shows the heading, from the offset that it started with."""
    offsets = [kind.bias for kind in kinds if kind.is_angle]
    unseen = {*layout.places, *(offsets or [HEADING])}
    return [index for index in range(len(layout.all)) if index not in unseen]


def integrating_gains(
    whole: PeriodicSystem, seen: list[int], certificate: Certificate
) -> tuple[Array, Array]:
    """Return K_k and L_k for all states, from the certificate of those that are `seen`.

    A sample also tells how far the vehicle went since the last. With p for the other states and
    r for those seen, Σ = E[e_p e_rᵀ] settles although E[e_p e_pᵀ] does not:

        Σ⁺ = (Σ + A_pr P) Fᵀ + Q_pr,    K_p = Σ Cᵀ S⁻¹,    L_p = K_p + A_pr K_r
    """
    others = [index for index in range(len(whole.A)) if index not in seen]
    A_pr, Q_pr = whole.A[np.ix_(others, seen)], whole.Q[np.ix_(others, seen)]

    def frame(Sigma: Array) -> list[Array]:
        found = [Sigma]
        for P, F in zip(certificate.P, certificate.F, strict=True):
            found.append((found[-1] + A_pr @ P) @ F.T + Q_pr)
        return found

    identity = np.eye(len(seen))
    monodromy = np.linalg.multi_dot([identity, *certificate.F[::-1]])
    start = np.linalg.solve(identity - monodromy, frame(0 * A_pr)[-1].T).T
    C = certificate.system.C_k
    K_p = np.array(frame(start)[:-1]) @ np.linalg.solve(certificate.S, C).swapaxes(1, 2)
    K, L = np.zeros((2, whole.period, *whole.C.T.shape))
    K[:, seen], L[:, seen] = certificate.K, certificate.L
    K[:, others], L[:, others] = K_p, K_p + A_pr @ certificate.K
    return K, L


def drift_outlook(
    system_at: Callable[[float], PeriodicSystem],
    seen: list[int],
    certificate: Certificate,
    gyros: dict[int, float],
    dt: float,
) -> list[dict[str, Any]]:
    """Return the RMS drift of the position and the heading on a straight road.

    `system_at` gives the whole system at a speed. `gyros` has, by bias state, the variance of the
    mean of one second's samples.
    """
    rows = []
    for after_stop in (False, True) if gyros else (False,):
        for speed in _SPEEDS:
            system = system_at(speed)
            P = np.zeros_like(system.A)
            P[np.ix_(seen, seen)] = certificate.P[0]
            for bias, variance in gyros.items() if after_stop else ():
                shrink = min(1.0, math.sqrt(variance / STOP / P[bias, bias]))
                P[bias] *= shrink
                P[:, bias] *= shrink
                P[YAW_RATE, YAW_RATE] += P[bias, bias]
            rows.append({"speed": speed, "after_stop": after_stop, **_drifts(system, P, dt)})
    return rows


def _drifts(system: PeriodicSystem, P: Array, dt: float) -> dict[str, dict[str, float]]:
    ends = {str(seconds): round(seconds / dt) for seconds in OUTAGES}
    variances = []
    for step in range(max(ends.values()) + 1):
        C, R = system.C_k[step % system.period], system.R_k[step % system.period]
        P = updated_covariance(P, optimal_gain(P, C, R)[0], C, R)
        variances.append((P[X, X] + P[Y, Y], P[HEADING, HEADING]))
        P = predicted_covariance(P, system.A, system.Q)
    return {
        name: {seconds: math.sqrt(abs(variances[end][part])) for seconds, end in ends.items()}
        for part, name in enumerate(("drift", "heading_drift"))
    }
