"""What a design promises, in a user's terms: accuracy, and drift without the receivers."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mrkf_ros.arrays import Array, diagonals, transposed
from mrkf_ros.kalman import optimal_gain, updated_covariance
from mrkf_ros.lmi.band import Band
from mrkf_ros.lmi.certificate import Certificate
from mrkf_ros.models.vehicle.layout import HEADING, X, Y

OUTAGES = (10, 30, 60)
# In m/s: walking, cycling, town and highway. Each stands for the band that is nearest.
_SPEEDS = (1.0, 5.0, 14.0, 30.0)


def outlook(
    bands: Sequence[Band], speeds: Sequence[float], withheld: Array, dt: float
) -> list[dict[str, Any]]:
    """`speeds` are those of the bands' systems, and `withheld` marks the receivers' rows."""
    nearest = {int(np.abs(np.log(np.divide(speeds, wanted))).argmin()) for wanted in _SPEEDS}
    certificates, rows = {index: bands[index].certificate for index in sorted(nearest)}, []
    all_drifts = _drifts(list(certificates.values()), withheld, dt).tolist()
    for (index, certificate), own in zip(certificates.items(), all_drifts, strict=True):
        variances = diagonals(certificate.P_filtered).mean(axis=0)
        drifts = dict(zip(map(str, OUTAGES), own, strict=True))
        position, heading = math.sqrt(variances[X] + variances[Y]), math.sqrt(variances[HEADING])
        rows.append(
            {"speed": speeds[index], "position": position, "heading": heading, "drift": drifts}
        )
    return rows


def _drifts(certificates: Sequence[Certificate], withheld: Array, dt: float) -> Array:
    """Return, for each, by how much the position's error changes, RMS, from just after a fix.

    A copy of the first error rides along in the recursion, and gets no gain.
    """
    systems = [certificate.system for certificate in certificates]
    present, n = systems[0].present, len(systems[0].A)
    slot = int(np.argmax(present[:, withheld].any(axis=1)))
    copying = np.vstack([np.eye(n), np.eye(n)[[X, Y]]])
    P = copying @ np.array([own.P_filtered[slot] for own in certificates]) @ copying.T
    change = np.zeros((2, n + 2))
    change[:, [X, Y]], change[:, n:] = np.eye(2), -np.eye(2)
    A, Q = (np.array([np.pad(getattr(own, name), (0, 2)) for own in systems]) for name in "AQ")
    A[:, n:, n:] = np.eye(2)
    C_all = np.array([np.pad(own.C, ((0, 0), (0, 2))) for own in systems])
    heard = [(C_all[:, rows], systems[0].R[np.ix_(rows, rows)]) for rows in present & ~withheld]
    ends, variances = [round(seconds / dt) for seconds in OUTAGES], {0: np.zeros(len(systems))}
    for step in range(1, max(ends) + 1):
        P, (C, R) = A @ P @ transposed(A) + Q, heard[(slot + step) % len(heard)]
        if len(R):
            K = optimal_gain(P, C, R)[0]
            K[:, n:] = 0
            P = updated_covariance(P, K, C, R)
        if step in ends:
            variances[step] = diagonals(change @ P @ change.T).sum(axis=1)
    return np.sqrt(np.abs([variances[end] for end in ends])).T
