"""What a design promises, in a user's terms: accuracy, and drift without the receivers."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mrkf_ros.arrays import Array, diagonals
from mrkf_ros.lmi.band import Band
from mrkf_ros.lmi.certificate import Certificate
from mrkf_ros.models.vehicle.states import HEADING, X, Y

OUTAGES = (10, 30, 60)
# In m/s: walking, cycling, town and highway. Each stands for the band that is nearest.
_SPEEDS = (1.0, 5.0, 14.0, 30.0)


def outlook(
    bands: Sequence[Band], speeds: Sequence[float], withheld: Array, dt: float
) -> list[dict[str, Any]]:
    """`speeds` are those of the bands' systems, and `withheld` marks the receivers' rows."""
    nearest = {int(np.abs(np.log(np.divide(speeds, wanted))).argmin()) for wanted in _SPEEDS}
    rows = []
    for index in sorted(nearest):
        certificate = bands[index].certificate
        variances = diagonals(certificate.P_filtered).mean(axis=0)
        drifts = dict(zip(map(str, OUTAGES), _drifts(certificate, withheld, dt), strict=True))
        position, heading = math.sqrt(variances[X] + variances[Y]), math.sqrt(variances[HEADING])
        rows.append(
            {"speed": speeds[index], "position": position, "heading": heading, "drift": drifts}
        )
    return rows


def _drifts(certificate: Certificate, withheld: Array, dt: float) -> list[float]:
    """Return by how much the position's error changes, RMS, from just after a fix.

    A copy of the first error rides along in the recursion, and gets no gain.
    """
    system, n = certificate.system, len(certificate.system.A)
    slot = int(np.argmax(system.present[:, withheld].any(axis=1)))
    copying = np.vstack([np.eye(n), np.eye(n)[[X, Y]]])
    P, change = copying @ certificate.P_filtered[slot] @ copying.T, np.zeros((2, n + 2))
    change[:, [X, Y]], change[:, n:] = np.eye(2), -np.eye(2)
    A, Q = np.eye(n + 2), np.zeros(P.shape)
    A[:n, :n], Q[:n, :n] = system.A, system.Q
    C_all, ends, drifts = np.pad(system.C, ((0, 0), (0, 2))), [round(t / dt) for t in OUTAGES], []
    for step in range(1, max(ends) + 1):
        P, rows = A @ P @ A.T + Q, system.present[(slot + step) % system.period] & ~withheld
        if rows.any():
            C, R = C_all[rows], system.R[np.ix_(rows, rows)]
            K = np.linalg.solve(C @ P @ C.T + R, C @ P).T
            K[n:] = 0
            kept = np.eye(n + 2) - K @ C
            P = kept @ P @ kept.T + K @ R @ K.T
        drifts += [math.sqrt(abs(np.trace(change @ P @ change.T)))] * ends.count(step)
    return [0.0] * ends.count(0) + drifts
